"""Set-ups that several tests share."""

from typing import Any

from .feeder import Feeder
from .inn import Site


def halves(world: Any, *peers: Any) -> tuple[Site, list[Feeder]]:
    """Two instances behind a hash feed, each with a directory of its own."""
    source = world.site("source", start=False)
    source.set_newsfeeds("half1:!*:Tf,Wnm*:\nhalf2:!*:Tf,Wnm*:\n" + "".join(
        f"{peer.name}:test.*:Tm,Q{n}/2:half{n}\n" for peer in peers for n in (1, 2)))
    feeders = [world.feeder(source).configure(*peers) for _ in range(2)]
    for n, feeder in enumerate(feeders, 1):
        feeder.place = ["-b", f"{source.backlog}-half{n}", "--instance", f"half{n}"]
        feeder.start("--follow", f"half{n}")
    return source.start(), feeders
