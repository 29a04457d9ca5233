//! `--shard` and `--results`, for the commands that answer a list of tests.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use super::batch::{self, Job, Reply};
use super::console::{self, Status};
use super::flags::Limits;
use super::inputs::Input;
use crate::budget::{self, Budget};
use crate::campaign::{Campaign, Command, Ending, Journal, Shard, Stamp, digest};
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
        if self.shard.is_none() && self.results.is_none() {
            return batch::each_test(batch.inputs, batch.jobs, batch.limits, answer);
        }
        match Sitting::new(self, &batch) {
            Ok(sitting) => sitting.run(answer),
            Err(error) => console::fail(&error),
        }
    }
}

/// One go at a shard.
struct Sitting<'a> {
    batch: &'a Batch<'a>,
    paths: Vec<&'a Path>,
    campaign: Campaign,
    shard: Shard,
    journal: Option<Journal>,
}

impl<'a> Sitting<'a> {
    fn new(flags: &CampaignFlags, batch: &'a Batch) -> Result<Self, Diagnostic> {
        // Shards agree on who answers what only if each of them sees the whole list.
        let paths = batch.inputs.iter().map(|input| input.as_deref().map_err(Diagnostic::clone));
        let paths = paths.collect::<Result<Vec<_>, _>>()?;
        let names =
            paths.iter().map(|path| path.file_name().unwrap_or_default().as_encoded_bytes());
        let campaign = Campaign {
            command: batch.command,
            model: batch.model.clone(),
            machine: batch.machine.clone(),
            options: batch.options.clone(),
            list: digest(&names.collect::<Vec<_>>().join(&0)),
            tests: paths.len(),
        };
        let shard = flags.shard.unwrap_or(Shard::WHOLE);
        let journal = flags.results.as_deref().map(|path| Journal::open(path, &campaign, shard));
        Ok(Sitting { batch, paths, campaign, shard, journal: journal.transpose()? })
    }

    fn run(&self, answer: impl Fn(Job) -> Result<Reply, Diagnostic> + Sync) -> Status {
        let (mut left, mut endings) = (Vec::new(), Vec::new());
        for index in self.shard.indices(self.paths.len()) {
            let earlier = self.journal.as_ref().and_then(|journal| journal.earlier.get(&index));
            match earlier.filter(|record| !record.is_stale(&self.text_digest(index))) {
                Some(record) => endings.push(record.stamp.ending),
                None => left.push(index),
            }
        }
        if !endings.is_empty() {
            console::eprint(&format!(
                "resuming: {} tests are done, and {} are left\n",
                endings.len(),
                left.len()
            ));
        }
        let status = batch::in_order(left.len(), self.batch.jobs, |at, steps| {
            self.reply(left[at], self.batch.limits.budget().reporting_to(steps.clone()), &answer)
        });
        endings.into_iter().map(Status::from).fold(status, Status::max)
    }

    /// A pipe can be read only once, so it has no digest.
    fn text_digest(&self, index: usize) -> Option<String> {
        let path = Some(self.paths[index]).filter(|path| path.is_file() && *path != "-")?;
        Some(digest(Source::read(path, source::MAX_BYTES).ok()?.text.as_bytes()))
    }

    fn reply(
        &self,
        index: usize,
        budget: Budget,
        answer: impl FnOnce(Job) -> Result<Reply, Diagnostic>,
    ) -> Reply {
        let (path, text) = (self.paths[index], self.text_digest(index));
        let mut reply = batch::reply_to(path, budget, answer);
        // An answer that Ctrl-C may have cut short is not final, so a later sitting repeats it.
        if budget::interrupted() && reply.status == Status::Unknown {
            return reply;
        }
        let (campaign, ending) = (self.campaign.clone(), reply.status.into());
        let stamp = Stamp { campaign, shard: self.shard, index, text, ending };
        let line = stamp.onto(&match &reply.record {
            _ if self.batch.json && !reply.out.is_empty() => reply.out.clone(),
            Some(record) => record.clone(),
            None => json::line(&serde_json::json!({ "test": path.display().to_string() })),
        });
        if let Some(Err(error)) = self.journal.as_ref().map(|journal| journal.append(&line)) {
            // Going on would only waste the machine's time.
            budget::interruption().store(true, Relaxed);
            reply.err += &console::rendered(&error, &Source::default());
            reply.status = Status::BadInput;
        }
        if self.batch.json {
            reply.out = line;
        }
        reply
    }
}
