"""Runs a command and measures it. Shared by the benchmarks in this folder."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
TSO = Path(os.environ.get("TSO", ROOT / "target/release/tso"))

Command = Sequence[str | Path]
Part = TypeVar("Part", bound=Callable[..., object])


@dataclass(frozen=True)
class Measurement:
    cpu: float
    """User and system seconds."""
    wall: float
    output: str


def once(command: Command, statuses: Sequence[int] = (0,)) -> Measurement:
    """Measure one run, which must end with one of `statuses`."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=out, stderr=err)
        _, status, usage = os.wait4(child.pid, 0)
        wall = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode not in statuses:
            err.seek(0)
            sys.exit(f"{command[0]} ended with {child.returncode}:\n{err.read().decode()}")
        out.seek(0)
        return Measurement(usage.ru_utime + usage.ru_stime, wall, out.read().decode())


def median(command: Command, runs: int, statuses: Sequence[int] = (0,)) -> Measurement:
    return middle([once(command, statuses) for _ in range(runs)])


def middle(runs: Sequence[Measurement]) -> Measurement:
    """The median times of several runs, with the output of the first."""
    cpu = statistics.median(run.cpu for run in runs)
    return Measurement(cpu, statistics.median(run.wall for run in runs), runs[0].output)


def on_two_cores(name: str, command: Command, runs: int) -> None:
    speed_up(name, [*command, "--jobs", "1"], [*command, "--jobs", "2"], runs)


def speed_up(name: str, slow: Command, fast: Command, runs: int) -> None:
    """Print a row of elapsed times. The runs alternate, so that a busy host slows both alike."""
    pairs = [[once(it).wall for it in (slow, fast)] for _ in range(runs)]
    one, two = map(statistics.median, zip(*pairs, strict=True))
    row(name, f"{one:.3f} s", f"{two:.3f} s", f"{one / two:.2f}x")


def peak_mib(command: Command) -> float:
    """Peak resident size, by GNU time: a child of Python would count Python's own."""
    with tempfile.NamedTemporaryFile("r") as report:
        once([peer("time"), "--format=%M", f"--output={report.name}", *command])
        return int(report.read()) / 1024


def peer(name: str) -> str:
    """The path of a program that must be on PATH."""
    return shutil.which(name) or sys.exit(f"{name} is not on PATH")


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next(line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return f"{name}, {os.cpu_count()} cores"


def chosen_parts(usage: str, *parts: Part) -> list[Part]:
    """The parts of a benchmark that the command line names, or else all. Prints the processor."""
    by_name = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(usage)
    print(processor())
    return [by_name[name] for name in sys.argv[1:] or by_name]


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row("---", *["--:"] * (len(cells) - 1))
