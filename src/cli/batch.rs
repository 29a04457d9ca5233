//! Answers many tests in parallel, and prints the replies in the order of the tests.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};

use super::console::{self, Status};
use super::flags::Limits;
use super::inputs::Input;
use crate::budget::{self, Budget};
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::source::{self, Source};

/// Replies wait at most this long to be printed.
const TICK: Duration = Duration::from_millis(100);
/// Work that ends sooner needs no progress bar.
const PATIENCE: Duration = Duration::from_millis(700);
const OUTPUT_CHUNK: usize = 1 << 16;
/// More warnings about one test would only bury the first.
const MAX_WARNINGS: usize = 20;

/// What to print for one test.
#[derive(Default)]
pub(super) struct Reply {
    pub out: String,
    pub err: String,
    pub status: Status,
    /// The answer as JSON, for a campaign's results file.
    pub record: Option<String>,
}

impl Reply {
    pub fn new(out: String, status: Status) -> Self {
        Reply { out, err: String::new(), status, record: None }
    }

    pub fn failure(error: &Diagnostic, source: &Source) -> Self {
        Reply {
            err: console::rendered(error, source),
            ..Reply::new(String::new(), Status::BadInput)
        }
    }

    pub fn print(self) -> Status {
        console::eprint(&self.err);
        console::print(&self.out);
        self.status
    }
}

/// A test that has been read and assembled.
pub(super) struct Job<'a> {
    pub source: &'a Source,
    pub program: &'a Program,
    pub budget: Budget,
    /// Reported before the reply.
    pub warnings: &'a mut Vec<Diagnostic>,
}

/// Reads the test at `path` and answers it, with every diagnostic in the reply.
pub(super) fn reply_to(
    path: &Path,
    budget: Budget,
    answer: impl FnOnce(Job) -> Result<Reply, Diagnostic>,
) -> Reply {
    match Source::read(path, source::MAX_BYTES) {
        Ok(source) => reply_to_source(&source, budget, answer),
        Err(error) => Reply::failure(&error, &Source::default()),
    }
}

pub(super) fn reply_to_source(
    source: &Source,
    budget: Budget,
    answer: impl FnOnce(Job) -> Result<Reply, Diagnostic>,
) -> Reply {
    let mut warnings = Vec::new();
    let mut reply = Program::read(source, &mut warnings)
        .and_then(|program| {
            answer(Job { source, program: &program, budget, warnings: &mut warnings })
        })
        .unwrap_or_else(|error| Reply::failure(&error, source));
    // The last ones are about the answer, and matter most.
    let shown = &warnings[warnings.len().saturating_sub(MAX_WARNINGS)..];
    reply
        .err
        .insert_str(0, &shown.iter().map(|it| console::rendered(it, source)).collect::<String>());
    reply
}

/// Answers each of `inputs` on one of `jobs` threads.
pub(super) fn each_test(
    inputs: &[Input],
    jobs: usize,
    limits: &Limits,
    answer: impl Fn(Job) -> Result<Reply, Diagnostic> + Sync,
) -> Status {
    each_input(inputs, jobs, limits, |_, path, budget| reply_to(path, budget, &answer))
}

/// The same for a `reply` that takes an input's index, path and budget.
pub(super) fn each_input(
    inputs: &[Input],
    jobs: usize,
    limits: &Limits,
    reply: impl Fn(usize, &Path, Budget) -> Reply + Sync,
) -> Status {
    in_order(inputs.len(), jobs, |index, steps| match &inputs[index] {
        Ok(path) => reply(index, path, limits.budget().reporting_to(steps.clone())),
        Err(error) => Reply::failure(error, &Source::default()),
    })
}

/// Prints `reply(0)` to `reply(count - 1)`. `reply` may count its steps for the progress bar.
pub(super) fn in_order(
    count: usize,
    jobs: usize,
    reply: impl Fn(usize, &Arc<AtomicU64>) -> Reply + Sync,
) -> Status {
    console::catch_interrupts();
    let (next, steps, printer) = (AtomicUsize::new(0), Arc::default(), Mutex::<Printer>::default());
    let locked = || printer.lock().unwrap_or_else(PoisonError::into_inner);
    let work = || {
        while !budget::interrupted()
            && let Some(index) = Some(next.fetch_add(1, Relaxed)).filter(|&index| index < count)
        {
            let reply = reply(index, &steps);
            locked().accept(index, reply);
        }
    };
    thread::scope(|scope| {
        let (working, ended) = mpsc::channel::<()>();
        let (started, steps) = (Instant::now(), &steps);
        let tick = move || {
            while ended.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout) {
                locked().tick(started.elapsed() > PATIENCE, count, steps.load(Relaxed));
            }
        };
        // A thread that cannot be started only costs speed, or the progress bar.
        if count > 1 || io::stderr().is_terminal() {
            let _ = thread::Builder::new().spawn_scoped(scope, tick);
        }
        for _ in 1..jobs.min(count) {
            let working = working.clone();
            let _ = thread::Builder::new().stack_size(8 << 20).spawn_scoped(scope, move || {
                work();
                drop(working);
            });
        }
        work();
    });
    locked().finish(count)
}

#[derive(Default)]
struct Printer {
    printed: usize,
    /// Replies that came before their turn.
    early: BTreeMap<usize, Reply>,
    out: String,
    status: Status,
    bar: Option<ProgressBar>,
}

impl Printer {
    fn accept(&mut self, index: usize, reply: Reply) {
        self.early.insert(index, reply);
        while let Some(reply) = self.early.remove(&self.printed) {
            self.printed += 1;
            self.status = self.status.max(reply.status);
            if !reply.err.is_empty() {
                self.flush();
                self.around_bar(|| console::eprint(&reply.err));
            }
            if self.out.len() + reply.out.len() < OUTPUT_CHUNK {
                self.out.push_str(&reply.out);
            } else {
                self.flush();
                self.around_bar(|| console::print(&reply.out));
            }
        }
    }

    fn around_bar(&self, print: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    fn flush(&mut self) {
        if !self.out.is_empty() {
            self.around_bar(|| console::print(&self.out));
            self.out.clear();
        }
    }

    /// The bar draws itself only on a terminal.
    fn tick(&mut self, show_bar: bool, count: usize, steps: u64) {
        self.flush();
        if show_bar {
            let bar = self.bar.get_or_insert_with(|| {
                let style = ProgressStyle::with_template(
                    "{spinner} [{bar:30}] {pos}/{len} tests, {msg}, {elapsed}",
                );
                let style = style.expect("the template is valid").progress_chars("=> ");
                ProgressBar::new(count as u64).with_style(style).with_elapsed(PATIENCE)
            });
            bar.set_message(format!("{} steps", HumanCount(steps)));
            bar.set_position((self.printed + self.early.len()) as u64);
            bar.tick();
        }
    }

    fn finish(&mut self, count: usize) -> Status {
        self.bar.take().inspect(|bar| bar.finish_and_clear());
        self.flush();
        if self.printed == count {
            return self.status;
        }
        let left =
            format!("interrupted, with {} of {count} tests unanswered", count - self.printed);
        console::eprint(&console::rendered(&Diagnostic::warning(left), &Source::default()));
        self.status.max(Status::Unknown)
    }
}
