//! The sampler as a full search's companion. It may run ahead on another core, but the search hears of
//! each thing only when it has earned the sampler that much work. So the answer is the same.

use std::sync::mpsc::sync_channel;
use std::thread::Scope;

use super::{SampleStop, Sampler};
use crate::check::guesses::Hints;

/// How many slices it may run ahead.
const LEAD: usize = 64;

/// What it has come to after one more slice.
pub(in crate::check) struct SampleProgress {
    pub work: u64,
    pub runs: u64,
    /// Once, when it has just learned all that it will.
    pub hints: Option<Hints>,
    pub stop: Option<SampleStop>,
}

impl Sampler<'_> {
    /// Nothing is done before the first item is asked for.
    pub fn accompany<'scope>(
        &'scope mut self,
        scope: Option<&'scope Scope<'scope, '_>>,
    ) -> Box<dyn Iterator<Item = SampleProgress> + 'scope> {
        let mut has_stopped = false;
        let mut slices = std::iter::from_fn(move || {
            let was_taught = self.is_taught;
            let stop = (!has_stopped).then(|| self.advance())?.err();
            has_stopped = stop.is_some();
            let hints = (self.is_taught && !was_taught).then(|| std::mem::take(&mut self.hints));
            Some(SampleProgress { work: self.work, runs: self.tally.runs, hints, stop })
        });
        let Some(scope) = scope else { return Box::new(slices) };
        let start = move || {
            let (sender, receiver) = sync_channel(LEAD);
            // If it cannot be started, the search goes on alone.
            let work = move || slices.try_for_each(|it| sender.send(it).map_err(drop));
            drop(std::thread::Builder::new().spawn_scoped(scope, work));
            receiver
        };
        Box::new(std::iter::once_with(start).flatten())
    }
}
