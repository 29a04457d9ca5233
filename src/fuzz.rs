//! What the targets in `fuzz/` run. Each panics only if tso is at fault.

use std::time::Duration;

use crate::budget::Budget;
use crate::cat;
use crate::diagnostic::Diagnostic;
use crate::program::{Outcomes, Program};
use crate::render::log;
use crate::run::{self, Model, Settings};
use crate::source::Source;

fn show(diagnostics: &[Diagnostic], source: &Source) {
    diagnostics.iter().for_each(|it| drop(it.render(&source.name, &source.text, false)));
}

/// Answers briefly, and renders whatever comes of it.
fn answer(source: &Source, program: &Program, model: Model) -> Option<Outcomes> {
    let budget = Budget::new(Some(Duration::from_millis(20)), Some(64 << 20));
    let mut diagnostics = Vec::new();
    let answer =
        run::answer(program, &Settings { model, ..Settings::default() }, &budget, &mut diagnostics);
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

    static IN_CAT: std::sync::LazyLock<Model> = std::sync::LazyLock::new(|| {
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
    }
}
