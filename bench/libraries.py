#!/usr/bin/env python3
"""Check real libraries through the drivers in examples/libraries, as they are and with a fault.

Each fault is made in a scratch copy. The exit status is 1 if a verdict is not the expected one.
Needs libck-dev, liburcu-dev and cargo.

bench/libraries.py [c] [crates]
"""

import json
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from measure import ROOT, TSO, chosen_parts, heading, once, peer, row

DRIVERS = ROOT / "examples/libraries"
INCLUDE = [Path("/usr/include"), Path("/usr/include/x86_64-linux-gnu")]


@dataclass(frozen=True)
class Fault:
    """Replaces the first `old` in a header, or in a file of a crate, with `new`."""

    what: str
    file: str
    old: str
    new: str

    def make(self, original: Path, copy: Path) -> None:
        text = original.read_text()
        if self.old not in text:
            sys.exit(f"{original} no longer holds `{self.old}`")
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(text.replace(self.old, self.new, 1))


@dataclass(frozen=True)
class Driver:
    name: str
    command: str
    """A C file with its flags, or an example of the crate with its arguments."""
    fault: Fault | None = None


C = [
    Driver("ck fetch-and-store lock, with back-off", "ck-locks.c"),
    Driver("ck ticket lock", "ck-locks.c -DTICKET"),
    Driver("ck MCS lock", "ck-locks.c -DMCS"),
    Driver("ck CLH lock", "ck-locks.c -DCLH"),
    Driver(
        "ck read-write lock",
        "ck-locks.c -DRWLOCK",
        Fault(
            "the only reader's increment is not locked",
            "ck_rwlock.h",
            "ck_pr_stall();\n\n\t\tck_pr_inc_uint(&rw->n_readers);",
            "ck_pr_stall();\nck_pr_store_uint(&rw->n_readers, rw->n_readers + 1);",
        ),
    ),
    Driver(
        "ck big-reader lock",
        "ck-locks.c -DBRLOCK",
        Fault(
            "the reader's XCHG is a plain store",
            "ck_brlock.h",
            "ck_pr_fas_uint(&reader->n_readers, 1);",
            "ck_pr_store_uint(&reader->n_readers, 1);",
        ),
    ),
    Driver("ck ring", "ck-ring.c"),
    Driver("ck stack", "ck-stack.c"),
    Driver(
        "liburcu wait-free queue",
        "urcu-queue.c -lurcu-common",
        Fault(
            "the XCHG on the tail is a load and a store",
            "urcu/static/wfcqueue.h",
            "old_tail = uatomic_xchg(&tail->p, new_tail);",
            "old_tail = CMM_LOAD_SHARED(tail->p); CMM_STORE_SHARED(tail->p, new_tail);",
        ),
    ),
    Driver(
        "liburcu grace period",
        "urcu-grace.c -lurcu-mb",
        Fault("no fence after the read lock", "urcu/static/urcu-mb.h", "cmm_smp_mb();", ""),
    ),
]

CRATES = [
    Driver(
        "spin",
        "spin",
        Fault(
            "the mutex's CAS is a load and a store",
            "spin/src/mutex/spin.rs",
            ".compare_exchange_weak(false, true, Ordering::Acquire, Ordering::Relaxed)\n"
            "            .is_ok()",
            ".load(Ordering::Acquire) == false"
            " && { self.lock.store(true, Ordering::Release); true }",
        ),
    ),
    Driver(
        "parking_lot mutex",
        "parking-lot",
        Fault(
            "unlock's CAS is a load and a store",
            "parking_lot/src/raw_mutex.rs",
            ".compare_exchange(LOCKED_BIT, 0, Ordering::Release, Ordering::Relaxed)\n"
            "            .is_ok()",
            ".load(Ordering::Relaxed) == 1 && { self.state.store(0, Ordering::Release); true }",
        ),
    ),
    Driver("parking_lot condition variable", "parking-lot wait"),
    Driver(
        "crossbeam-deque",
        "deque",
        Fault(
            "pop's SeqCst fence is AcqRel",
            "crossbeam-deque/src/deque.rs",
            "atomic::fence(Ordering::SeqCst);",
            "atomic::fence(Ordering::AcqRel);",
        ),
    ),
]


def check(name: str, program: Path, arguments: list[str], *, is_faulty: bool) -> bool:
    """Print one row, and say whether the verdict is as expected."""
    command: list[str | Path] = [TSO, "check", "--json", "-j1", "--timeout", "60", program, "--"]
    run = once([*command, *arguments], statuses=(0, 1, 3))
    report = json.loads(run.output)
    verdict, states = report["verdict"], f"{report['search']['states']:,}"
    row(name, verdict, report["under_sc"] or "", states, f"{run.cpu:.2f} s")
    return verdict in (("violation", "hang") if is_faulty else ("ok",))


def c(folder: Path) -> list[bool]:
    results = []
    for driver in C:
        source, *flags = driver.command.split()
        program, headers = folder / "driver", Path(tempfile.mkdtemp(dir=folder))
        build: list[str | Path] = [peer("cc"), "-O2", "-g", "-pthread", "-Wall", "-Wextra"]
        build += ["-Werror", "-isystem", headers, DRIVERS / source, *flags, "-o", program]
        once(build)
        results.append(check(driver.name, program, [], is_faulty=False))
        if fault := driver.fault:
            original = next(path for root in INCLUDE if (path := root / fault.file).exists())
            fault.make(original, headers / fault.file)
            once(build)
            results.append(check(f"... {fault.what}", program, [], is_faulty=True))
    return results


def crates(folder: Path) -> list[bool]:
    project, target = folder / "crates", ROOT / "target/drivers"
    shutil.copytree(DRIVERS / "crates", project, ignore=shutil.ignore_patterns("target"))
    manifest = f"--manifest-path={project}/Cargo.toml"
    build = [peer("cargo"), "build", "--release", "--examples", manifest, f"--target-dir={target}"]
    packages = json.loads(once([peer("cargo"), "metadata", "--locked", manifest]).output)[
        "packages"
    ]
    sources = {package["name"]: Path(package["manifest_path"]).parent for package in packages}

    def check_all(drivers: list[Driver], *, is_faulty: bool) -> list[bool]:
        results = []
        for driver in drivers:
            binary, *arguments = driver.command.split()
            name = f"{driver.name}: {driver.fault.what}" if driver.fault and is_faulty else None
            program = target / "release/examples" / binary
            results.append(check(name or driver.name, program, arguments, is_faulty=is_faulty))
        return results

    once(build)
    results = check_all(CRATES, is_faulty=False)
    for fault in (driver.fault for driver in CRATES if driver.fault):
        crate = fault.file.split("/")[0]
        shutil.copytree(sources[crate], folder / crate)
        fault.make(folder / fault.file, folder / fault.file)
        build.append(f'--config=patch.crates-io.{crate}.path="{folder / crate}"')
    once(build)
    return results + check_all([driver for driver in CRATES if driver.fault], is_faulty=True)


def main() -> None:
    parts = chosen_parts(__doc__, c, crates)
    heading("Driver", "Verdict", "Under SC", "States", "CPU time")
    with tempfile.TemporaryDirectory() as folder:
        results = [good for part in parts for good in part(Path(folder))]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
