//! Saved traces.

use super::*;

#[test]
fn a_saved_finding_replays() {
    for (source, flags) in [
        (PETERSON, &[][..]),
        ("examples/programs/futex-unlock.c", &[]),
        ("examples/programs/pmem-append.c", &["--recover", "recover"]),
    ] {
        let built = Built::c(source, &["-O2"]);
        let file = built.scratch("trace.json");
        let found = built.check(&[flags, &["--save", &file]].concat());
        let replayed = built.check(&["--replay", &file]);
        assert!(found["trace"].is_object());
        assert_eq!(
            (&found["summary"], &found["trace"]),
            (&replayed["summary"], &replayed["trace"])
        );

        let other = Built::c(source, &["-O2", "-DFIX"]);
        assert_refused(&[utf8(&other.path), "--replay", &file], "was not saved from");
        let text = std::fs::read_to_string(&file).unwrap();
        for (damaged, why) in [
            (text.replace("\"version\":2", "\"version\":3"), "version 3"),
            (text.replace("{\"drain\":0}", "{\"drain\":9}"), "does not lead to its finding"),
            (text[..text.len() / 2].into(), "not a saved trace"),
        ] {
            std::fs::write(&file, damaged).unwrap();
            assert_refused(&[utf8(&built.path), "--replay", &file], why);
        }
    }
}

/// A sample names the code of the compiler and C library that made it, so it is given this build's.
/// Where those are the same, its very steps come back.
#[test]
fn traces_of_every_version_are_replayed() {
    let folders = ["traces-v1", "traces-v2"].map(|it| project("tests/samples").join(it));
    let files = folders.iter().flat_map(|folder| folder.read_dir().unwrap());
    let (scratch, mut count) = (tempfile::tempdir().unwrap(), 0);
    let copy = scratch.path().join("trace.json");
    let read =
        |path: &Path| serde_json::from_slice::<Value>(&std::fs::read(path).unwrap()).unwrap();
    for file in
        files.map(|entry| entry.unwrap().path()).chain([project("tests/samples/trace-v1.json")])
    {
        let mut sample = read(&file);
        let (program, options) =
            (sample["program"].as_str().unwrap().to_owned(), &sample["rerun"]["options"]);
        let mut flags = vec!["--save", utf8(&copy)];
        flags.extend(options["recover"].as_str().into_iter().flat_map(|it| ["--recover", it]));
        flags.push("--");
        flags
            .extend(options["arguments"].as_array().unwrap().iter().map(|it| it.as_str().unwrap()));
        check(&program, &flags);
        let code = read(&copy)["rerun"]["code"].take();
        let is_same_code = code == sample["rerun"]["code"];
        if !is_same_code && sample["version"] != 1 {
            assert_refused(&[&program, "--replay", utf8(&file)], "was not saved from");
            continue;
        }

        sample["rerun"]["code"] = code;
        std::fs::write(&copy, sample.to_string()).unwrap();
        let replayed = check(&program, &["--replay", utf8(&copy), "--save", utf8(&copy)]);
        let steps = |report: &Value| -> Vec<_> {
            let steps = report["trace"]["steps"].as_array().unwrap().iter();
            steps
                .map(|it| [&it["thread"], &it["kind"], &it["location"]["line"]].map(Value::clone))
                .collect()
        };
        // A later release may name a place more exactly, and tell more of the same execution.
        let [old, new] = [&sample, &replayed].map(|it| it["summary"].as_str().unwrap());
        assert!(new.starts_with(old.split('+').next().unwrap()), "{file:?}: {new}");
        assert_eq!(replayed["verdict"], sample["verdict"]);
        if is_same_code {
            let mut told = steps(&replayed).into_iter();
            for old in steps(&sample) {
                assert!(told.any(|it| it == old), "{file:?}: {old:?}");
            }
            assert_eq!(replayed["warnings"], sample["warnings"]);
        }
        assert_eq!(check(&program, &["--replay", utf8(&copy)])["trace"], replayed["trace"]);
        count += 1;
    }
    assert!(count >= 8);
}

#[test]
fn a_version_1_schedule_that_does_not_fit_is_searched_for() {
    let built = Built::c(PETERSON, &["-O0"]);
    let file = built.scratch("trace.json");
    built.check(&["--save", &file]);
    let read =
        |path: &Path| serde_json::from_slice::<Value>(&std::fs::read(path).unwrap()).unwrap();
    let mut sample = read(&project("tests/samples/traces-v1/peterson.json"));
    sample["rerun"]["code"] = read(Path::new(&file))["rerun"]["code"].take();
    std::fs::write(&file, sample.to_string()).unwrap();
    let replayed = built.check(&["--replay", &file]);
    assert_eq!(replayed["summary"], sample["summary"]);
    assert_says(&replayed["warnings"], "searched again");
}
