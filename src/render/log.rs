//! herd7's log.

use std::fmt::{self, Write};
use std::time::Duration;

use super::StateWriter;
use crate::execution::mask;
use crate::litmus::{Dialect, Quantifier};
use crate::program::{Outcomes, Program};
use crate::source::Source;

/// How a log classes a test.
pub(crate) fn kind(quantifier: Quantifier) -> &'static str {
    match quantifier {
        Quantifier::Exists => "Allowed",
        Quantifier::NotExists => "Forbidden",
        Quantifier::Forall => "Required",
    }
}

/// What a log calls positive and negative.
pub(super) fn witnesses(quantifier: Quantifier, satisfying: u64, failing: u64) -> (u64, u64) {
    match quantifier {
        Quantifier::NotExists => (failing, satisfying),
        _ => (satisfying, failing),
    }
}

/// One test's block, with the blank line that follows it.
pub(crate) fn block(
    source: &Source,
    program: &Program,
    outcomes: &Outcomes,
    time: Duration,
) -> String {
    styled_block(source, program, outcomes, time, Style::default())
}

/// What only `tso herd7` asks for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Style {
    /// Whether to mark the verdict as covering only the unrolled rounds of loops.
    pub looped: bool,
    pub hexadecimal: bool,
}

pub(crate) fn styled_block(
    source: &Source,
    program: &Program,
    outcomes: &Outcomes,
    time: Duration,
    style: Style,
) -> String {
    let mut out =
        String::with_capacity(512 + 12 * outcomes.states.len() * program.question.slots.len());
    // Writing to a `String` cannot fail.
    let _ = write_block(&mut out, program, outcomes, time, style);
    out + "Hash=" + &program.test.hash(&source.text) + "\n\n"
}

fn write_block(
    out: &mut String,
    program: &Program,
    outcomes: &Outcomes,
    time: Duration,
    style: Style,
) -> fmt::Result {
    let (test, Outcomes { satisfying, failing, .. }) = (&program.test, outcomes);
    let (name, quantifier) = (&test.name, test.condition.quantifier);
    writeln!(out, "Test {name} {}\nStates {}", kind(quantifier), outcomes.states.len())?;
    let mut states = StateWriter::new(program);
    states.hexadecimal = style.hexadecimal;
    states.write_all(out, &outcomes.states);
    out.push_str(if style.looped { "Loop " } else { "" });
    match (outcomes.cutoff, outcomes.holds(quantifier)) {
        (Some(cutoff), _) => writeln!(out, "unknown: {cutoff}")?,
        (None, holds) => out.push_str(if holds == Some(true) { "Ok\n" } else { "No\n" }),
    }
    let (positive, negative) = witnesses(quantifier, *satisfying, *failing);
    writeln!(out, "Witnesses\nPositive: {positive} Negative: {negative}")?;
    outcomes.flags.iter().try_for_each(|flag| writeln!(out, "Flag {flag}"))?;
    outcomes
        .spins
        .iter()
        .try_for_each(|spin| writeln!(out, "Flag P{}-can-spin-for-ever", spin.proc))?;
    let condition = test.dialect.show(&test.condition);
    match style.hexadecimal {
        true => {
            writeln!(out, "Condition {}", in_hexadecimal(&condition.to_string(), test.dialect))?
        }
        false => writeln!(out, "Condition {condition}")?,
    }
    writeln!(out, "Observation {name} {:?} {satisfying} {failing}", outcomes.observation())?;
    let hundredths = (time.as_millis() + 5) / 10;
    writeln!(out, "Time {name} {}.{:02}", hundredths / 100, hundredths % 100)
}

/// Respells the values of a printed condition. A negative one fills a register of the dialect.
fn in_hexadecimal(condition: &str, dialect: Dialect) -> String {
    let word = mask(dialect.word_bytes().into());
    let respelt = |piece: &str| {
        let (value, rest) = piece.split_at(piece.find([' ', ')', ',', '}']).unwrap_or(piece.len()));
        match value.parse::<i128>() {
            Ok(number @ ..0) => format!("{:#x}{rest}", number as u128 & word),
            Ok(number) => format!("{number:#x}{rest}"),
            Err(_) => piece.into(),
        }
    };
    condition.split_inclusive(['=', '{', ',']).map(respelt).collect()
}
