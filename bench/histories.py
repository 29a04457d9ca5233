#!/usr/bin/env python3
"""Measure `tso verify` on long histories, beside Axe: histories.py [beside] [growth] [changed]

`axe` must be on PATH for the first part.
"""

import json
import random
import sys
import tempfile
from pathlib import Path

from measure import SHARED, TSO, Command, chosen_parts, heading, median, once, peak_mib, peer, row

SIZES = [(4, 30_000), (16, 30_000), (32, 30_000), (16, 300_000)]
THREADS, OPERATIONS = SIZES[-1]
CHANGES = 40


def history(folder: Path, threads: int, operations: int) -> Path:
    path = folder / f"{threads}-{operations}.axe"
    if not path.exists():
        tool = SHARED / "tools/long-history"
        path.write_text(once([sys.executable, tool, str(threads), str(operations), "1"]).output)
    return path


def beside(folder: Path) -> None:
    heading("Threads, operations", "Axe", "`tso verify`", "Times as fast")
    for threads, operations in SIZES:
        path = history(folder, threads, operations)
        axe: Command = [peer("axe"), "check", "TSO", path]
        tso: Command = [TSO, "verify", path]
        theirs, ours = once(axe), median(tso, 5)
        if theirs.output.split() != ["OK"]:
            sys.exit(f"Axe rejects {path.name}")
        row(
            f"{threads}, {operations:,}",
            f"{theirs.cpu:.2f} s, {peak_mib(axe):.0f} MiB",
            f"{ours.cpu:.3f} s, {peak_mib(tso):.0f} MiB",
            f"{theirs.cpu / ours.cpu:.0f}",
        )


def growth(folder: Path) -> None:
    heading(f"Operations on {THREADS} threads", "Time", "Memory")
    for operations in (OPERATIONS, 10 * OPERATIONS):
        tso: Command = [TSO, "verify", history(folder, THREADS, operations)]
        row(f"{operations:,}", f"{median(tso, 5).cpu:.3f} s", f"{peak_mib(tso):.0f} MiB")


def changed(folder: Path) -> None:
    """Give one load the value of a store to its location that is up to 10,000 steps away."""
    lines = history(folder, THREADS, OPERATIONS).read_text().splitlines()
    accesses = [(at, line.split()) for at, line in enumerate(lines) if line.count(" ") == 3]
    loads = [(at, words) for at, words in accesses if words[2] == "=="]
    stores = [(words[1], int(words[3])) for _, words in accesses if words[2] == ":="]
    rng, path, sizes, slowest = random.Random(1), folder / "changed.axe", [], 0.0
    for _ in range(CHANGES):
        at, (thread, place, _, seen) = rng.choice(loads)
        goal = int(seen) + rng.choice((-1, 1)) * 10 ** rng.uniform(1, 4)
        others = (value for where, value in stores if where == place and value != int(seen))
        line = f"{thread} {place} == {min((abs(it - goal), it) for it in others)[1]}"
        path.write_text("\n".join([*lines[:at], line, *lines[at + 1 :]]))
        run = once([TSO, "verify", "--json", path], statuses=(0, 1))
        slowest = max(slowest, run.cpu)
        if conflict := json.loads(run.output).get("conflict"):
            sizes.append(len(conflict))
    heading("Loads changed, one at a time", "Invalid", "Most lines shown", "Slowest")
    row(CHANGES, len(sizes), max(sizes), f"{slowest:.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in chosen_parts(__doc__ or "", beside, growth, changed):
            part(Path(folder))


if __name__ == "__main__":
    main()
