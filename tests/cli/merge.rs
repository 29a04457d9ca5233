//! `--shard`, `--results` and `tso merge`.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Ran, project, tso, tso_with_input, utf8};

const SAMPLE_PATH: &str = "tests/samples/results-v1.jsonl";
const SAMPLE: &str = include_str!("../samples/results-v1.jsonl");

/// A folder whose `tests` holds the 21 basic two-thread tests.
struct Campaign(TempDir);

impl Campaign {
    fn new() -> Self {
        let campaign = Campaign(tempfile::tempdir().unwrap());
        tso(&["gen", "--size", "4", "--critical", "--out", &campaign.path("tests")]);
        campaign
    }

    fn path(&self, name: &str) -> String {
        utf8(&self.0.path().join(name)).into()
    }

    fn run(&self, shard: &str, results: &str, flags: &[&str]) -> Ran {
        let (tests, results) = (self.path("tests"), self.path(results));
        tso(&[&["run", &tests, "--shard", shard, "--results", &results], flags].concat())
    }

    fn merge(&self, results: &[&str]) -> Ran {
        let paths: Vec<_> = results.iter().map(|name| self.path(name)).collect();
        tso(&["merge"].into_iter().chain(paths.iter().map(String::as_str)).collect::<Vec<_>>())
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }
}

fn answered(ran: &Ran) -> usize {
    ran.out.matches("Observation").count()
}

#[test]
fn shards_add_up_to_the_whole_and_gaps_and_repeats_are_noticed() {
    let campaign = Campaign::new();
    campaign.run("1/1", "whole", &[]);
    for (shard, name) in [("1/3", "a"), ("2/3", "b")] {
        assert_eq!(answered(&campaign.run(shard, name, &[])), 7);
    }
    let printed = tso(&["run", &campaign.path("tests"), "--shard", "3/3", "--json"]);
    fs::write(campaign.path("c"), printed.out).unwrap();

    let (whole, joined) = (campaign.merge(&["whole"]), campaign.merge(&["c", "a", "b"]));
    assert_eq!((joined.status, &joined.out, joined.err.as_str()), (0, &whole.out, ""));
    let gap = campaign.merge(&["a", "c"]);
    assert!(gap.status == 3 && gap.err.contains("shard 2/3 is missing"), "{gap:?}");
    let repeat = campaign.merge(&["a", "b", "c", "b"]);
    assert!(repeat.status == 2 && repeat.err.contains("shard 2/3 is repeated"), "{repeat:?}");
    assert_eq!(repeat.out, whole.out);
}

#[test]
fn a_run_resumes_wherever_it_was_killed() {
    let campaign = Campaign::new();
    campaign.run("1/1", "whole", &["--jobs", "1"]);
    let (whole, table) = (campaign.read("whole"), campaign.merge(&["whole"]).out);
    let line = whole.find('\n').unwrap();
    for (length, done) in
        [(0, 0), (5, 0), (line - 1, 0), (line, 1), (line + 1, 1), (line + 40, 1), (whole.len(), 21)]
    {
        fs::write(campaign.path("cut"), &whole[..length]).unwrap();
        assert_eq!(answered(&campaign.run("1/1", "cut", &[])), 21 - done, "{length}");
        let merged = campaign.merge(&["cut"]);
        assert_eq!(
            (merged.status, &merged.out, campaign.read("cut").lines().count()),
            (0, &table, 21)
        );
    }
}

#[test]
fn a_mended_or_edited_test_is_answered_again() {
    let campaign = Campaign::new();
    let (path, sb) = (campaign.path("tests/SB.litmus"), campaign.read("tests/SB.litmus"));
    fs::write(&path, "broken").unwrap();
    assert_eq!((campaign.run("1/1", "a", &[]).status, campaign.merge(&["a"]).status), (2, 2));
    for text in [sb.clone(), sb.replace("1:rax=0", "1:rax=1")] {
        fs::write(&path, text).unwrap();
        assert_eq!(answered(&campaign.run("1/1", "a", &[])), 1);
        assert_eq!(campaign.merge(&["a"]).status, 0);
    }
}

#[test]
fn a_resumed_run_remembers_its_findings() {
    let campaign = Campaign::new();
    assert_eq!([(); 2].map(|()| campaign.run("1/1", "a", &["--assert"]).status), [1, 1]);
}

#[test]
fn another_run_s_file_is_left_alone() {
    let campaign = Campaign::new();
    campaign.run("1/2", "a", &[]);
    fs::write(campaign.path("notes"), "my notes").unwrap();
    let cases = [
        ("2/2", "a", "x86", "--shard 1/2"),
        ("1/2", "a", "sc", "--model x86"),
        ("1/2", "notes", "x86", "not a campaign's"),
    ];
    for (shard, name, model, message) in cases {
        let before = campaign.read(name);
        let ran = campaign.run(shard, name, &["--model", model]);
        assert!(ran.status == 2 && ran.err.contains(message), "{ran:?}");
        assert_eq!(campaign.read(name), before);
    }
}

#[test]
fn the_frozen_sample_gives_its_table() {
    let ran = tso(&["merge", SAMPLE_PATH]);
    assert_eq!((ran.status, ran.out.as_str()), (1, include_str!("../samples/results-v1.txt")));
}

#[test]
fn the_order_of_keys_does_not_matter() {
    let sort = |line| serde_json::from_str::<serde_json::Value>(line).unwrap().to_string() + "\r\n";
    let sorted: String = SAMPLE.lines().map(sort).collect();
    assert_eq!(tso_with_input(&["merge", "-"], sorted).out, tso(&["merge", SAMPLE_PATH]).out);
}

#[test]
fn names_stay_text_in_html() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("table.html");
    tso_with_input(
        &["merge", "-", "--html", utf8(&page)],
        SAMPLE.replace("\"SB\"", "\"<script>&\""),
    );
    let page = fs::read_to_string(page).unwrap();
    assert!(page.contains("<td>&lt;script&gt;&amp;</td>") && !page.contains("<script>"));
}

#[test]
fn damaged_results_are_pointed_at() {
    let cases = [
        (SAMPLE.replacen("\"index\":1", "\"index\":99", 1), "has no test 99"),
        (SAMPLE.replacen("\"version\":1", "\"version\":2", 1), "another release"),
        (SAMPLE.replacen("\"shard\"", "shard", 1), "damaged result"),
        ("Test SB Allowed\n".into(), "--results FILE"),
        (String::new(), "no results"),
    ];
    for (text, message) in cases {
        let ran = tso_with_input(&["merge", "-"], text);
        assert!(ran.status == 2 && ran.err.contains(message), "{ran:?}");
    }
}

#[test]
#[ignore = "needs slurm-wlm, and root"]
fn a_slurm_job_array_is_cancelled_and_resumed() {
    let campaign = Campaign::new();
    let scenario = r#"set -eu
        submit() { sbatch --parsable --array=1-3 "$@" "$SCRIPT" 3 results hw --time 0.1 tests; }
        job=$(submit)
        until [[ -s results/1-of-3.jsonl || -s results/2-of-3.jsonl || -s results/3-of-3.jsonl ]]; do sleep 0.05; done
        scancel "$job"
        while [[ $(squeue --noheader) ]]; do sleep 0.1; done
        "$TSO" merge results/* >/dev/null || echo "incomplete: $?"
        submit --wait"#;
    let cluster = Command::new("timeout")
        .args(["120", utf8(&project("tools/local-slurm")), "bash", "-c", scenario])
        .env("SCRIPT", project("tools/slurm-campaign"))
        .env("TSO", env!("CARGO_BIN_EXE_tso"))
        .current_dir(&campaign.0)
        .output()
        .unwrap();
    assert!(
        cluster.status.success() && cluster.stdout.starts_with(b"incomplete: 3"),
        "{cluster:?}"
    );
    let merged =
        campaign.merge(&["results/1-of-3.jsonl", "results/2-of-3.jsonl", "results/3-of-3.jsonl"]);
    assert!(merged.status == 0 && merged.out.contains("21 of 21 tests"), "{merged:?}");
}
