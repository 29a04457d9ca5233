#!/usr/bin/env python3
"""Measure `tso run` beside tuned herd7, which must be on PATH.

bench/litmus.py [corpus] [scale] [jobs]
"""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import (
    SHARED,
    TSO,
    Command,
    chosen_parts,
    heading,
    median,
    middle,
    on_two_cores,
    once,
    peak_mib,
    peer,
    row,
)

TUNED = ["-optace", "true", "-model", "x86tso.cat", "-archcheck", "false"]
FAMILIES = {
    "sb-ring": 13,
    "co-writers": 6,
    "locked-inc": 5,
    "xchg-ring": 6,
    "mp-chain": 13,
    "iriw-wide": 7,
    "sb-long": 3,
}
RUNS = 11
# The tools take turns, so that a busy host slows both alike.
ROUNDS = 3


def scaled(folder: Path, family: str, size: int) -> Path:
    test = folder / f"{family}-{size}.litmus"
    test.write_text(once([sys.executable, SHARED / "tools/scale-litmus", family, str(size)]).output)
    return test


def untimed(log: str) -> list[str]:
    return [line for line in log.splitlines() if not line.startswith("Time ")]


def beside_herd(name: str, files: list[Path], *, same_log: bool) -> float:
    ours: Command = [TSO, "run", "--jobs", "1", *files]
    rounds = [(once([peer("herd7"), *TUNED, *files]), median(ours, RUNS)) for _ in range(ROUNDS)]
    theirs, mine = map(middle, zip(*rounds, strict=True))
    if same_log and untimed(mine.output) != untimed(theirs.output):
        sys.exit(f"the logs of {name} differ")
    ratio = theirs.cpu / mine.cpu
    times = f"{theirs.cpu:.2f} s", f"{1000 * mine.cpu:.1f} ms"
    row(name, *times, f"{ratio:,.0f}x", f"{peak_mib(ours):.0f} MiB")
    return ratio


def corpus(_folder: Path) -> None:
    heading("Input", "herd7", "tso", "Ratio", "tso's memory")
    files = sorted((SHARED / "corpus").glob("*/*.litmus"))
    # In one process herd7 skips the names that it has seen, so it does less.
    beside_herd(f"The corpus, {len(files):,} tests", files, same_log=False)


def scale(folder: Path) -> None:
    heading("Input", "herd7", "tso", "Ratio", "tso's memory")
    ratios = [
        beside_herd(f"`{family}` {size}", [scaled(folder, family, size)], same_log=True)
        for family, size in FAMILIES.items()
    ]
    row("Geometric mean", "", "", f"{statistics.geometric_mean(ratios):,.0f}x", "")


def jobs(folder: Path) -> None:
    heading("Input", "`--jobs 1`", "`--jobs 2`", "Ratio")
    inputs = {
        "the corpus": [SHARED / "corpus"],
        "the corpus ten times over": [SHARED / "corpus"] * 10,
        "`co-writers` 7": [scaled(folder, "co-writers", 7)],
    }
    for name, files in inputs.items():
        on_two_cores(f"`run`, {name}", [TSO, "run", *files], RUNS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in chosen_parts(__doc__, corpus, scale, jobs):
            part(Path(scratch))
