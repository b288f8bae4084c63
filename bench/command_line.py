#!/usr/bin/env python3
"""Times the published rehit beside its peers, and prints the table of docs/performance.md.

Each figure is the median of alternating runs. Every task appends its name to runs.log, and a run counts only if the
right number ran and the outputs are those of a plain run.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

QUIET = {
    "DO_NOT_TRACK": "1", "TURBO_TELEMETRY_DISABLED": "1", "TURBO_NO_UPDATE_NOTIFIER": "1", "NX_NO_CLOUD": "true",
    "NX_DAEMON": "false", "NX_USE_LOCAL": "true", "DVC_NO_ANALYTICS": "1", "AWS_EC2_METADATA_DISABLED": "true",
    "npm_config_update_notifier": "false",
}
CORES = str(len(os.sched_getaffinity(0)))
SLOW_PEERS = ["nx", "wireit", "task", "dvc"]
WEIGHING = ContextVar("weighing", default=False)


@dataclass
class Run:
    seconds: float
    megabytes: float


def measure(command: list[str], cwd: Path, **env: str) -> Run:
    with tempfile.NamedTemporaryFile() as peak, tempfile.TemporaryFile() as log:
        scales = ["time", "-f", "%M", "-o", peak.name] if WEIGHING.get() else []
        env = os.environ | QUIET | env
        start = time.perf_counter()
        done = subprocess.run([*scales, *command], cwd=cwd, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        seconds = time.perf_counter() - start
        if done.returncode != 0:
            log.seek(0)
            sys.exit(f"{command} failed in {cwd}:\n{log.read().decode(errors='replace')[-2000:]}")
        return Run(seconds, int(peak.read() or 0) * 1024 / 1e6)


def weigh(run: Callable[[], Run]) -> float:
    """The peak memory of a run of its own, through GNU time. That keeps this script's size out, but adds to the time."""
    token = WEIGHING.set(True)
    megabytes = run().megabytes
    WEIGHING.reset(token)
    return megabytes


class Workspace:
    """One workload, written for one tool, with a cache of its own."""

    def __init__(self, bench: Bench, workload: str, tool: str, scale: int = 1) -> None:
        self.tool, self.root = tool, Path(tempfile.mkdtemp(dir=bench.folder)) / "work"
        self.store = self.root.parent / "store"
        self.command = bench.command_of(tool)
        generator = Path(__file__).with_name("workloads.py")
        options = ["--for", tool, "--scale", str(scale), *([] if tool in ("rehit", "ninja") else ["--git"])]
        subprocess.run([sys.executable, generator, workload, self.root, *options], check=True, stdout=subprocess.DEVNULL)
        if tool in ("nx", "wireit"):
            (self.root / "node_modules").symlink_to(bench.peers / "node_modules")
        self.tasks = len(json.loads((self.root / "workload.json").read_text())["tasks"])

    def run(self, expect: int | None, command: list[str] | None = None, cwd: str = ".") -> Run:
        log = self.root / "runs.log"
        before = len(log.read_bytes().splitlines())
        run = measure(command or self.command, self.root / cwd, REHIT_STORE=str(self.store))
        ran = len(log.read_bytes().splitlines()) - before
        if expect is not None and ran != expect:
            sys.exit(f"{self.tool} ran {ran} tasks, not {expect}")
        return run

    def warm(self) -> Workspace:
        self.run(self.tasks)
        # Tools distrust the times of files that have only just changed.
        time.sleep(2.5)
        self.run(0)
        return self

    def outputs(self) -> str:
        digest = hashlib.sha256()
        for path in sorted(self.root.glob("packages/*/dist/*")):
            with path.open("rb") as file:
                digest.update(f"{path.relative_to(self.root)} {hashlib.file_digest(file, 'sha1').hexdigest()}".encode())
        return digest.hexdigest()

    def delete_outputs(self) -> None:
        for folder in self.root.glob("packages/*/dist"):
            shutil.rmtree(folder)

    def cold(self) -> Run:
        self.delete_outputs()
        for state in (self.store, self.root / ".rehit"):
            shutil.rmtree(state, ignore_errors=True)
        (self.root / ".ninja_log").unlink(missing_ok=True)
        return self.run(self.tasks)

    def touched(self) -> Run:
        for path in self.root.glob("packages/*/src/*"):
            os.utime(path)
        return self.run(None if self.tool == "ninja" else 0)

    def restored(self) -> Run:
        self.delete_outputs()
        return self.run(0 if self.tool in ("rehit", "turbo") else None)


class Bench:
    def __init__(self, folder: Path, peers: Path, rounds: int, slow_peers: bool) -> None:
        self.folder, self.peers, self.rounds, self.slow_peers = folder, peers, rounds, slow_peers
        self.rehit = os.environ["REHIT_PROGRAM"]

    def command_of(self, tool: str) -> list[str]:
        modules = self.peers / "node_modules"
        turbo = next(path for path in modules.glob("**/bin/turbo") if path.read_bytes()[:4] == b"\x7fELF")
        return {
            "rehit": [self.rehit, "run"],
            "ninja": ["ninja", "-j", CORES],
            "turbo": [str(turbo), "run", "build", "--skip-infer", "--output-logs=none", f"--concurrency={CORES}"],
            "nx": [str(modules / ".bin/nx"), "run-many", "-t", "build", f"--parallel={CORES}"],
            "wireit": ["npm", "run", "--silent", "wire"],
            "task": ["task", "--silent", "--concurrency", CORES],
            "dvc": ["dvc", "repro", "--quiet"],
        }[tool]

    def compare(
        self, work: str, ours: Callable[[], Run], peer: str, theirs: Callable[[], Run], mark: float,
        megabytes: int | None = None, times: int = 1,
    ) -> float:
        pairs = [(ours(), theirs()) for _ in range(self.rounds * times)]
        mine, other = (statistics.median(pair[side].seconds for pair in pairs) for side in (0, 1))
        peak = max(weigh(ours), weigh(ours))
        verdict = f"at most {mark}: {holds(mine / other <= mark)}"
        if megabytes is not None:
            verdict += f"; under {megabytes} MB: {holds(peak < megabytes)}"
        row(work, show(mine), f"{peak:.0f} MB", f"{show(other)} ({peer})", f"{mine / other:.2f}", verdict)
        return mine

    def monorepo(self) -> None:
        ours, ninja, turbo = (Workspace(self, "monorepo", tool).warm() for tool in ("rehit", "ninja", "turbo"))
        idle = "`monorepo`, nothing to do"
        small = self.compare(idle, lambda: ours.run(0), "ninja", lambda: ninja.run(0), 1.0, 40, times=5)
        self.compare(idle, lambda: ours.run(0), "turbo", lambda: turbo.run(0), 0.5, 60, times=2)
        stat = ["find", "packages", "-size", "-0"]
        row("The floor for that: `stat` on one thread", "", "", show(min(measure(stat, ours.root).seconds for _ in range(9))), "", "")
        self.compare("`monorepo`, all sources touched", ours.touched, "turbo", turbo.touched, 0.5)
        self.compare("`monorepo`, outputs deleted", ours.restored, "turbo", turbo.restored, 0.33, times=2)
        self.compare("`monorepo`, cold", ours.cold, "ninja", ninja.cold, 1.75)
        same_outputs(ours, ninja, turbo)
        for tool in SLOW_PEERS if self.slow_peers else []:
            other = Workspace(self, "monorepo", tool).warm()
            self.compare(idle, lambda: ours.run(0), tool, lambda: other.run(0), 1.0)
            same_outputs(ours, other)

        ours, ninja = (Workspace(self, "monorepo", tool, scale=10).warm() for tool in ("rehit", "ninja"))
        large = self.compare("The same at `--scale 10`", lambda: ours.run(0), "ninja", lambda: ninja.run(0), 1.0, 120, times=2)
        row("That against scale 1", show(large), "", show(small), f"{large / small:.2f}", f"at most 11: {holds(large / small <= 11)}")
        same_outputs(ours, ninja)

    def single(self) -> None:
        ours, turbo = (Workspace(self, "single", tool).warm() for tool in ("rehit", "turbo"))
        self.compare("`single`, a hit", lambda: ours.run(0), "turbo", lambda: turbo.run(0), 0.5, times=8)
        command = [self.rehit, "exec", "--in", "src", "--in", "build.sh", "--out", "dist", "--", "sh", "build.sh"]
        ours.run(1, command, "packages/app")
        self.compare("The same through `exec`", lambda: ours.run(0, command, "packages/app"), "turbo", lambda: turbo.run(0), 0.5, times=8)
        same_outputs(ours, turbo)

    def restore(self, ours: Workspace, work: str, mark: float, megabytes: int | None = None) -> None:
        made, original, copy = ours.outputs(), ours.root.parent / "original", ours.root / "packages/copy"
        shutil.copytree(ours.root / "packages/app/dist", original)

        def plain() -> Run:
            run = measure(["cp", "-r", str(original), str(copy)], ours.root)
            shutil.rmtree(copy)
            return run

        self.compare(work, ours.restored, "`cp -r`", plain, mark, megabytes)
        if ours.outputs() != made:
            sys.exit("rehit restored other outputs than it stored")

    def manyout(self) -> None:
        self.restore(Workspace(self, "manyout", "rehit").warm(), "`manyout`, restore", 1.0)

    def bigfile(self) -> None:
        ours = Workspace(self, "bigfile", "rehit").warm()
        hashing = lambda: measure(["b3sum", "packages/app/src/in.bin"], ours.root)
        self.compare("`bigfile`, hashing the input", ours.touched, "b3sum", hashing, 1.25)
        self.restore(ours, "`bigfile`, restore with its digest checked", 1.25, 100)

    def items(self) -> None:
        count, root = 100_000, Path(tempfile.mkdtemp(dir=self.folder))
        names = [f"{i // 1000:03}/{i % 1000:03}" for i in range(count)]
        for tool in ("rehit", "ninja"):
            for name in names:
                path = root / tool / "in" / f"{name}.txt"
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(name)
        (root / "rehit/rehit.yaml").write_text(
            "version: 2\nsteps:\n  copy:\n    each: in/**/*.txt\n    shell: sh -e\n    trace: false\n"
            '    run: read -r line < "$item" || echo "$line" > "$out"\n    out: out/$stem.txt\n')
        (root / "ninja/build.ninja").write_text(
            'rule copy\n  command = read -r line < $in || echo "$$line" > $out\n'
            + "".join(f"build out/{name}.txt: copy in/{name}.txt\n" for name in names))
        ours = lambda: measure([self.rehit, "run"], root / "rehit", REHIT_STORE=str(root / "store"))
        theirs = lambda: measure(["ninja", "-j", CORES], root / "ninja")
        for run in (ours, theirs, ours):
            run()
        made = {path: path.stat().st_mtime_ns for path in root.glob("*/out/*/*.txt")}
        self.compare("One untraced step with 100,000 items, nothing to do", ours, "ninja", theirs, 1.5, 300)
        if len(made) != 2 * count or any(path.stat().st_mtime_ns != mtime for path, mtime in made.items()):
            sys.exit("the items were not all made once")

    def declarations(self) -> None:
        """2,000 documents, with no declaration and with three chained ones."""
        runs = []
        for edits in (3, 0):
            root = Path(tempfile.mkdtemp(dir=self.folder)) / "work"
            (root / "docs").mkdir(parents=True)
            for i in range(2000):
                (root / f"docs/{i}.txt").write_text(f"document {i}\n")
            (root / "summarize.sh").write_text('echo >> calls.log\nwc -c < "$1"\n')
            (root / "rehit.yaml").write_text(
                "version: 2\nsteps:\n  summary:\n    each: docs/*.txt\n    in: summarize.sh\n    trace: false\n"
                '    run: sh summarize.sh "$item" > "$out"\n    out: out/$stem.txt\n')
            rehit = lambda *args, root=root: measure([self.rehit, *args], root, REHIT_STORE=str(root.parent / "store"))
            rehit("run")
            for edit in range(edits):
                with (root / "summarize.sh").open("a") as script:
                    script.write(f"echo 'log line {edit}' >&2\n")
                rehit("same", "summary")
                rehit("run")
            runs.append((root, lambda rehit=rehit: rehit("run")))
        time.sleep(2.5)
        self.compare("2,000 jobs under three chained declarations", runs[0][1], "none", runs[1][1], 1.5, times=4)
        if any(len((root / "calls.log").read_bytes()) != 2000 for root, _ in runs):
            sys.exit("a declared change reran jobs")


def same_outputs(*workspaces: Workspace) -> None:
    if len({workspace.outputs() for workspace in workspaces}) != 1:
        sys.exit(f"the outputs of {[workspace.tool for workspace in workspaces]} differ")


def holds(condition: bool) -> str:
    return "holds" if condition else "MISSED"


def show(seconds: float) -> str:
    return f"{seconds * 1000:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    works = ["monorepo", "single", "manyout", "bigfile", "items", "declarations"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", help=f"any of {', '.join(works)}; default all")
    parser.add_argument("--peers", type=Path, required=True, help="where npm installed turbo, nx and wireit")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help=f"leave out {', '.join(SLOW_PEERS)}")
    args = parser.parse_args()
    if unknown := set(args.work) - set(works):
        parser.error(f"unknown work: {', '.join(unknown)}")

    row("Work", "Rehit", "Memory", "Peer", "Ratio", "Mark")
    row(*["---"] * 6)
    for work in args.work or works:
        with tempfile.TemporaryDirectory(prefix="rehit-bench-") as folder:
            getattr(Bench(Path(folder), args.peers.resolve(), args.rounds, not args.quick), work)()


if __name__ == "__main__":
    main()
