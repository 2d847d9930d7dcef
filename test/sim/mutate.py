"""Breaks the product in ways that matter, one at a time, and has the simulator catch each."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

PROJECT = Path(__file__).resolve().parents[2]


class Mutation(NamedTuple):
    name: str
    path: str
    sound: str
    broken: str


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
]


def main() -> int:
    survivors = 0
    with tempfile.TemporaryDirectory() as name:
        copy, build = Path(name) / "source", Path(name) / "build"
        shutil.copytree(PROJECT, copy, ignore=shutil.ignore_patterns("build", ".git"))
        subprocess.run(["cmake", "-S", copy, "-B", build, "-G", "Ninja", "-DOUTFEED_TESTS=ON",
                        f"-DINN_ROOT={PROJECT}/build/debian/usr"], check=True, capture_output=True)
        for mutation in MUTATIONS:
            if not all(word in mutation.name for word in sys.argv[1:]):
                continue
            path = copy / "src" / mutation.path
            sound = path.read_text()
            assert sound.count(mutation.sound) == 1, f"{mutation.path} has changed: {mutation.name}"
            path.write_text(sound.replace(mutation.sound, mutation.broken))
            subprocess.run(["ninja", "-C", build, "sim"], check=True, capture_output=True)
            run = subprocess.run([build / "test/sim/sim", "--seeds", "2000", "--fail-fast"],
                                 capture_output=True, text=True)
            path.write_text(sound)
            survivors += run.returncode == 0
            verdict = "SURVIVES" if run.returncode == 0 else run.stdout.partition("\n")[0]
            print(f"{mutation.name}:\n    {verdict}", flush=True)
    return 1 if survivors else 0


sys.exit(main())
