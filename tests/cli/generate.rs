//! `tso gen`.

use std::collections::HashSet;
use std::fs;

use crate::support::{shared, tso, tso_with_input, utf8};

fn observation(test: &str, model: &str) -> String {
    let report = tso_with_input(&["run", "--json", "--model", model, "-"], test).json().remove(0);
    report["observation"].as_str().unwrap().into()
}

#[test]
fn a_cycle_prints_its_test() {
    assert_eq!(
        tso(&["gen", "--cycle", "PodWR Fre PodWR Fre"]).out,
        r"X86_64 SB
Cycle=PodWR Fre PodWR Fre
{ }
 P0            | P1            ;
 movl $1,(x)   | movl $1,(y)   ;
 movl (y),%eax | movl (x),%eax ;
exists (0:rax=0 /\ 1:rax=0)
"
    );
}

#[test]
fn a_misspelt_edge_is_pointed_at() {
    let ran = tso(&["gen", "--cycle", "PodWR Fre MFencdWR Fre"]);
    assert!(ran.err.contains("--cycle:1:11") && ran.err.contains("mean `MFencedWR`"), "{ran:?}");
    assert_eq!((ran.status, ran.out.as_str()), (2, ""));
}

#[test]
fn a_folder_gets_files_and_an_index() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("new");
    assert_eq!(tso(&["gen", "--size", "4", "--critical", "--out", utf8(&out)]).status, 0);
    let reports = tso(&["run", "--json", utf8(&out.join("@all"))]).json();
    let allowed = reports.iter().filter(|report| report["observation"] == "Sometimes");
    let mut allowed: Vec<_> = allowed.map(|report| report["test"].as_str().unwrap()).collect();
    allowed.sort();
    assert_eq!(
        (reports.len(), &allowed[..]),
        (21, &["R", "R+mfence+po", "SB", "SB+mfence+po"][..])
    );
}

#[test]
fn the_ex86_family_has_thousands_of_distinct_tests() {
    let out = tso(&["gen", "--ex86"]).out;
    let names: HashSet<_> = out.lines().filter(|line| line.starts_with("X86_64")).collect();
    // What follows the name and the cycle.
    let bodies: HashSet<_> = out.split("\n\n").map(|test| test.splitn(3, '\n').nth(2)).collect();
    assert_eq!((names.len(), bodies.len()), (12_880, 12_880));
}

#[test]
fn distinguishing_tests_are_found() {
    let cases =
        [("sc", "tso", 4), ("tso", "cc", 4), ("tso", "tso-noforward", 5), ("tso", "ex86", 4)];
    for (first, second, edges) in cases {
        let test = tso(&["gen", "--distinguish", &format!("{first},{second}")]).out;
        assert_ne!(observation(&test, first), observation(&test, second), "{test}");
        let cycle = test.lines().find(|line| line.starts_with("Cycle=")).unwrap();
        assert_eq!(
            cycle["Cycle=".len()..].split(' ').filter(|word| word.len() > 2).count(),
            edges,
            "{test}"
        );
    }
}

#[test]
fn models_that_agree_so_far_are_not_called_equal() {
    let ran = tso(&["gen", "--distinguish", "tso,tso-noforward", "--size", "4"]);
    assert!(ran.status == 3 && ran.out.is_empty() && ran.err.contains("up to 4 edges"), "{ran:?}");
}

#[test]
#[ignore = "needs ../shared"]
fn the_corpus_s_cycles_give_tests_with_the_same_observations() {
    let scratch = tempfile::tempdir().unwrap();
    let mut originals = Vec::new();
    for folder in fs::read_dir(shared("corpus")).unwrap().map(|entry| entry.unwrap().path()) {
        if ["/rems-basic-", "/rems-relax-"].iter().any(|name| utf8(&folder).contains(name)) {
            originals.extend(tso(&["run", "--json", utf8(&folder)]).json());
        }
    }
    assert!(originals.len() > 2500);
    for (index, original) in originals.iter().enumerate() {
        let text = fs::read_to_string(original["file"].as_str().unwrap()).unwrap();
        let cycle = text.lines().find_map(|line| line.strip_prefix("Cycle=")).unwrap();
        let test = tso(&["gen", "--cycle", cycle]).out;
        fs::write(scratch.path().join(format!("{index:05}.litmus")), test).unwrap();
    }
    let ours = tso(&["run", "--json", utf8(scratch.path())]).json();
    assert_eq!(ours.len(), originals.len());
    for (ours, original) in ours.iter().zip(&originals) {
        assert_eq!(ours["observation"], original["observation"], "{}", original["file"]);
        let family = |test: &serde_json::Value| {
            test.as_str().unwrap().split(['p', 'm', 'r']).next().map(String::from)
        };
        assert_eq!(family(&ours["test"]), family(&original["test"]), "{}", original["file"]);
    }
}
