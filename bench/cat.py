#!/usr/bin/env python3
"""Measure cat models under `tso herd7` beside herd7, which must be on PATH.

bench/cat.py [corpus] [scale]
"""

import sys
import tempfile
from pathlib import Path

from measure import ROOT, SHARED, TSO, chosen_parts, heading, median, once, peer, row

from litmus import scaled, untimed

TSO_CAT = SHARED / "corpus/models/tso.cat"
MODELS = [TSO_CAT, ROOT / "models/pso.cat", ROOT / "models/relaxed.cat"]
FAMILIES = {"sb-ring": 12, "co-writers": 5, "locked-inc": 5, "xchg-ring": 5, "sb-long": 3}
RUNS = 5


def beside_herd(name: str, model: Path, batches: list[list[Path]]) -> None:
    """Run each batch in one process of each tool. herd7 gets its fastest flag."""
    theirs = ours = 0.0
    for files in batches:
        herd = once([peer("herd7"), "-optace", "true", "-model", model, *files])
        mine = median([TSO, "herd7", "-model", model, *files], RUNS)
        if untimed(mine.output) != untimed(herd.output):
            sys.exit(f"the logs of {name} differ under {model.name}")
        theirs, ours = theirs + herd.cpu, ours + mine.cpu
    row(
        name,
        f"`{model.name}`",
        f"{theirs:.2f} s",
        f"{1000 * ours:.1f} ms",
        f"{theirs / ours:,.0f}x",
    )


def corpus(_folder: Path) -> None:
    # By folder, because one process skips the names that it has seen.
    batches = [sorted(log.parent.glob("*.litmus")) for log in SHARED.glob("corpus/*/tso.log")]
    for model in MODELS:
        beside_herd(f"The corpus, {sum(map(len, batches)):,} tests", model, batches)


def scale(folder: Path) -> None:
    for family, size in FAMILIES.items():
        beside_herd(f"`{family}` {size}", TSO_CAT, [[scaled(folder, family, size)]])


if __name__ == "__main__":
    parts = chosen_parts(__doc__, corpus, scale)
    heading("Input", "Model", "herd7", "tso", "Ratio")
    with tempfile.TemporaryDirectory() as scratch:
        for part in parts:
            part(Path(scratch))
