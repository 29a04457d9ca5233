#!/usr/bin/env python3
"""Measure `tso check` beside GenMC, where both times include compiling the C, and Helgrind.

Without `genmc` on PATH its time is an estimate: a recorded multiple of the time that herd7, which
must then be on PATH, takes for one litmus test just before.

bench/check.py [genmc] [helgrind] [jobs] [sampling]
"""

import shlex
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from measure import (
    ROOT,
    SHARED,
    TSO,
    Command,
    chosen_parts,
    heading,
    median,
    on_two_cores,
    once,
    peak_mib,
    peer,
    row,
    speed_up,
)

# Each program's size, and GenMC 0.11's time for it as a multiple of the calibration's.
PROGRAMS = {
    "readers": (16, 2.7),
    "lastzero": (13, 4.3),
    "fib": (5, 1.5),
    "cas-counter": (7, 6.9),
    "ticket-lock": (8, 8.2),
    "ttas-lock": (6, 2.3),
    "treiber-stack": (7, 8.0),
}
# Sizes that take a few seconds.
LARGE = {"lastzero": 16, "fib": 6, "cas-counter": 8, "twins": 14}
RUNS = 3


def genmc() -> None:
    installed = shutil.which("genmc")
    heading("Program", "GenMC" if installed else "GenMC (estimate)", "tso", "Ratio", "tso's memory")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        calibration = Path(folder) / "sb-ring.litmus"
        scale: Command = [sys.executable, SHARED / "tools/scale-litmus", "sb-ring", "10"]
        calibration.write_text(once(scale).output)
        for name, (size, multiple) in PROGRAMS.items():
            source, define = SHARED / "bench" / f"{name}.c", f"-DN={size}"
            if installed:
                theirs = median(
                    [installed, "-tso", "-disable-estimation", "--", define, source], RUNS
                ).cpu
            else:
                theirs = multiple * median([peer("herd7"), calibration], RUNS).cpu
            # Any verdict but `ok` has another exit status, and ends the benchmark.
            ours: Command = [TSO, "check", "--jobs", "1", source, define]
            mine = median(ours, RUNS).cpu
            ratios.append(theirs / mine)
            times = f"{theirs:.1f} s", f"{mine:.2f} s"
            row(f"`{name}` {size}", *times, f"{ratios[-1]:.1f}x", f"{peak_mib(ours):.0f} MiB")
    row("Geometric mean", "", "", f"{statistics.geometric_mean(ratios):.1f}x", "")


def helgrind() -> None:
    """Two threads that only sort their own arrays. The tools take turns."""
    heading("Numbers a thread", "Helgrind", "tso", "Ratio", "tso's memory")
    with tempfile.TemporaryDirectory() as folder:
        source, program = SHARED / "bench/compute.c", Path(folder) / "compute"
        for size in (100_000, 1_000_000):
            once([peer("cc"), "-O2", "-g", "-pthread", f"-DN={size}", source, "-o", program])
            ours: Command = [TSO, "check", "--jobs", "1", program]
            commands: list[Command] = [[peer("valgrind"), "--tool=helgrind", program], ours]
            pairs = [[once(command).cpu for command in commands] for _ in range(RUNS)]
            theirs, mine = map(statistics.median, zip(*pairs, strict=True))
            times = f"{theirs:.2f} s", f"{mine:.2f} s"
            row(f"{size:,}", *times, f"{theirs / mine:.2f}x", f"{peak_mib(ours):.0f} MiB")


def jobs() -> None:
    heading("Input", "`--jobs 1`", "`--jobs 2`", "Ratio")
    for name, size in LARGE.items():
        check: Command = [TSO, "check", SHARED / "bench" / f"{name}.c", f"-DN={size}"]
        on_two_cores(f"`check`, `{name}` {size}", check, RUNS)
    carousel: Command = [TSO, "check", ROOT / "bench/carousel.c", "-DN=24"]
    on_two_cores("`check`, `carousel` 24", carousel, RUNS)
    ledger: Command = [TSO, "check", ROOT / "bench/ledger.c", "-DN=7", "--recover", "recover"]
    on_two_cores("`check --recover`, `ledger` 7", ledger, RUNS)


def sampling() -> None:
    """What more runs cost, beside the same work on a lone thread, which is plainly emulated."""
    with tempfile.TemporaryDirectory() as folder:

        def built(name: str, *flags: str) -> Command:
            source, program = SHARED / "bench" / f"{name}.c", Path(folder) / "".join(flags)
            once([peer("cc"), "-O2", "-g", "-pthread", *flags, source, "-o", program])
            return [TSO, "check", program]

        def extra(less: Command, more: Command) -> float:
            return median([*more, "-j1"], RUNS).cpu - median([*less, "-j1"], RUNS).cpu

        alone = [built("compute", "-DTHREADS=1", f"-DN={size}") for size in (1, 50_000)]
        both = built("compute", "-DN=50000")
        plain = extra(*alone)
        sampled = extra([*both, "--sample=1"], [*both, "--sample=5"]) / (4 * 2)
        heading("A thread sorts 50,000 numbers", "Plain", "Sampled", "Speed")
        row("CPU time", f"{plain:.3f} s", f"{sampled:.3f} s", f"{plain / sampled:.2f}x")
        heading("Input", "`--jobs 1`", "`--jobs 2`", "Ratio")
        locks = [*built("ticket-lock", "-DN=8"), "--sample=3000"]
        on_two_cores("`check --sample 3000`, `ticket-lock` 8", locks, RUNS)
        # What the machine allows: its two cores may share more than memory.
        half = shlex.join(map(str, [*locks[:-1], "--sample=1500", "--jobs=1"]))
        in_turn, together = f"{half}; {half}", f"{half} & {half}; wait"
        speed_up("The same as two processes", ["sh", "-c", in_turn], ["sh", "-c", together], RUNS)


if __name__ == "__main__":
    for part in chosen_parts(__doc__, genmc, helgrind, jobs, sampling):
        part()
