//! `--cpu`, in the commands that take litmus tests.

use crate::support::{run_text, tso};

const TEARING: &str = "tests/litmus/tearing";
const CLFLUSH: &str = "examples/ex86/MP+NT-clflush-WB.litmus";

fn tearing(name: &str) -> String {
    format!("{TEARING}/{name}.litmus")
}

#[test]
fn each_vendor_tears_what_its_manual_lets_it() {
    for (name, expected) in [
        // Whether the outcome is possible under intel, amd and any.
        ("aligned-8", [false, false, false]),
        ("misaligned-8", [false, true, true]),
        ("split-8", [true, true, true]),
        ("split-store-order", [false, true, true]),
        ("split-load-order", [false, true, true]),
        ("split-then-flag", [false, false, false]),
        ("movdqa", [false, false, false]),
        ("movdqu", [false, false, true]),
        ("misaligned-16", [false, true, true]),
        ("aligned-32", [false, true, true]),
    ] {
        let possible = ["intel", "amd", "any"].map(|cpu| {
            let ran = tso(&["run", "--json", "--engine", "both", "--cpu", cpu, &tearing(name)]);
            assert_eq!(ran.status, 0, "{ran:?}");
            ran.json()[0]["observation"] == "Sometimes"
        });
        assert_eq!(possible, expected, "{name}");
    }
}

#[test]
fn the_default_is_ex86_and_warns_of_what_a_vendor_adds() {
    for (test, warning) in [
        (CLFLUSH.into(), "under AMD's rules MP+NT-clflush-WB can also reach `1:rax=1; 1:rbx=0;`"),
        (tearing("misaligned-8"), "under AMD's rules misaligned-8 can also reach"),
        (tearing("movdqu"), "if an access tears, movdqu can also reach `1:rax=0; 1:rbx=-1;`"),
        ("examples/ex86/MP+UC.litmus".into(), ""),
        (tearing("split-then-flag"), ""),
        ("examples/MP.litmus".into(), ""),
    ] {
        let ran = tso(&["run", &test]);
        assert!(ran.status == 0 && ran.out.contains(" Never "), "{ran:?}");
        assert!(ran.err.contains(warning) && ran.err.is_empty() == warning.is_empty(), "{ran:?}");
    }
    assert_eq!(tso(&["run", "--cpu", "intel", CLFLUSH]).err, "");
    let amd = tso(&["run", "--json", "--verify", "--cpu", "amd", CLFLUSH]).json().remove(0);
    assert_eq!([&amd["model"], &amd["cpu"], &amd["observation"]], ["ex86", "amd", "Sometimes"]);
}

#[test]
fn amds_clflush_persists_nothing_until_a_fence() {
    for (fence, observation) in [("nop", "Sometimes"), ("sfence", "Never")] {
        let test = format!(
            "X86_64 t\n{{}}\nP0; movl $1,(x); clflush (x); {fence}; movl $1,(y);
             crash exists (x=0 /\\ y=1)"
        );
        let ran = run_text(&["--json", "--engine", "both", "--cpu", "amd"], test);
        assert!(ran.status == 0 && ran.json()[0]["observation"] == observation, "{ran:?}");
    }
}

#[test]
fn a_load_that_may_pass_a_load_is_unknown() {
    for (between, status) in [("nop", 3), ("sfence", 3), ("lfence", 0), ("mfence", 0)] {
        let test = format!(
            "X86_64 t\nMT=x:WC\n{{}}\nP0|P1; movl $1,(x)|movl (y),%eax; sfence|{between};
             movl $1,(y)|movl (x),%ebx; exists (1:rax=1 /\\ 1:rbx=0)"
        );
        for engine in ["machine", "axiomatic"] {
            let ran = run_text(&["--cpu", "amd", "--engine", engine], &test);
            assert!(ran.status == status && ran.out.contains("States 3\n"), "{ran:?}");
            assert_eq!(ran.err.contains("WC load of P1 pass an earlier load"), status == 3);
        }
        assert_eq!(run_text(&[], &test).err.contains("t may have more states"), status == 3);
    }
}

#[test]
fn explain_says_which_rule_is_amds() {
    for (test, words) in [
        (CLFLUSH.into(), "orders only as CLFLUSHOPT does"),
        (tearing("split-load-order"), "P1's `movq (t+60),%rax` need not be atomic"),
        (tearing("split-then-flag"), "is forbidden under ex86 (amd)"),
    ] {
        let ran = tso(&["explain", "--cpu", "amd", &test]);
        let prose = ran.out.replace('\n', " ");
        assert!(ran.status == 0 && prose.contains(words), "{}", ran.out);
    }
}

#[test]
fn a_torn_execution_has_no_witness() {
    let ran = tso(&["run", "--verify", "--cpu", "amd", &tearing("split-load-order")]);
    assert!(ran.status == 0 && ran.err.contains("is not verified"), "{ran:?}");
}

#[test]
fn compare_has_a_column_for_each_vendor() {
    let ran = tso(&["compare", "--models", "tso,x86", "--cpu", "intel,amd", "--json", CLFLUSH]);
    assert_eq!(ran.json()[0]["difference"], "observation", "{ran:?}");
    assert!(ran.out.contains("\"amd\""), "{ran:?}");
}

#[test]
fn only_ex86_has_vendors() {
    for command in ["run", "explain", "compare"] {
        let ran = tso(&[command, "--model", "sc", "--cpu", "amd", CLFLUSH]);
        assert!(ran.status == 2 && ran.err.contains("same on every processor"), "{ran:?}");
    }
}

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
#[test]
fn this_processor_tears_no_more_than_its_vendor_says() {
    let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    let reports = tso(&["hw", "--json", "--iterations", "20k", TEARING]).json();
    assert_eq!(reports.len(), 10);
    for report in reports {
        let why = report["unknown"].as_str().unwrap_or_default();
        if !why.contains("number of processors") && !why.contains("lacks") {
            assert_eq!(report["verdict"], "consistent", "{report}");
            let other = if cpuinfo.contains("GenuineIntel") { "amd" } else { "intel" };
            assert!(report["cpu"].is_string() && report["cpu"] != other, "{report}");
        }
    }
}
