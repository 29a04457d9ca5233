//! `tso gen`.

use std::collections::HashSet;
use std::fs;

use crate::support::{herd_tool, shared, tso, tso_with_input, utf8};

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

fn cycles(tests: &str) -> HashSet<String> {
    tests.lines().filter_map(|line| line.strip_prefix("Cycle=")).map(String::from).collect()
}

#[test]
fn a_configuration_file_means_what_the_flags_do() {
    let conf = "# SB\r\n-arch X86\r\n-name X\r\n-safe Fre\r\n-relax  [Rfi, PodRR] PodWR\r\n-size 4";
    let ran = tso_with_input(&["gen", "--conf", "-"], conf);
    let flags =
        ["--size", "4", "--safe", "Fre", "--relax", "[Rfi,PodRR],PodWR", "--dialect", "X86"];
    assert_eq!(ran.out, tso(&[&["gen"], &flags[..]].concat()).out);
    assert_eq!((cycles(&ran.out).len(), ran.err.as_str()), (2, ""));
    assert_eq!(cycles(&tso_with_input(&["gen", "--conf", "-", "--mix"], conf).out).len(), 3);
    for (line, message) in [
        ("-safe Fre,[Rfi", "<stdin>:2:11"),
        ("-sise 4", "mean `-size`"),
        ("-arch PPC", "takes X86 or X86_64"),
        ("", "no `-safe` or `-relax`"),
    ] {
        let ran = tso_with_input(&["gen", "--conf", "-"], format!("-size 4\n{line}"));
        assert!(ran.status == 2 && ran.err.contains(message), "{ran:?}");
    }
}

#[test]
fn accesses_may_differ_in_size_and_be_misaligned() {
    let test = tso(&["gen", "--cycle", "h0 Rfi w0 PodRR h2 Fre h2 Rfi w0 PodRR h0 Fre"]).out;
    assert!(test.contains("movw $257,(x)") && test.contains("movw 2(%r"), "{test}");
    assert_eq!([observation(&test, "sc"), observation(&test, "tso")], ["Never", "Sometimes"]);
    // Each location has one of seven overlapping pairs, and the threads can change places.
    for flag in ["--mixed", "--misaligned"] {
        assert_eq!(cycles(&tso(&["gen", "--cycle", "PodWR Fre PodWR Fre", flag]).out).len(), 28);
    }
    assert!(
        tso(&["gen", "--size", "4", "--accesses", "h0", "--dialect", "X86"]).err.contains("X86_64")
    );
}

#[test]
#[ignore = "needs herdtools7"]
fn every_test_of_diy7_is_written() {
    let configurations = [
        "-safe Pod**,Rfe,Fre,Coe,[Rfi,PodRR],MFencedWR -size 5",
        "-safe Pod**,Rfe,Fre,Coe,[Rfi,PodR*] -size 6 -nprocs 3",
        "-safe Rfe,Fre,Wse,PodR*,PodWW -relax PodWR,[Rfi,PodRR] -mix true -mode critical -size 5",
        "-safe Rfe,Fre,Wse,PodR*,PodWW,FencedWR -relax PodWR,[Rfi,PodRR] -size 5 -exact",
        "-safe PosR*,PodR*,PodWW,Rfe,Wse,Fre -relax Rfi,[PosWR,PodRR] -ins 3 -size 5",
        "-safe [PodWW,Coi],[Fri,Rfi],PodR*,Fre,Rfe,Coe -size 5",
        "-safe [Rmw,PodWR],Fre,Rfe,PodR*,PodWW -size 5",
        "-safe [PodWR,Fre],[Rfe,PodRR],Fre,PodWW -size 3",
        "-safe [MFencedWW,Rfe],[Rfe,MFencedR*],Pod**,Fre,Coe -size 4 -nprocs 3 -eprocs",
        "-safe PodWRANa,[Rfi,PodRR],Fre,FreNaA -size 4",
        "-safe [A,PodWR],[NT,PodWW],PodWR,Fre,Coe -size 4",
        "-safe [Rfi,PodRR],Fre,h0,w0 -size 4 -variant Mixed",
        "-safe [PosWW,PodWR],Fre,Coe,Coi,[MFencedWW,Rfi],PodR* -size 5 -mode free -nprocs 2",
        "-safe [SFencedWW,Rfi],[LFencedRR,Fre],PodR*,Rfe,Fre,Coe -size 5",
    ];
    for options in configurations {
        let folder = tempfile::tempdir().unwrap();
        let arguments = ["-arch", "X86_64", "-o", utf8(folder.path())].into_iter();
        herd_tool("diy7", &Vec::from_iter(arguments.chain(options.split(' '))));
        let files = folder.path().read_dir().unwrap().map(|file| file.unwrap().path());
        let theirs = cycles(&files.map(|it| fs::read_to_string(it).unwrap()).collect::<String>());
        let ours =
            cycles(&tso_with_input(&["gen", "--conf", "-"], options.replace(" -", "\n-")).out);
        assert!(!theirs.is_empty(), "{options}");
        for cycle in theirs {
            let in_our_words = cycles(&tso(&["gen", "--cycle", &cycle]).out);
            assert!(in_our_words.len() == 1 && in_our_words.is_subset(&ours), "{options}: {cycle}");
        }
    }
}
