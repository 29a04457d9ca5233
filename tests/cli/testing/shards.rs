//! Campaigns of tests.

use super::*;

fn shard(folder: &Path, shard: &str, flags: &[&str]) -> (Ran, String) {
    let file = utf8(&folder.join(shard.replace('/', "-of-"))).to_owned();
    (test(&LIBTEST, &[&["--shard", shard, "--results", &file], flags].concat()), file)
}

#[test]
fn tests_are_divided_merged_and_resumed() {
    let (folder, flags) = (scratch("shards"), ["--", "alone", "locked", "in_a_thread"]);
    let [(first, one), (second, two)] = ["1/2", "2/2"].map(|it| shard(&folder, it, &flags));
    assert_eq!((first.status, second.status), (1, 0));
    let merged = tso(&["merge", "--json", &one, &two]);
    let verdicts: Vec<_> =
        merged.json().iter().map(|it| it["results"][0]["verdict"].clone()).collect();
    assert_eq!(verdicts, ["ok", "ok", "violation"]);
    assert_eq!((merged.status, tso(&["merge", &two]).status), (1, 3));

    let whole = std::fs::read_to_string(&one).unwrap();
    let finding = whole.lines().find(|line| line.contains("in_a_thread")).unwrap();
    std::fs::write(&one, format!("{finding}\n")).unwrap();
    let (resumed, _) = shard(&folder, "1/2", &flags);
    assert_has(&resumed.err, "1 tests are done, and 1 are left");
    assert_has(&resumed.out, "2 tests: 1 violation, 1 without threads");
    assert_eq!(resumed.status, 1);
    assert_eq!(shard(&folder, "1/2", &["--", "alone"]).0.status, 2, "it is another campaign");
}

#[test]
fn the_seeds_of_one_test_are_divided() {
    let (folder, flags) =
        (scratch("seeds"), ["--json", "--filter", "stress", "--sample", "7", "--seed", "100"]);
    let [(first, one), (second, two)] = ["1/2", "2/2"].map(|it| shard(&folder, it, &flags));
    let seeds = |ran: &Ran| ["start", "end"].map(|it| ran.json()[0]["seeds"][it].as_u64().unwrap());
    assert_eq!((seeds(&first), seeds(&second)), ([100, 103], [103, 107]));
    let merged = tso(&["merge", "--json", &one, &two]).json();
    assert_eq!((merged.len(), &merged[0]["results"][0]["schedules"]), (1, &7.into()));
    assert_has(&tso(&["merge", &one, &two]).out, "tested: 7 runs");
}

#[test]
fn the_frozen_results_still_merge() {
    let merged = tso(&["merge", "tests/samples/test-results-v1.jsonl"]);
    assert_eq!(merged.status, 1, "{merged:?}");
    assert_has(&merged.out, "3 tests: 1 tested, 1 violation, 1 without threads");
}
