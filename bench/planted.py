#!/usr/bin/env python3
"""Plant faults in real libraries, and see who finds them with the libraries' own tests.

`tso test` runs until its first finding. Then the same executable is repeated natively, and for C
and C++ so is one built with ThreadSanitizer, for as much CPU time as tso took, and at least 10 s.
No run of theirs is started after 30 s have elapsed, since some tests mostly sleep.
A finder that also fails the library as it is gets no credit.

Needs cargo, clang with libclang-rt-dev, libck-dev, liburcu-dev, and `apt-get source`. What it
builds stays in target/planted. A name chooses the faults whose descriptions contain it.

bench/planted.py [NAME...]
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from libraries import INCLUDE, Fault
from measure import ROOT, TSO, heading, once, peer, processor, row

WORK = ROOT / "target/planted"
SECONDS_A_TEST = 5
LEAST_FOR_PEERS = 10
"""CPU seconds."""
LONGEST_NATIVE_RUN = 30
"""Elapsed seconds, after which a run is taken to hang, and no more are started."""


@dataclass(frozen=True)
class Crate:
    name: str
    version: str
    target: str
    """Cargo's flag for the test executable."""
    fault: Fault
    arguments: str = ""
    needs: str = ""
    """The development dependencies that those tests use. The others only take time to build."""

    def build(self, *, is_faulty: bool) -> Path:
        copy = WORK / f"{self.name}-{'faulty' if is_faulty else 'original'}"
        if not (copy / "program").exists():
            # Both copies build to one file, so each needs fresh dates.
            shutil.copytree(self.download(), copy, dirs_exist_ok=True, copy_function=shutil.copy)
            unused = "".join(f"(?!{name}\\])" for name in self.needs.split())
            section = rf"^\[(\S*dev-dependencies\.{unused}\S*|\[bench\])\]\n(?:(?!\[).*\n)*"
            manifest = re.sub(section, "", (copy / "Cargo.toml").read_text(), flags=re.M)
            (copy / "Cargo.toml").write_text(manifest + "\n[workspace]\n")
            if is_faulty:
                self.fault.make(copy / self.fault.file, copy / self.fault.file)
            listed = once([TSO, "test", "--list", "--json", self.target, copy]).output
            shutil.copy(json.loads(listed.splitlines()[0])["program"], copy / "program")
        return copy / "program"

    def download(self) -> Path:
        user = WORK / f"{self.name}-user"
        user.mkdir(exist_ok=True)
        (user / "Cargo.toml").write_text(
            f'[package]\nname = "user"\n[lib]\npath = "lib.rs"\n[workspace]\n'
            f'[dependencies]\n{self.name} = "={self.version}"\n'
        )
        described = once([peer("cargo"), "metadata", f"--manifest-path={user}/Cargo.toml"])
        packages = json.loads(described.output)["packages"]
        return next(Path(it["manifest_path"]).parent for it in packages if it["name"] == self.name)


@dataclass(frozen=True)
class Package:
    """One of Debian's. The fault is in a header, which is the installed one unless it has a /."""

    name: str
    command: str
    """Compiles a test, in the folder of the sources."""
    arguments: str
    fault: Fault

    def build(self, *, is_faulty: bool, flags: tuple[str, ...] = ()) -> Path:
        label = re.sub(r"\W+", "-", " ".join([self.fault.what, str(is_faulty), *flags]))
        copy = WORK / f"{self.name}-{label}"
        if not (copy / "program").exists():
            shutil.copytree(self.download(), copy, dirs_exist_ok=True, symlinks=True)
            if is_faulty and self.fault.file.startswith("./"):
                self.fault.make(copy / self.fault.file, copy / self.fault.file)
            elif is_faulty:
                header = next(it for root in INCLUDE if (it := root / self.fault.file).exists())
                self.fault.make(header, copy / "planted" / self.fault.file)
            usual = ["-O2", "-g", "-pthread", "-w", "-D_GNU_SOURCE", "-Iplanted", "-oprogram"]
            subprocess.run([*self.command.split(), *usual, *flags], cwd=copy, check=True)
        return copy / "program"

    def download(self) -> Path:
        folder = WORK / f"{self.name}-source"
        if not any(folder.glob("*/debian")):
            folder.mkdir(exist_ok=True)
            fetch = [peer("apt-get"), "source", "-qq", self.name]
            subprocess.run(fetch, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return next(folder.glob("*/debian")).parent


def ck(test: str, arguments: str, fault: Fault) -> Package:
    return Package("ck", f"gcc -DCORES=2 regressions/{test} -lck", arguments, fault)


FAULTS: list[Crate | Package] = [
    Crate(
        "crossbeam-deque",
        "0.8.6",
        "--test=lifo",
        Fault(
            "no fence in `pop`",
            "src/deque.rs",
            "                atomic::fence(Ordering::SeqCst);\n\n                // Load the front",
            "atomic::fence(Ordering::AcqRel);\n// Load the front",
        ),
        needs="rand",
    ),
    Crate(
        "arc-swap",
        "1.7.1",
        "--test=stress",
        Fault(
            "no fence after taking a debt",
            "src/debt/fast.rs",
            "slot.0.swap(ptr, SeqCst);",
            "Debt::NONE; slot.0.store(ptr, Release);",
        ),
        needs="adaptive-barrier crossbeam-utils itertools num_cpus once_cell",
    ),
    ck(
        "ck_brlock/validate/validate.c",
        "2 1",
        Fault(
            "no fence in the big-reader lock",
            "ck_brlock.h",
            "ck_pr_fas_uint(&reader->n_readers, 1);",
            "ck_pr_store_uint(&reader->n_readers, 1);",
        ),
    ),
    ck(
        "ck_bytelock/validate/validate.c",
        "2 1",
        Fault("no fence in the byte lock", "ck_bytelock.h", "ck_pr_fas_8(", "ck_pr_store_8("),
    ),
    ck(
        "ck_hp/validate/ck_hp_fifo.c",
        "2 1 16384 100",
        Fault("no fence after a hazard pointer", "ck_hp.h", "ck_pr_fas_ptr(", "ck_pr_store_ptr("),
    ),
    Package(
        "liburcu",
        "gcc -DRCU_MB -DHAVE_GETTID -DHAVE_RAND_R -Itests/common -Isrc"
        " tests/benchmark/test_urcu.c -lurcu-mb -lurcu-common",
        "1 1 1",
        Fault("no fence after the read lock", "urcu/static/urcu-mb.h", "cmm_smp_mb();", ""),
    ),
    Crate(
        "crossbeam-queue",
        "0.3.12",
        "--test=array_queue",
        Fault(
            "`push` publishes a slot before it fills it",
            "src/array_queue.rs",
            "unsafe {\n                            slot.value.get().write(MaybeUninit::new(value));"
            "\n                        }\n"
            "                        slot.stamp.store(tail + 1, Ordering::Release);",
            "slot.stamp.store(tail + 1, Ordering::Release);"
            "atomic::compiler_fence(Ordering::SeqCst);"
            "unsafe { slot.value.get().write(MaybeUninit::new(value)); }",
        ),
        needs="rand",
    ),
    Crate(
        "crossbeam-channel",
        "0.5.15",
        "--test=array",
        Fault(
            "`recv` sleeps without a second look",
            "src/flavors/array.rs",
            "if !self.is_empty() || self.is_disconnected() {",
            "if self.is_disconnected() {",
        ),
        needs="rand",
    ),
    Crate(
        "oneshot",
        "0.1.11",
        "--test=sync",
        Fault(
            "`send` also lets the receiver go before it takes the waker",
            "src/lib.rs",
            "let waker = unsafe { channel.take_waker() };",
            "channel.state.swap(MESSAGE, AcqRel); let waker = unsafe { channel.take_waker() };",
        ),
    ),
    Crate(
        "parking_lot",
        "0.12.4",
        "--lib",
        Fault(
            "`unlock` has a load and a store for its CAS",
            "src/raw_mutex.rs",
            ".compare_exchange(LOCKED_BIT, 0, Ordering::Release, Ordering::Relaxed)\n"
            "            .is_ok()",
            ".load(Ordering::Relaxed) == 1 && { self.state.store(0, Ordering::Release); true }",
        ),
        arguments="mutex::",
        needs="rand",
    ),
    ck(
        "ck_spinlock/validate/ck_mcs.c -include spinlock/mcs.h",
        "2 1",
        Fault(
            "the MCS lock's release has a store for its CAS",
            "spinlock/mcs.h",
            "ck_pr_cas_ptr(queue, node, NULL) == true",
            "(ck_pr_store_ptr(queue, NULL), true)",
        ),
    ),
    Package(
        "readerwriterqueue",
        # It tells ThreadSanitizer of its fences only under clang.
        "clang++ -DNDEBUG tests/unittests/unittests.cpp tests/common/simplethread.cpp",
        "--disable-prompt --run threaded",
        Fault(
            "`enqueue` publishes a slot before it fills it",
            "./readerwriterqueue.h",
            "new (location) T(std::forward<Args>(args)...);",
            "tailBlock_->tail = nextBlockTail; fence(memory_order_release);"
            "new (location) T(std::forward<Args>(args)...);",
        ),
    ),
]


def first_finding(program: Path, arguments: list[str], *flags: str) -> tuple[str | None, float]:
    """The test in which tso finds something, and the CPU time that it took in all."""
    command: list[str | Path] = [TSO, "test", program, "--json", "--fail-fast", "--jobs=1", *flags]
    command += [f"--time={SECONDS_A_TEST}", f"--findings={WORK}/findings", "--", *arguments]
    run = once(command, statuses=(0, 1, 3))
    results = map(json.loads, run.output.splitlines())
    return next((it["test"] for it in results if it["replay"]), None), run.cpu


def first_failure(program: Path, arguments: list[str], seconds: float) -> float | None:
    """The CPU time up to the end of the first native run that fails or hangs."""
    spent, deadline = 0.0, time.monotonic() + LONGEST_NATIVE_RUN
    while spent < seconds and time.monotonic() < deadline:
        quiet = subprocess.DEVNULL
        child = subprocess.Popen([program, *arguments], stdout=quiet, stderr=quiet)
        alarm = threading.Timer(LONGEST_NATIVE_RUN, os.kill, (child.pid, signal.SIGKILL))
        alarm.start()
        _, child.returncode, usage = os.wait4(child.pid, 0)
        alarm.cancel()
        spent += usage.ru_utime + usage.ru_stime
        if child.returncode != 0:
            return spent
    return None


def measure(library: Crate | Package) -> None:
    arguments = library.arguments.split()
    faulty, original = (library.build(is_faulty=is_faulty) for is_faulty in (True, False))
    test, seconds = first_finding(faulty, arguments)
    cells = [f"missed in {seconds:.1f} s"]
    if test is not None:
        is_unsound = first_finding(original, arguments, f"--filter={test}")[0] is not None
        cells = ["fails the original too" if is_unsound else f"{seconds:.1f} s"]

    allowed = max(seconds, LEAST_FOR_PEERS)
    pairs = [(faulty, original)]
    if isinstance(library, Package):
        flags = ("-fsanitize=thread",)
        pairs += [
            (
                library.build(is_faulty=True, flags=flags),
                library.build(is_faulty=False, flags=flags),
            )
        ]
    for faulty, original in pairs:
        found = first_failure(faulty, arguments, allowed)
        if found is None:
            cells.append("missed")
        elif first_failure(original, arguments, min(found, LEAST_FOR_PEERS)) is not None:
            cells.append("fails the original too")
        else:
            cells.append(f"{found:.2f} s")
    row(f"{library.name}: {library.fault.what}", *[*cells, ""][:3])


def main() -> None:
    names = sys.argv[1:] or [""]
    chosen = [it for it in FAULTS if any(name in f"{it.name}: {it.fault.what}" for name in names)]
    if not chosen:
        sys.exit(__doc__)
    WORK.mkdir(parents=True, exist_ok=True)
    os.environ |= {"CARGO_TARGET_DIR": str(WORK / "target"), "TSAN_OPTIONS": "halt_on_error=1"}
    print(processor())
    heading("Fault", "tso test", "Repeated natively", "ThreadSanitizer")
    for library in chosen:
        measure(library)


if __name__ == "__main__":
    main()
