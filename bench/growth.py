#!/usr/bin/env python3
"""Measure how time and memory grow when a job with one outcome is made ten times as large."""

import tempfile
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path

from measure import ROOT, TSO, Command, heading, median, once, peak_mib, peer, processor, row

Threads = list[list[str]]

# Each with its usual size.
TESTS: dict[str, tuple[int, Callable[[int], Threads]]] = {
    "instructions": (900, lambda size: [["incl (x)", "mfence", "movl (y),%eax"] * (size // 3)]),
    "threads": (25, lambda size: [[f"incl (x{it})"] * 8 for it in range(size)]),
    "loop rounds": (5000, lambda size: [[f"movl ${size},%ecx", "L: incl (x)", "loop L"]]),
}
PROGRAMS = {
    "independent threads": ("threads", 20),
    "threads in a relay": ("relay", 10),
    "rounds of counting": ("count", 100_000),
    "rounds of allocating": ("allocate", 10_000),
    "turns of two threads": ("alternate", 1000),
}
USUAL_FILES = 3000


def litmus(threads: Threads) -> str:
    columns = [[f"P{number}", *code] for number, code in enumerate(threads)]
    rows = "".join("|".join(cells) + ";\n" for cells in zip_longest(*columns, fillvalue=""))
    return f"X86_64 growth\n{{}}\n{rows}exists (true)\n"


def compare(name: str, size: int, commands: list[Command]) -> None:
    cells = [f"{median(it, 3).cpu:.3f} s, {peak_mib(it):.0f} MiB" for it in commands]
    row(f"{name}: {size:,}", *cells)


def tests(folder: Path) -> None:
    batches = [folder / "few", folder / "many"]
    text = (ROOT / "examples/SB.litmus").read_text()
    for batch, count in zip(batches, (USUAL_FILES, 10 * USUAL_FILES), strict=True):
        batch.mkdir()
        for number in range(count):
            (batch / f"{number}.litmus").write_text(text)
    compare("`run`, files", USUAL_FILES, [[TSO, "run", "--jobs", "1", it] for it in batches])

    for name, (size, threads) in TESTS.items():
        files = [folder / "usual.litmus", folder / "large.litmus"]
        for file, scale in zip(files, (1, 10), strict=True):
            file.write_text(litmus(threads(scale * size)))
        compare(f"`run`, {name}", size, [[TSO, "run", "--jobs", "1", it] for it in files])


def programs(folder: Path) -> None:
    program = folder / "deterministic"
    once([peer("cc"), "-O2", "-pthread", ROOT / "tests/programs/deterministic.c", "-o", program])
    for name, (case, size) in PROGRAMS.items():
        check: Command = [TSO, "check", "--jobs", "1", program, "--", case]
        compare(f"`check`, {name}", size, [[*check, str(it)] for it in (size, 10 * size)])


def main() -> None:
    print(processor())
    heading("Job and its usual size", "Usual", "Ten times")
    with tempfile.TemporaryDirectory() as folder:
        tests(Path(folder))
        programs(Path(folder))


if __name__ == "__main__":
    main()
