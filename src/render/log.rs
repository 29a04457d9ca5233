//! herd7's log.

use std::fmt::{self, Write};
use std::time::Duration;

use super::StateWriter;
use crate::litmus::Quantifier;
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

/// One test's block, with the blank line that follows it.
pub(crate) fn block(
    source: &Source,
    program: &Program,
    outcomes: &Outcomes,
    time: Duration,
) -> String {
    let mut out =
        String::with_capacity(512 + 12 * outcomes.states.len() * program.question.slots.len());
    // Writing to a `String` cannot fail.
    let _ = write_block(&mut out, program, outcomes, time);
    out + "Hash=" + &program.test.hash(&source.text) + "\n\n"
}

fn write_block(
    out: &mut String,
    program: &Program,
    outcomes: &Outcomes,
    time: Duration,
) -> fmt::Result {
    let (test, Outcomes { satisfying, failing, .. }) = (&program.test, outcomes);
    let (name, quantifier) = (&test.name, test.condition.quantifier);
    writeln!(out, "Test {name} {}\nStates {}", kind(quantifier), outcomes.states.len())?;
    let states = StateWriter::new(program);
    for state in outcomes.states.iter() {
        states.write(out, state);
        out.push('\n');
    }
    match (outcomes.cutoff, outcomes.holds(quantifier)) {
        (Some(cutoff), _) => writeln!(out, "unknown: {cutoff}")?,
        (None, holds) => out.push_str(if holds == Some(true) { "Ok\n" } else { "No\n" }),
    }
    let (positive, negative) = match quantifier {
        Quantifier::NotExists => (failing, satisfying),
        _ => (satisfying, failing),
    };
    writeln!(out, "Witnesses\nPositive: {positive} Negative: {negative}")?;
    outcomes.flags.iter().try_for_each(|flag| writeln!(out, "Flag {flag}"))?;
    outcomes
        .spins
        .iter()
        .try_for_each(|spin| writeln!(out, "Flag P{}-can-spin-for-ever", spin.proc))?;
    writeln!(out, "Condition {}", test.dialect.show(&test.condition))?;
    writeln!(out, "Observation {name} {:?} {satisfying} {failing}", outcomes.observation())?;
    let hundredths = (time.as_millis() + 5) / 10;
    writeln!(out, "Time {name} {}.{:02}", hundredths / 100, hundredths % 100)
}
