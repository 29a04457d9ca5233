//! What the targets in `fuzz/` run. Each panics only if tso is at fault.

use std::io::Write;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use crate::analysis::witness;
use crate::budget::Budget;
use crate::campaign::{Merged, Record};
use crate::cat;
use crate::check::{self, Executable, Saved};
use crate::diagnostic::Diagnostic;
use crate::execution::witness::Witness;
use crate::hardware::kernel::Log;
use crate::history::{Consistency, Histories, Undecided, Validity};
use crate::program::{Outcomes, Program};
use crate::render::campaign::Table;
use crate::render::histogram::Trial;
use crate::render::history::HistoryReport;
use crate::render::picture::Graph;
use crate::render::{self, log};
use crate::run::{self, Model, Settings};
use crate::source::Source;
use crate::verify::{Judgement, WitnessVerdict};

fn briefly() -> Budget {
    Budget::new(Some(Duration::from_millis(20)), Some(64 << 20))
}

fn show(diagnostics: &[Diagnostic], source: &Source) {
    diagnostics.iter().for_each(|it| drop(it.render(&source.name, &source.text, false)));
}

/// Answers briefly, and renders whatever comes of it.
fn answer(source: &Source, program: &Program, model: Model) -> Option<Outcomes> {
    let mut diagnostics = Vec::new();
    let answer = run::answer(
        program,
        &Settings { model, ..Settings::default() },
        &briefly(),
        &mut diagnostics,
    );
    let answer = answer.map_err(|error| diagnostics.push(error)).ok();
    show(&diagnostics, source);
    answer.map(|it| it.outcomes).inspect(|it| drop(log::block(source, program, it, Duration::ZERO)))
}

/// Reads a litmus test. One that is accepted must print as the same code, and get the same states
/// from the built-in Ex86 as from its cat file.
pub fn litmus(bytes: &[u8]) {
    let (source, mut diagnostics) = (Source::new("test.litmus", bytes), Vec::new());
    let program = Program::read(&source, &mut diagnostics).map_err(|error| diagnostics.push(error));
    show(&diagnostics, &source);
    let Ok(program) = program else { return };

    let printed = program.test.to_string();
    let again =
        Program::read(&Source::new("printed", printed.as_str()), &mut Vec::new()).expect(&printed);
    assert!(
        again.threads.iter().map(|it| &it.code).eq(program.threads.iter().map(|it| &it.code)),
        "{printed}"
    );

    static IN_CAT: LazyLock<Model> = LazyLock::new(|| {
        Model::Cat(
            cat::Model::new("ex86.cat", cat::EX86, &cat::Options::default())
                .expect("our file")
                .into(),
        )
    });
    let complete = |model| answer(&source, &program, model).filter(|it| it.cutoff.is_none());
    if let [Some(built_in), Some(in_cat)] = [Model::X86, IN_CAT.clone()].map(complete) {
        assert_eq!(built_in.states, in_cat.states, "{printed}");
    }
}

/// Reads a cat model. One that is accepted must judge a test alike, compiled or interpreted.
pub fn cat(bytes: &[u8]) {
    const TEST: &str =
        "X86 test\n{}\nP0|P1;\nMOV [x],1|XCHG [x],EAX;\nMFENCE|;\nMOV EAX,[x]|;\nexists x=1";
    let text = Source::new("", bytes).text;
    let read = || cat::Model::new("model.cat", &text, &cat::Options::default());
    let (compiled, plain) = match (read(), read()) {
        (Ok(compiled), Ok(again)) => (compiled, again.plain()),
        (Err(complaint), _) | (_, Err(complaint)) => {
            return show(&[*complaint.diagnostic], &complaint.source);
        }
    };
    compiled.warnings.iter().for_each(|it| show(&[(*it.diagnostic).clone()], &it.source));
    let source = Source::new("test.litmus", TEST);
    let program = Program::read(&source, &mut Vec::new()).expect("our test");
    let complete = |model: cat::Model| {
        answer(&source, &program, Model::Cat(model.into())).filter(|it| it.cutoff.is_none())
    };
    if let [Some(compiled), Some(plain)] = [compiled, plain].map(complete) {
        assert_eq!(compiled, plain);
    }
}

/// Reads witnesses. Each must print as itself, and a valid one must have a machine path.
pub fn witness(bytes: &[u8]) {
    let source = Source::new("witness.json", bytes);
    for entry in Witness::read_all(&source.text).take(20) {
        let Ok((_, witness)) = entry.map_err(|error| show(&[error], &source)) else { continue };
        let printed = witness.to_json_line();
        let (_, again) = Witness::read_all(&printed).next().expect(&printed).expect(&printed);
        assert_eq!(again.to_json_line(), printed);

        let judgement = Judgement::of(&witness, None);
        drop(judgement.to_string());
        if judgement.verdict == WitnessVerdict::Valid {
            let structure = &witness.event_structure;
            let path = witness::Path::from_witness(structure, &witness.execution_witness);
            render::path::labels(structure, &path.expect("Theorem 4"));
        }
    }
}

/// Reads histories. An order that is found must replay, and a conflict must be shown.
pub fn history(bytes: &[u8]) {
    let source = Source::new("run.axe", bytes);
    for recorded in Histories::of(&source.text).take(20) {
        let Ok(history) = &recorded.history.map_err(|error| show(&[error], &source)) else {
            continue;
        };
        for model in [Consistency::Tso, Consistency::Sc] {
            let (validity, line, name) = (&history.check(model, &briefly()), 1, recorded.name);
            assert!(!matches!(validity, Validity::Unknown(Undecided::NotReplayed)));
            let report =
                HistoryReport { file: "", line, name, history, model, validity, with_order: true };
            drop((report.text(), report.json()));
            if let Validity::Invalid(refutation) = validity {
                drop(Graph::of_refutation(refutation, String::new()).map(|graph| graph.svg()));
            }
        }
    }
}

/// `fuzz/seeds/small.c`, compiled.
static SMALL: LazyLock<Executable> = LazyLock::new(|| {
    let compiler_flags = ["-nostdlib", "-static"].map(String::from).into();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds/small.c");
    Executable::prepare(&source, &check::CheckOptions { compiler_flags, ..Default::default() })
        .expect("our program")
});

fn show_report(saved: &Saved) {
    for in_full in [false, true] {
        render::check::text(&saved.report, in_full);
    }
    drop(render::picture::finding_svg(&saved.report, false));
}

/// Reads a saved trace, shows it, and replays it on the program that the seed came from.
pub fn trace(bytes: &[u8]) {
    let source = Source::new("trace.json", bytes);
    let replayed = Saved::parse(&source)
        .inspect(show_report)
        .and_then(|saved| check::replay(&SMALL.path, &saved, &briefly()));
    replayed.map_or_else(|error| show(&[error], &source), |saved| show_report(&saved));
}

/// Loads an executable and checks it. Whatever is reported must read back.
pub fn elf(bytes: &[u8]) {
    let mut file = tempfile::NamedTempFile::new().expect("a temporary file");
    file.write_all(bytes).expect("room for it");
    match check::check(file.path(), &check::CheckOptions::default(), &briefly()) {
        Ok(saved) => show_report(&Saved::parse(&Source::new("", saved.to_json())).expect("ours")),
        Err(error) => show(&[error], &Source::default()),
    }
}

/// Reads a results file, and makes each kind of table.
pub fn results(bytes: &[u8]) {
    let (source, mut merged) = (Source::new("results.jsonl", bytes), Merged::default());
    for (line, record) in Record::read_all(&source.text).enumerate() {
        record.map_or_else(|error| show(&[error], &source), |record| merged.add(line / 4, record));
    }
    for (campaign, column) in &merged.columns {
        for (shard, lacking) in column.missing(campaign) {
            assert!(lacking <= shard.indices(campaign.tests).len());
        }
    }
    let table = Table::new(&merged, &[]);
    drop((table.text(), table.html(), table.json()));
}

/// Reads the kernel module's log, and judges it for the test that the seed came from.
pub fn kernel_log(bytes: &[u8]) {
    static ANSWERED: LazyLock<(Source, Program, run::Answer)> = LazyLock::new(|| {
        let source = Source::new("test.litmus", include_str!("../examples/ex86/SB+UC.litmus"));
        let program = Program::read(&source, &mut Vec::new()).expect("our test");
        let answer =
            run::answer(&program, &Settings::default(), &Budget::default(), &mut Vec::new());
        (source, program, answer.expect("our test"))
    });
    let ((source, program, model), text) = (&*ANSWERED, Source::new("log", bytes));
    let Ok(log) = Log::parse(&text.text).map_err(|error| show(&[error], &text)) else { return };
    if let Ok(histogram) = &log.histogram(program) {
        let trial = Trial { source, program, processor: &log.processor, histogram, model };
        drop((trial.log(), trial.json()));
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    /// Runs a target on each file with this extension in a folder of the project.
    fn replay(folder: &str, extension: &str, target: fn(&[u8])) {
        let entries = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).read_dir().unwrap();
        let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        files.retain(|path| path.extension().is_some_and(|it| it == extension));
        assert!(!files.is_empty(), "{folder}");
        files.iter().for_each(|path| target(&fs::read(path).unwrap()));
    }

    #[test]
    fn the_seeds_pass() {
        replay("examples/tso", "litmus", super::litmus);
        replay("models", "cat", super::cat);
        replay("examples", "axe", super::history);
        for extension in ["json", "jsonl", "txt"] {
            for target in [super::witness, super::results, super::kernel_log, super::elf] {
                replay("tests/samples", extension, target);
            }
        }
    }
}
