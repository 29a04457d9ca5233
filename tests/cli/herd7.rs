//! `tso herd7`, and the binary under the name `herd7`.

use std::fs;

use tempfile::TempDir;

use crate::support::{herd_tool, run_text, shared, states, tso, tso_with_input, utf8, without};

const SB: &str = "examples/SB.litmus";
const MP: &str = "examples/MP.litmus";

/// Files for flags to name.
struct Scratch(TempDir);

impl Scratch {
    fn new() -> Self {
        Scratch(tempfile::tempdir().unwrap())
    }

    fn file(&self, name: &str, text: &str) -> String {
        let path = self.0.path().join(name);
        fs::write(&path, text).unwrap();
        utf8(&path).into()
    }
}

/// The log without its times.
fn herd7(args: &[&str]) -> String {
    let ran = tso(&[&["herd7"], args].concat());
    assert_eq!(ran.status, 0, "{args:?}: {}", ran.err);
    without(&ran.out, &["Time"])
}

fn observations(args: &[&str]) -> Vec<String> {
    herd7(args)
        .lines()
        .filter_map(|line| line.strip_prefix("Observation "))
        .map(String::from)
        .collect()
}

#[test]
fn the_log_is_that_of_run() {
    assert_eq!(herd7(&[SB, "-q", MP]), without(&tso(&["run", SB, MP]).out, &["Time"]));
    let listed = tso_with_input(&["herd7"], format!("{SB}\r\n\n{MP}\n"));
    assert_eq!(without(&listed.out, &["Time"]), herd7(&[SB, MP]));
}

#[test]
#[cfg(unix)]
fn the_binary_answers_to_the_name_herd7() {
    let scratch = Scratch::new();
    let link = scratch.0.path().join("herd7");
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_tso"), &link).unwrap();
    let test = crate::support::project(SB);
    let output =
        std::process::Command::new(link).args(["-model", "sc.cat", utf8(&test)]).output().unwrap();
    assert_eq!(
        without(&String::from_utf8_lossy(&output.stdout), &["Time"]),
        herd7(&["-cat", "sc", SB])
    );
}

#[test]
fn models_on_disk_come_before_the_built_in_ones() {
    for model in ["x86tso.cat", "x86tso-mixed.cat", "tso.cat", "/absent/x86tso.cat"] {
        assert_eq!(observations(&["-model", model, SB]), ["SB Sometimes 1 3"]);
    }
    assert_eq!(observations(&["-model", "sc.cat", SB]), ["SB Never 0 3"]);
    let scratch = Scratch::new();
    scratch.file("sc.cat", "if \"mixed\" empty id end");
    let args = ["-model", "sc.cat", "-I", utf8(scratch.0.path()), SB];
    assert_eq!(observations(&args), ["SB Sometimes 1 3"]);
    assert_eq!(observations(&[&args[..], &["-variant", "mixed"]].concat()), ["SB Never 0 0"]);
}

#[test]
fn checks_can_be_skipped_by_herd7s_names() {
    assert_eq!(observations(&["-skipcheck", "atomic", MP]), ["MP Never 0 3"]);
    for flags in [
        &["-skipcheck", "external"][..],
        &["-model", "x86tso.cat", "-skipchecks", "a,tso"],
        &["-model", "sc.cat", "-skipcheck", "sc"],
        &["-model", "models/ex86.cat", "-through", "all"],
        &["-through", "invalid"],
    ] {
        assert_eq!(observations(&[flags, &[MP]].concat()), ["MP Sometimes 1 3"], "{flags:?}");
    }
}

#[test]
fn tables_select_and_change_tests() {
    let scratch = Scratch::new();
    let names = scratch.file("names", "# a comment\r\nMP and more\r\n");
    let foreign = scratch.file("foreign.litmus", "X86 foreign\n{}\nP0;\nVMCALL 1,2;");
    assert_eq!(observations(&["-names", &names, SB, &foreign, MP]), ["MP Never 0 3"]);
    assert_eq!(observations(&["-excl", &names, SB, MP]), ["SB Sometimes 1 3"]);

    let rename = scratch.file("rename", "SB new");
    let (kinds, conds) =
        (scratch.file("kinds", "new Forbid"), scratch.file("conds", "new \"exists (0:rax=1)\""));
    let log = herd7(&["-rename", &rename, "-kinds", &kinds, "-conds", &conds, SB]);
    let hash = herd7(&[SB]).lines().find(|line| line.starts_with("Hash=")).unwrap().to_owned();
    let expected = "Test new Forbidden\nStates 2\n0:rax=0;\n0:rax=1;\nNo\nWitnesses\nPositive: 2 Negative: 2\n\
        Condition ~exists (0:rax=1)\nObservation new Sometimes 2 2\n";
    assert_eq!(log, format!("{expected}{hash}\n\n"));
}

#[test]
fn a_name_is_answered_once() {
    let other = Scratch::new();
    let other = other.file("other.litmus", "X86 SB\n{}\nP0;\nMFENCE;");
    let ran = tso(&["herd7", SB, SB, &other]);
    assert_eq!(
        (ran.out.matches("Test SB").count(), ran.err.matches("a different test named SB").count()),
        (1, 1)
    );
}

#[test]
fn a_conf_file_holds_flags() {
    let scratch = Scratch::new();
    let test = "X86 t\n{int8_t y=-1; int t[2]={10,11};}\nP0;\nMOV EAX,$-2;\nexists 0:EAX=-2 /\\ y=26 /\\ t={10,11}";
    let (test, conf) = (
        scratch.file("t.litmus", test),
        scratch.file("my.cfg", "# mine\nmodel sc.cat\nhexa true\n"),
    );
    let log = herd7(&["-conf", &conf, &test, SB]);
    assert_eq!(states(&log), ["0:EAX=0xfffffffe; t={0xa,0xb}; [y]=0xff;"]);
    assert!(
        log.contains("exists (0:EAX=0xfffffffe /\\ [y]=0x1a /\\ t={0xa,0xb})")
            && log.contains("SB Never"),
        "{log}"
    );
}

#[test]
fn only_cat_files_unroll_loops() {
    let scratch = Scratch::new();
    let wait = scratch
        .file("wait.litmus", "X86 wait\n{}\nP0|P1;\nL: CMP [x],$0|MOV [x],1;\nJE L|;\nexists x=1");
    assert!(
        herd7(&["-unroll", "3", "-model", "models/tso.cat", &wait])
            .contains("\nLoop Ok\nWitnesses\nPositive: 4 ")
    );
    assert!(herd7(&["-unroll", "3", &wait]).contains("\nOk\n"));
}

#[test]
fn a_test_that_cannot_be_answered_is_left_out() {
    let ran = tso(&["herd7", "missing.litmus", SB]);
    assert!(ran.status == 2 && ran.out.contains("Test SB"));
    let ran = tso(&["herd7", "-exit", "true", "missing.litmus", SB, MP]);
    assert!(ran.status == 2 && ran.out.is_empty());
    let ran = tso(&["herd7", "-timeout", "0", "-model", "models/sc.cat", SB]);
    assert!(ran.status == 3 && ran.out.is_empty() && ran.err.contains("time limit"));
}

#[test]
fn pictures_go_into_a_file_for_each_test() {
    let scratch = Scratch::new();
    let folder = scratch.0.path().join("pictures");
    let draw = |flags: &[&str]| {
        herd7(&[flags, &["-o", utf8(&folder), SB]].concat());
        fs::read_to_string(folder.join("SB.dot")).unwrap()
    };
    for (show, count) in [("prop", 1), ("wit", 1), ("neg", 3), ("all", 4)] {
        assert_eq!(draw(&["-show", show, "-graph", "columns"]).matches("digraph").count(), count);
    }
    assert_eq!(draw(&["-show", "all", "-nshow", "2"]).matches("digraph").count(), 2);
    assert_eq!(draw(&["-show", "prop", "-model", "sc.cat"]), "");
    assert!(draw(&["-show", "prop"]).contains(">fr<"));
    let chosen = draw(&["-show", "prop", "-unshow", "fr", "-doshow", "fre"]);
    assert!(!chosen.contains(">fr<") && chosen.contains("n1 -> n2 [label=<fre>"), "{chosen}");

    let model = scratch.file("m.cat", "show po^-1 as back show absent, ext unshow ext");
    let shown = draw(&["-show", "all", "-model", &model]);
    assert!(shown.contains("n1 -> n0 [label=<back>") && !shown.contains("<ext>"), "{shown}");
    let misspelt = tso(&["herd7", "-show", "all", "-doshow", "fer", "-o", utf8(&folder), SB]);
    assert!(misspelt.err.contains("no relation `fer`"), "{}", misspelt.err);
}

#[test]
fn what_we_lack_is_refused_by_name() {
    let scratch = Scratch::new();
    let (conf, kinds) =
        (scratch.file("a.cfg", "hexa true\nfontsize 8"), scratch.file("kinds", "\nSB Maybe"));
    let endless = scratch.file("b.cfg", "conf b.cfg");
    for (flags, complaint) in [
        (&["-bell", "a.bell"][..], "lacks herd7's flag `-bell`"),
        (&["-variant", "vmsa"], "lacks herd7's `-variant vmsa`"),
        (&["-conf", &conf], "a.cfg:2:1"),
        (&["-kinds", &kinds], "`Maybe` is no kind of test"),
        (&["-I", utf8(scratch.0.path()), "-conf", &endless], "nest more than 8 deep"),
        (&["-hexa", "yes"], "takes `true` or `false`, not `yes`"),
        (&["-unroll"], "`-unroll` takes a number"),
    ] {
        let ran = tso(&[&["herd7", SB], flags].concat());
        assert!(
            ran.status == 2 && ran.out.is_empty() && ran.err.contains(complaint),
            "{}",
            ran.err
        );
    }
    for help in ["-help", "--help"] {
        assert!(herd7(&[help]).contains("Examples:"));
    }
}

#[test]
#[ignore = "needs ../shared and herdtools7"]
fn herd7s_tools_read_our_log() {
    let (scratch, folder) = (Scratch::new(), shared("corpus/rems-basic-3-thread"));
    let ours = scratch.file("ours.log", &tso(&["herd7", utf8(&folder.join("@all"))]).out);
    let compared = |log: &str| herd_tool("mcompare7", &[&ours, utf8(&folder.join(log))]);
    assert!(!compared("tso.log").contains("differences in"));
    assert!(compared("sc.log").contains("differences in: -3.SB "));
    assert_eq!(herd_tool("mcmp7", &[&ours, utf8(&folder.join("tso.log"))]), "");
    assert_eq!(herd_tool("msum7", &[&ours]).matches("\nHash=").count(), 100);
}

#[test]
fn a_name_is_cut_only_in_herd7_s_log_and_never_silently() {
    let scratch = Scratch::new();
    let test = scratch.file("odd.litmus", "X86 a*b:c\"about\"\n{}\nP0;\nMOV [x],1;\nexists x=1");
    assert!(tso(&["run", &test]).out.starts_with("Test a*b:c Allowed"));
    let ran = tso(&["herd7", &test]);
    assert!(ran.out.starts_with("Test a Allowed") && ran.err.contains("`a*b:c` is logged as `a`"));
    let ran = run_text(&[], "X86 my test\n{}\nP0;\nMOV [x],1;\nexists x=1");
    assert!(ran.status == 0 && ran.err.contains("the test's name is `my`"), "{ran:?}");
}

#[test]
fn speedcheck_lists_only_the_states_that_settle_the_condition() {
    let log = herd7(&["-speedcheck", "true", "examples/SB.litmus"]);
    assert!(log.contains("States 1\n0:rax=0; 1:rax=0;\nOk\n"), "{log}");
    let log = herd7(&["-speedcheck", "fast", "-model", "models/sc.cat", "examples/SB.litmus"]);
    assert!(log.contains("States 0\nNo\n"), "{log}");
}
