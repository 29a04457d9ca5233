//! `tso merge`: joins the results of a campaign's shards and machines.

use std::path::{Path, PathBuf};

use super::console::{self, Status};
use crate::campaign::{Campaign, Column, Merged, Record};
use crate::diagnostic::Diagnostic;
use crate::render::campaign::{Table, title};
use crate::source::{self, Source};

const EXAMPLE: &str = "\
Example:
  tso hw tests/ --shard 1/2 --results 1.jsonl
  tso hw tests/ --shard 2/2 --results 2.jsonl
  tso merge 1.jsonl 2.jsonl --html table.html";

/// More would bury the table.
const MOST_SHARDS_LISTED: usize = 20;

/// Join the results of `--shard K/N` runs into one table
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Merge {
    /// Files written by `--results`, or the output of `--shard K/N --json`
    #[arg(required = true, value_name = "RESULT")]
    files: Vec<PathBuf>,

    /// Also write the table as one HTML page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Print one JSON object a test
    #[arg(long)]
    json: bool,
}

impl Merge {
    pub fn run(&self) -> Status {
        let mut merged = Merged::default();
        let files = self.files.iter().enumerate();
        let mut status =
            files.map(|(number, path)| read(path, number, &mut merged)).max().unwrap_or_default();
        if merged.columns.is_empty() {
            return console::fail(&Diagnostic::error("there are no results to merge"));
        }
        let mut problems = Vec::new();
        for (campaign, column) in &merged.columns {
            let (missing, repeated) = (missing(campaign, column), self.repeated(column));
            let gaps = missing.into_iter().map(|gap| (gap, Status::Unknown));
            for (problem, weight) in
                gaps.chain(repeated.into_iter().map(|it| (it, Status::BadInput)))
            {
                problems.push(format!("{}: {problem}", title(campaign)));
                status = status.max(weight);
            }
            status =
                column.records().map(|record| record.stamp.ending.into()).fold(status, Status::max);
        }
        merged.columns.values_mut().for_each(Column::join_seeds);
        let table = Table::new(&merged, &problems);
        console::print(&if self.json { table.json() } else { table.text() });
        for problem in &problems {
            console::eprint(&console::rendered(&Diagnostic::warning(problem), &Source::default()));
        }
        match self.html.as_ref().map(|path| source::write_whole(path, table.html().as_bytes())) {
            Some(Err(error)) => console::fail(&error),
            _ => status,
        }
    }

    fn repeated(&self, column: &Column) -> Vec<String> {
        let describe = |(shard, files): (_, &std::collections::BTreeSet<usize>)| {
            let names: Vec<_> =
                files.iter().map(|&file| self.files[file].display().to_string()).collect();
            format!("shard {shard} is repeated, in {}; each test counts once", names.join(" and "))
        };
        column.repeated.iter().map(describe).collect()
    }
}

/// Keeps the records before the first bad line.
fn read(path: &Path, number: usize, merged: &mut Merged) -> Status {
    let source = match Source::read(path, Record::MAX_FILE_BYTES) {
        Ok(source) => source,
        Err(error) => return console::fail(&error),
    };
    let outcome =
        Record::read_all(&source.text).try_for_each(|it| it.map(|it| merged.add(number, it)));
    outcome.map_or_else(
        |error| super::batch::Reply::failure(&error, &source).print(),
        |()| Status::Answered,
    )
}

fn missing(campaign: &Campaign, column: &Column) -> Vec<String> {
    let missing = column.missing(campaign);
    let listed = missing.iter().take(MOST_SHARDS_LISTED).map(|(shard, &lacking)| {
        match shard.indices(campaign.tests).len() {
            all if all == lacking => format!("shard {shard} is missing"),
            all => format!("shard {shard} is unfinished: {lacking} of its {all} tests are missing"),
        }
    });
    let more = missing.len().saturating_sub(MOST_SHARDS_LISTED);
    listed
        .chain((more > 0).then(|| format!("{more} more shards are missing or unfinished")))
        .collect()
}
