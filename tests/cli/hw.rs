//! `tso hw`. These assert only what must hold, never that a rare outcome appears.

use std::fs;
use std::process::Command;

use crate::support::{Ran, project, tso, tso_with_input, utf8};

const KERNEL_LOG: &str = "tests/samples/kernel-log-v1.txt";

#[test]
fn the_frozen_kernel_log_is_judged() {
    let judge = |model| {
        tso(&["hw", "--kernel-log", KERNEL_LOG, "--model", model, "examples/ex86/SB+UC.litmus"])
    };
    // It comes from an emulator, which ignores memory types.
    let (tso, ex86) = (judge("tso"), judge("ex86"));
    assert_eq!((tso.status, ex86.status), (0, 1));
    assert!(ex86.out.contains("139   *>0:rax=0; 1:rax=0;\n"), "{ex86:?}");
    assert!(ex86.out.contains("FORBIDDEN AND SEEN  0:rax=0; 1:rax=0;\n"));
}

#[test]
fn a_kernel_log_must_be_whole_and_about_the_test() {
    let other = tso(&["hw", "--kernel-log", KERNEL_LOG, "examples/SB.litmus"]);
    assert!(other.status == 3 && other.err.contains("no result for it"), "{other:?}");
    let log = fs::read_to_string(project(KERNEL_LOG)).unwrap();
    let later = log.replace("log\":1", "log\":2");
    for (log, message) in [
        (&log[..log.find("states").unwrap()], "unreadable"),
        ("hello", "not the kernel"),
        (&later, "another release"),
    ] {
        let ran = tso_with_input(&["hw", "--kernel-log", "-", "examples/SB.litmus"], log);
        assert!(ran.status == 2 && ran.err.contains(message), "{ran:?}");
    }
}

fn one_thread(init: &str, code: &str, observed: &str) -> String {
    let rows: String = code.split("; ").map(|instruction| format!("{instruction} ;\n")).collect();
    format!("X86_64 T\n{{ {init} }}\nP0 ;\n{rows}locations [{observed}]\n")
}

#[test]
fn what_could_stop_the_kernel_stays_out_of_the_module() {
    let folder = tempfile::tempdir().unwrap();
    for code in ["L: jmp L", "hlt", "movl $1,(%rbx)", "pushq %rax"] {
        let ran = tso_with_input(
            &["hw", "--kernel-module", utf8(folder.path()), "-"],
            one_thread("", code, ""),
        );
        assert!(ran.status == 3 && ran.err.contains("was not run"), "{ran:?}");
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}

#[test]
fn a_module_replaces_only_a_module() {
    let folder = tempfile::tempdir().unwrap();
    let write =
        || tso(&["hw", "--kernel-module", utf8(folder.path()), "examples/SB.litmus"]).status;
    assert_eq!((write(), write()), (0, 0));
    fs::write(folder.path().join("Makefile"), "mine").unwrap();
    assert_eq!(write(), 2);
    assert_eq!(fs::read(folder.path().join("Makefile")).unwrap(), b"mine");
}

#[test]
#[ignore = "needs QEMU, and a Debian kernel with its headers"]
fn the_kernel_module_runs_in_a_guest() {
    run_module_in_a_guest("");
}

#[test]
#[ignore = "needs QEMU, and Debian's mirror"]
fn the_kernel_module_runs_on_debian_s_newest_kernel() {
    let root = tempfile::tempdir().unwrap();
    let fetched = Command::new(project("tools/newest-kernel")).arg(root.path()).output().unwrap();
    assert!(fetched.status.success(), "{fetched:?}");
    run_module_in_a_guest(utf8(root.path()));
}

fn run_module_in_a_guest(kernel_root: &str) {
    let folder = tempfile::tempdir().unwrap();
    let pointers = folder.path().join("pointers.litmus");
    let test =
        one_thread("p=x; x=5; 0:zf=1", "movq (p),%rax; sete %cl; incl (%rax)", "0:rax; 0:rcx; x");
    fs::write(&pointers, test).unwrap();
    let names = ["SB+UC", "MP+WC-UC", "MP+NT-WT", "MP+WB-clflush-NT"]
        .map(|it| format!("examples/ex86/{it}.litmus"));
    let tests: Vec<_> = names.iter().map(String::as_str).chain([utf8(&pointers)]).collect();
    let written =
        tso(&[&["hw", "--iterations", "1000", "--kernel-module", utf8(folder.path())], &tests[..]]
            .concat());
    assert_eq!(written.status, 0, "{written:?}");

    // The kernel's own headers need these warnings off.
    let warnings = "-Wall -Wextra -Werror -Wno-unused-parameter -Wno-sign-compare -Wno-type-limits -Wno-missing-field-initializers";
    let guest = Command::new("timeout")
        .arg("300")
        .arg(project("tools/module-in-qemu"))
        .arg(folder.path())
        .env("KCFLAGS", warnings)
        .env("KERNEL_ROOT", kernel_root)
        .output()
        .unwrap();
    let console = String::from_utf8_lossy(&guest.stdout);
    assert!(console.contains("module unloaded") && !console.contains("Call Trace"), "{guest:?}");

    let judged = tso_with_input(
        &[&["hw", "--json", "--model", "tso", "--kernel-log", "-"], &tests[..]].concat(),
        &guest.stdout,
    );
    assert_eq!((judged.status, judged.json().len()), (0, tests.len()), "{judged:?}");
    assert!(judged.json().iter().all(|report| report["iterations"] == 1000));
}

#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
#[test]
fn another_host_gets_a_plain_message() {
    let ran = tso(&["hw", "examples/SB.litmus"]);
    assert!(ran.status == 3 && ran.err.contains("needs Linux on an x86-64 processor"), "{ran:?}");
}

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
mod native {
    use super::*;

    fn hw(test: &str) -> Ran {
        tso_with_input(&["hw", "--json", "--iterations", "1500", "-"], test)
    }

    /// On one core, the refusal is all that there is to check.
    fn had_two_cores(ran: &Ran) -> bool {
        let refused = ran.err.contains("the number of processors to run them on is 1");
        assert!(
            !refused || ran.status == 3 && std::thread::available_parallelism().unwrap().get() == 1
        );
        !refused
    }

    #[test]
    #[ignore = "needs two cores and half a minute"]
    fn this_processor_does_nothing_that_its_vendor_s_rules_forbid() {
        let folder = tempfile::tempdir().unwrap();
        let family = utf8(folder.path());
        assert_eq!(tso(&["gen", "--ex86", "--memory-types", "WB", "--out", family]).status, 0);
        for (tests, time, count) in [(family, "0.02", 820), ("tests/litmus/tearing", "0.5", 10)] {
            let reports = tso(&["hw", "--json", "--time", time, tests]).json();
            assert_eq!(reports.len(), count);
            for report in &reports {
                assert!(report["verdict"] == "consistent" && report["cpu"] != "any", "{report}");
            }
            // A run in which the threads never met would show nothing.
            let was_relaxed = reports.iter().any(|report| report["observation"] == "Sometimes");
            assert!(was_relaxed || tests != family);
        }
    }

    /// One thread has one outcome, so the processor and the model check each other exactly.
    #[test]
    fn every_kind_of_operand_runs_as_the_model_says() {
        let cases = [
            (
                "int t[4]={1,2,3,4}; 0:rsi=t; 0:rcx=2",
                "addl $7,4(%rsi,%rcx,4); movl (%esi),%eax",
                "t; 0:rax",
            ),
            ("p=y; y=3", "movq (p),%rax; incl (%rax); leaq (x),%rbx; movq %rbx,(p)", "0:rax; p; y"),
            ("uint64_t x=-1", "movb $1,(x+1); movw $2,(x+3); movb (x+1),%ah", "x; 0:ah; 0:al"),
            ("uint64_t x", "movq $0x123456789abc,(x)", "x"),
            ("", "movl $5,%ecx; L: incl (x); decl %ecx; jne L", "x; 0:zf; 0:cf"),
            ("0:cf=1; 0:rax=1", "adcl $0,%eax", "0:rax; 0:cf"),
            ("", "setc %al; stc", "0:rax; 0:rbx; 0:rsp"),
            (
                "0:rax=9",
                "movq -8(%rsp),%rcx; pushq %rax; call F; popq %rbx; ret; F: incl (x); ret",
                "0:rbx; 0:rcx; x",
            ),
            (
                "uint128_t x; 0:xmm1=0x10000000000000002",
                "movntdq %xmm1,(x); movdqa (x),%xmm2",
                "x; 0:xmm2",
            ),
            ("0:rdx=4", "movnti %edx,(x); clflush (x); sfence; lock xaddl %edx,(x)", "x; 0:rdx"),
        ];
        let narrow = "X86 T\n{ x=3 }\nP0 ;\nPUSH $1 ;\nPUSH [x] ;\nPOP EAX ;\nPOP [y] ;\nlocations [0:EAX; y]";
        let tests = cases.map(|(init, code, observed)| one_thread(init, code, observed));
        for test in tests.iter().map(String::as_str).chain([narrow]) {
            let ran = hw(test);
            assert_eq!(ran.status, 0, "{test}{ran:?}");
            let states = ran.json().remove(0)["states"].take();
            assert!(states[0]["count"] == 1500 && states[1].is_null(), "{test}{states}");
        }
    }

    #[test]
    fn the_log_is_litmus7_s() {
        let test = "X86_64 T\n{ }\nP0 ;\nmovl $1,(x) ;\n~exists (x=1)";
        let ran = tso_with_input(&["hw", "--iterations", "1k", "-"], test);
        assert_eq!(
            crate::support::without(&ran.out, &["Hash", "Time", "Processor"]).trim_end(),
            "Test T Forbidden
Histogram (1 states)
1000  *>[x]=1;
No

Witnesses
Positive: 0, Negative: 1000
Condition ~exists ([x]=1) is NOT validated
Observation T Always 1000 0
Model ex86
  allowed and seen    [x]=1;"
        );
    }

    #[test]
    fn a_state_that_the_model_forbids_is_a_finding() {
        let folder = tempfile::tempdir().unwrap();
        let model = folder.path().join("deaf.cat");
        fs::write(&model, "empty rfi as never-reads-its-own-write").unwrap();
        let test = one_thread("", "movl $1,(x); movl (x),%eax", "0:rax");
        let ran = tso_with_input(&["hw", "--iterations", "10", "--model", utf8(&model), "-"], test);
        assert_eq!(ran.status, 1);
        assert!(
            ran.out.contains("allowed, not seen   0:rax=0;\n  FORBIDDEN AND SEEN  0:rax=1;"),
            "{ran:?}"
        );
    }

    #[test]
    fn a_test_that_misbehaves_is_reported_and_the_batch_goes_on() {
        let cases = [
            ("movl $1,(%rbx)", "P0 made a bad access"),
            ("ud2", "P0 ran an invalid instruction"),
            ("divl %ecx", "P0 divided by zero"),
            // exit_group, which the harness itself is allowed.
            ("movl $231,%eax; syscall", "P0 tried to make a system call"),
            ("L: jmp L", "seems to spin for ever"),
        ];
        let folder = tempfile::tempdir().unwrap();
        for (index, code) in cases.iter().map(|(code, _)| *code).chain(["nop"]).enumerate() {
            fs::write(folder.path().join(format!("{index}.litmus")), one_thread("", code, ""))
                .unwrap();
        }
        let ran = tso(&["hw", "--json", "--iterations", "10", utf8(folder.path())]);
        let reports = ran.json();
        for (report, (_, message)) in reports.iter().zip(cases) {
            assert!(report["unknown"].as_str().unwrap().contains(message), "{report}");
        }
        assert_eq!((ran.status, &reports[cases.len()]["verdict"]), (3, &"consistent".into()));
    }

    #[test]
    fn what_cannot_run_gets_a_plain_message() {
        let crash = "X86_64 T\n{ }\nP0 ;\nmovl $1,(x) ;\ncrash exists (x=1)";
        let crowd = tso(&["gen", "--cycle", &"PodWR Fre ".repeat(64)]).out;
        let uncached = tso(&["gen", "--cycle", "UC PosWR Fre"]).out;
        let enough = std::thread::available_parallelism().unwrap().get() >= 64;
        let cases = [
            (crash, "asks about crashes"),
            (&uncached, "needs UC memory"),
            (&crowd, "it has 64 threads"),
        ];
        for (test, message) in cases.into_iter().take(if enough { 2 } else { 3 }) {
            let ran = hw(test);
            assert!(ran.status == 3 && ran.err.contains(message), "{ran:?}");
        }
    }

    #[test]
    fn random_programs_do_nothing_that_ex86_forbids() {
        let folder = tempfile::tempdir().unwrap();
        let path = utf8(folder.path());
        tso(&["gen", "--random", "12", "--threads", "2", "--non-temporal", "--out", path]);
        let ran = tso(&["hw", "--time", "0.02", path, "examples/tso/spinlock.litmus"]);
        assert!(!had_two_cores(&ran) || ran.status == 0, "{ran:?}");
    }

    #[test]
    #[ignore = "needs mcompare7"]
    fn mcompare7_reads_the_log() {
        let folder = tempfile::tempdir().unwrap();
        let tests = ["examples/SB.litmus", "examples/MP.litmus"];
        let (model, seen) = (tso(&["run", tests[0], tests[1]]), tso(&["hw", tests[0], tests[1]]));
        assert!(had_two_cores(&seen));
        fs::write(folder.path().join("model"), model.out).unwrap();
        fs::write(folder.path().join("seen"), seen.out).unwrap();
        let compared = Command::new("mcompare7")
            .args(["model", "seen"])
            .current_dir(&folder)
            .output()
            .unwrap();
        let table = String::from_utf8_lossy(&compared.stdout);
        assert!(compared.status.success() && compared.stderr.is_empty(), "{compared:?}");
        assert!(
            table.contains("SB") && table.contains("MP") && !table.contains("---  "),
            "{table}"
        );
        assert!(!table.contains("positive difference"), "{table}");
    }
}
