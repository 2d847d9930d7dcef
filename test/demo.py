"""./run demo: a private innd feeds two more through outfeed, and one goes away for a while."""

import contextlib

from harness.base import Programs, scratch_folder
from harness.feeder import Feeder
from harness.inn import Site


def tell(story: str) -> None:
    print(f"\n== {story}", flush=True)


def show(feeder: Feeder, *command: str) -> None:
    print(f"\n$ ctloutfeed {' '.join(command)}\n{feeder.ctl(*command).stdout}", end="", flush=True)


def main() -> None:
    with scratch_folder() as folder, contextlib.ExitStack() as stack:
        programs = Programs(folder, "release")
        source, north, south = (
            stack.enter_context(contextlib.closing(Site(programs, folder / name, "cnfs")))
            for name in ("source", "news.example.com", "feed.example.org"))
        feeder = Feeder(programs, folder / "feeder", source)
        feeder.configure(north, south, settings="max-reconnect-time: 2", brisk=False)
        newsfeeds = (f"innfeed!:!*:Tc,Wnm*:{programs.bin}/outfeed\n"
                     f"{north.name}:test.*:Tm:innfeed!\n{south.name}:test.*:Tm:innfeed!")
        source.set_newsfeeds(newsfeeds)

        tell(f"Starting three private innds on loopback. The first one's newsfeeds:\n{newsfeeds}")
        for site in (north, south, source):
            site.start()
        tell("Posting 1,000 articles to it.")
        source.post_new(1000)
        for site in (north, south):
            feeder.wait_for(site.name, accepted=1000)
        show(feeder, "status")

        tell(f"{south.name} goes down, and 1,000 more are posted.")
        south.stop()
        ids = source.post_new(1000)
        feeder.wait_for(north.name, accepted=2000)
        feeder.wait_for(south.name, state="down", pending=1000, pending_in_memory=0)
        show(feeder, "status")
        show(feeder, "article", ids[0].strip("<>"))
        show(feeder, "health")

        tell(f"{south.name} comes back, and gets its backlog.")
        south.start()
        feeder.wait_for(south.name, accepted=2000, pending=0)
        show(feeder, "status")
        tell(f"Of {source.count()} articles, the peers have {north.count()} and {south.count()}.")
        assert source.count() == north.count() == south.count()


main()
