//! What an installed `tso` offers without a checkout: help, examples and the library.

use tso::{Litmus, Observation, Options};

use crate::support::{run_text, tso, utf8, without};

#[test]
fn every_command_has_an_example_a_manual_page_and_completions() {
    let help = tso(&["--help"]).out;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands = listed.map_while(|line| line.split_whitespace().next());
    let commands: Vec<_> = commands.filter(|&name| name != "help").collect();
    assert!(commands.len() >= 12 && help.contains("Example"), "{help}");
    let completions = tso(&["completions", "fish"]).out;
    for name in commands {
        let described = format!("\n  {name} ");
        assert!(
            help.split(&described).nth(1).unwrap().lines().next().unwrap().len() > 20,
            "{name}"
        );
        assert!(tso(&["help", name]).out.contains("Example"), "{name}");
        assert!(tso(&[name, "--help"]).out.contains("Example"), "{name}");
        assert!(tso(&["man", name]).out.contains(&format!(".TH tso-{name} 1")), "{name}");
        assert!(completions.contains(&format!("-a \"{name}\"")), "{name}");
    }
    assert!(tso(&["man", "rnu"]).err.contains("did you mean `run`?"));
}

#[test]
fn the_papers_examples_are_built_in() {
    assert!(tso(&["examples"]).out.lines().any(|line| line.starts_with("pex86/slide4 ")));
    assert!(run_text(&[], tso(&["examples", "n6"]).out).out.contains("Observation n6 Sometimes"));
    assert_eq!(tso(&["examples", "n66"]).status, 2);

    let folder = tempfile::tempdir().unwrap();
    assert_eq!(tso(&["examples", "--out", utf8(folder.path())]).status, 0);
    let log = |tests| without(&tso(&["run", tests]).out, &["Time"]);
    assert_eq!(log(utf8(&folder.path().join("tso"))), log("examples/tso"));
}

#[test]
fn the_library_answers_as_the_command_does() {
    let test = Litmus::read("examples/tso/n6.litmus").unwrap();
    let outcomes = test.run(&Options::new()).unwrap();
    let log = tso(&["run", "examples/tso/n6.litmus"]).out;
    assert_eq!(without(&outcomes.to_string(), &["Time"]), without(&log, &["Time"]));
    assert_eq!((outcomes.holds(), outcomes.states().count()), (Some(true), 5));
    let explained = tso(&["explain", "examples/tso/n6.litmus"]).out;
    assert_eq!(test.explain(&Options::new()).unwrap().to_string(), explained);
    let own_model = test.run(&Options::new().model("models/sc.cat")).unwrap();
    assert_eq!(own_model.observation(), Observation::Never);
}

#[test]
fn the_library_tells_errors_from_unknown_answers() {
    let error = Litmus::parse("X86 t\n{}\nP0;\nMVO [x],1;").unwrap_err();
    assert_eq!((error.message(), error.position()), ("unknown instruction `mvo`", Some((4, 1))));
    let endless = Litmus::parse("X86 t\n{}\nP0;\nL: LOCK INC [x];\nJMP L;").unwrap();
    let outcomes = endless.run(&Options::new().max_memory(1 << 20)).unwrap();
    assert_eq!((outcomes.holds(), outcomes.observation()), (None, Observation::Unknown));
    assert!(outcomes.warnings().any(|warning| warning.contains("memory limit")));
}
