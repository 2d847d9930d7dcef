"""Breaks the product, in one way at a time, and has the simulator or the unit tests catch it."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Optional

from mutants import Mutation, draw

PROJECT = Path(__file__).resolve().parents[2]

MUTATIONS = [
    Mutation("an input's checkpoint moves while lines are in no file", "master/committer.c",
             "if (all_saved) {", "if (all_saved || true) {"),
    Mutation("the journal waits for a slow commit", "master/committer.c",
             "committer->main.running && !committer->express.running", "false"),
    Mutation("backlog files are never synced", "queue/backlog_writer.c",
             "commit_sync(store_next_commit(store), written->fd);", ""),
    Mutation("the directory is never synced", "queue/store.c",
             "commit_sync(commit, store->directory);", "(void)commit;"),
    Mutation("a checkpoint leaves out what is on offer", "peer/spill.c",
             "holders_visit_taken(holders, add_open, marks);", "(void)add_open;"),
    Mutation("the .R file goes before its deferred entries are safe", "queue/backlog_reader.c",
             "reader->last_commit = store_next_commit_number(reader->files->store);", "(void)0;"),
    Mutation("the .R file gets no checkpoint", "queue/backlog_reader.c",
             "    reader->taken--;\n    reader->progressed = true;", "    reader->taken--;"),
    Mutation("a followed file's offset is trusted blindly", "input/bookmark.c",
             "if (seen > 0)", "if (seen > 0 && false)"),
    Mutation("an article that cannot be read counts as missing", "peer/outcome.c",
             "if (result == SPOOL_GONE) {",
             "if (result == SPOOL_GONE || result == SPOOL_NOT_NOW) {"),
    Mutation("a peer's failures count against articles", "connection/evidence.c",
             "entry->strikes > 0 && !others_passed &&", "false && !others_passed &&"),
    Mutation("what is on offer keeps its backlog past the limit", "peer/trim.c",
             "size_t forfeited = forfeit_taken(holders, true, NEVER);", "size_t forfeited = 0;"),
    Mutation("strict order does not wait for the worker before", "recover/journal_takeover.c",
             "next.is_blocked |= rank < 0 && is_patient;", "(void)is_patient;"),
    Mutation("a failed sync leaves its copies", "master/master.c",
             "master->services.store->sync_error != 0", "false"),
    Mutation("a drop of one id drops everything", "peer/drop.c",
             "drop->filter.ids.count == 0 && drop->filter.arrived_before == 0",
             "drop->filter.arrived_before == 0"),
    Mutation("a shrunk file is renamed without a sync", "queue/shrink.c",
             "shrink->result == 0 && fdatasync(shrink->to) < 0", "false"),
    Mutation("a 439 before a 400 stays rejected", "connection/verdict.c",
             "if (reply->code == 400)", "if (false)"),
    Mutation("later is not believed", "connection/verdict.c",
             "is_for_now && !has_waited_its_day(entry, now)", "false"),
]

UNIT_TESTS = ["test/rig/test_rig", "test/unit/test_queue", "test/unit/test_files",
              "test/unit/test_policies", "test/unit/test_answers"]
UNIT_SETTINGS = {"LD_PRELOAD": "liblsan.so.0", "CMOCKA_TEST_ABORT": "1"}
TIMED_OUT = 124  # the exit status of timeout(1)


class Workshop:
    """A copy of the project, in which one mutant at a time is built and judged."""

    def __init__(self, folder: Path, seeds: int):
        self.source, self.build, self.seeds = folder / "source", folder / "build", seeds
        shutil.copytree(PROJECT, self.source, ignore=shutil.ignore_patterns("build", ".git"))
        subprocess.run(["cmake", "-S", self.source, "-B", self.build, "-G", "Ninja",
                        "-DOUTFEED_TESTS=ON", "-DCMAKE_INTERPROCEDURAL_OPTIMIZATION=OFF",
                        "-DCMAKE_C_FLAGS_RELWITHDEBINFO=-O1 -fsanitize=bounds "
                        "-fsanitize-undefined-trap-on-error",
                        f"-DINN_ROOT={PROJECT}/build/debian/usr"], check=True, capture_output=True)
        self.limits: dict[str, float] = {}  # in seconds, from the first run of each test
        failure = self.judge() if self.compiles() else "it does not compile"
        assert failure == "", f"without any mutant, {failure}"

    def compiles(self) -> bool:
        command: list = ["ninja", "-C", self.build, "sim", *UNIT_TESTS]
        return subprocess.run(command, capture_output=True).returncode == 0

    def failure(self, test: str, *arguments: str, **settings: str) -> str:
        """How the test fails, or nothing."""
        began = time.monotonic()
        run = subprocess.run(["timeout", str(self.limits.get(test, 0)), "env",
                              *(f"{name}={value}" for name, value in settings.items()),
                              self.build / test, *arguments],
                             capture_output=True, text=True, errors="replace")
        self.limits.setdefault(test, 10 + 5 * (time.monotonic() - began))
        if run.returncode == 0:
            return ""
        first_line = (run.stdout + run.stderr).partition("\n")[0]
        how = "hangs" if run.returncode == TIMED_OUT else first_line if arguments else "fails"
        return f"{Path(test).name}: {how}"

    def judge(self) -> str:
        """How the mutant is caught, or nothing."""
        for test in UNIT_TESTS:
            if failure := self.failure(test, **UNIT_SETTINGS):
                return failure
        return self.failure("test/sim/sim", "--seeds", str(self.seeds), "--fail-fast")

    def try_out(self, mutation: Mutation) -> Optional[str]:
        """As judge(); or None if it does not compile."""
        path = self.source / "src" / mutation.path
        sound = path.read_text()
        path.write_text(mutation.apply(sound))
        verdict = self.judge() if self.compiles() else None
        path.write_text(sound)
        return verdict


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run mutate", description=__doc__)
    parser.add_argument("words", nargs="*", help="only the mutants that have one of these in "
                        "their names")
    parser.add_argument("--random", type=int, metavar="N", help="N mechanical mutants instead")
    parser.add_argument("--draw", type=int, default=1, help="the seed that picks them")
    parser.add_argument("--seeds", type=int, default=1000, help="of the simulator, for each")
    arguments = parser.parse_args()

    caught = tried = 0
    with tempfile.TemporaryDirectory() as name:
        workshop = Workshop(Path(name), arguments.seeds)
        drawn = draw(workshop.source / "src", arguments.draw)
        for mutation in drawn if arguments.random else MUTATIONS:
            if arguments.words and not any(word in mutation.name for word in arguments.words):
                continue
            verdict = workshop.try_out(mutation)
            assert verdict is not None or arguments.random, f"{mutation.name}: does not compile"
            if verdict is not None:
                tried += 1
                caught += verdict != ""
                print(f"{mutation.name}:\n    {verdict or 'SURVIVES'}", flush=True)
            if tried == arguments.random:
                break
    print(f"{caught} of {tried} are caught")
    return 0 if caught == tried else 1


sys.exit(main())
