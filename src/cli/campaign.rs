//! `--shard` and `--results`, for the commands that answer a list of tests.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use super::batch::{self, Job, Reply};
use super::console::{self, Status};
use super::flags::Limits;
use super::inputs::Input;
use crate::budget;
use crate::campaign::{Campaign, Command, Ending, Journal, Record, Shard, Stamp, digest};
use crate::diagnostic::Diagnostic;
use crate::render::json;
use crate::source::{self, Source};

#[derive(clap::Args)]
#[command(next_help_heading = "Campaigns")]
pub(super) struct CampaignFlags {
    /// Answer only the Kth of N equal parts of the tests, counting from 1
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,

    /// Add each result to this file at once, for `tso merge`, and skip the tests that it has
    #[arg(long, value_name = "FILE")]
    results: Option<PathBuf>,
}

/// A command's part in a campaign.
pub(super) struct Batch<'a> {
    pub inputs: &'a [Input],
    pub jobs: usize,
    pub limits: &'a Limits,
    /// Whether replies are printed as JSON.
    pub json: bool,
    pub command: Command,
    pub model: String,
    pub machine: String,
    pub options: String,
}

impl From<Status> for Ending {
    fn from(status: Status) -> Self {
        match status {
            Status::Answered => Ending::Answered,
            Status::Unknown => Ending::Unknown,
            Status::Finding => Ending::Finding,
            Status::BadInput => Ending::BadInput,
        }
    }
}

impl From<Ending> for Status {
    fn from(ending: Ending) -> Self {
        match ending {
            Ending::Answered => Status::Answered,
            Ending::Unknown => Status::Unknown,
            Ending::Finding => Status::Finding,
            Ending::BadInput => Status::BadInput,
        }
    }
}

impl CampaignFlags {
    /// Whether each reply needs its `record`, even when the log is printed.
    pub fn wants_records(&self) -> bool {
        self.results.is_some()
    }

    /// As [`batch::each_test`], for this shard's tests that have no result yet.
    pub fn each_test(
        &self,
        batch: Batch,
        answer: impl Fn(Job) -> Result<Reply, Diagnostic> + Sync,
    ) -> Status {
        if self.shard().is_none() {
            return batch::each_test(batch.inputs, batch.jobs, batch.limits, answer);
        }
        self.each_test_of_shard(&batch, answer).unwrap_or_else(|error| console::fail(&error))
    }

    fn each_test_of_shard(
        &self,
        batch: &Batch,
        answer: impl Fn(Job) -> Result<Reply, Diagnostic> + Sync,
    ) -> Result<Status, Diagnostic> {
        // Shards agree on who answers what only if each of them sees the whole list.
        let paths = batch.inputs.iter().map(|input| input.as_deref().map_err(Diagnostic::clone));
        let paths = paths.collect::<Result<Vec<_>, _>>()?;
        let names =
            paths.iter().map(|path| path.file_name().unwrap_or_default().as_encoded_bytes());
        let sitting = self.sitting(Campaign {
            command: batch.command,
            model: batch.model.clone(),
            machine: batch.machine.clone(),
            options: batch.options.clone(),
            list: digest(&names.collect::<Vec<_>>().join(&0)),
            tests: paths.len(),
        })?;
        let (done, left) = sitting.resume(|index| text_digest(paths[index]));
        let status = batch::in_order(left.len(), batch.jobs, |at, steps| {
            let (path, budget) = (paths[left[at]], batch.limits.budget());
            let text = text_digest(path);
            let mut reply = batch::reply_to(path, budget.reporting_to(steps.clone()), &answer);
            let record = match reply.record.take() {
                _ if batch.json && !reply.out.is_empty() => reply.out.clone(),
                Some(record) => record,
                None => json::line(&serde_json::json!({ "test": path.display().to_string() })),
            };
            if let Some(line) = sitting.keep((left[at], text), &record, &mut reply)
                && batch.json
            {
                reply.out = line;
            }
            reply
        });
        Ok(done.iter().map(|record| record.stamp.ending.into()).fold(status, Status::max))
    }

    /// The shard to answer, if there is a campaign.
    pub fn shard(&self) -> Option<Shard> {
        self.shard.or(self.results.as_ref().map(|_| Shard::WHOLE))
    }

    pub fn sitting(&self, campaign: Campaign) -> Result<Sitting, Diagnostic> {
        let shard = self.shard.unwrap_or(Shard::WHOLE);
        let journal = self.results.as_deref().map(|path| Journal::open(path, &campaign, shard));
        Ok(Sitting { campaign, shard, journal: journal.transpose()? })
    }
}

/// A pipe can be read only once, so it has no digest.
fn text_digest(path: &Path) -> Option<String> {
    let path = Some(path).filter(|path| path.is_file() && *path != "-")?;
    Some(digest(Source::read(path, source::MAX_BYTES).ok()?.text.as_bytes()))
}

/// One go at a shard.
pub(super) struct Sitting {
    campaign: Campaign,
    shard: Shard,
    journal: Option<Journal>,
}

impl Sitting {
    /// The results that still hold, given each test's digest, and the indices of the other tests.
    pub fn resume(&self, text: impl Fn(usize) -> Option<String>) -> (Vec<&Record>, Vec<usize>) {
        let (mut done, mut left) = (Vec::new(), Vec::new());
        for index in self.shard.indices(self.campaign.tests) {
            let earlier = self.journal.as_ref().and_then(|journal| journal.earlier.get(&index));
            match earlier.filter(|record| !record.is_stale(&text(index))) {
                Some(record) => done.push(record),
                None => left.push(index),
            }
        }
        if !done.is_empty() {
            let (done, left) = (done.len(), left.len());
            console::eprint(&format!("resuming: {done} tests are done, and {left} are left\n"));
        }
        (done, left)
    }

    /// Adds the JSON of a reply to any results file, and returns it with its stamp.
    pub fn keep(
        &self,
        (index, text): (usize, Option<String>),
        record: &str,
        reply: &mut Reply,
    ) -> Option<String> {
        // An answer that Ctrl-C may have cut short is not final, so a later sitting repeats it.
        let is_sampled = self.campaign.command == Command::Test && reply.status == Status::Answered;
        if budget::interrupted() && (reply.status == Status::Unknown || is_sampled) {
            return None;
        }
        let (campaign, ending) = (self.campaign.clone(), reply.status.into());
        let line = Stamp { campaign, shard: self.shard, index, text, ending }.onto(record);
        if let Some(Err(error)) = self.journal.as_ref().map(|journal| journal.append(&line)) {
            // Going on would only waste the machine's time.
            budget::interruption().store(true, Relaxed);
            reply.err += &console::rendered(&error, &Source::default());
            reply.status = Status::BadInput;
        }
        Some(line)
    }
}
