//! A program's trace as text: its steps, the table that ends a hang, its notes and its output.

use std::fmt::Write;

use serde::Serialize;

use super::words::counted;
use crate::check::{FinalValue, FindingTrace, ShownStep, StepKind, TraceStep};

/// Threads' columns share this width. A step's text may run on into the next column.
const COLUMNS_WIDTH: usize = 72;
const NARROWEST_COLUMN: usize = 5;
const MOST_OUTPUT_LINES: usize = 40;

/// A row of the table that ends a hang.
#[derive(Serialize)]
pub(super) struct WaitRow {
    thread: String,
    place: String,
    waits: String,
    values: Vec<String>,
}

pub(super) fn write_trace(text: &mut String, trace: &FindingTrace, in_full: bool) {
    let shown = trace.shown(in_full);
    text.push('\n');
    write_steps(text, trace, &shown, in_full);
    text.push('\n');
    write_waits(text, &wait_rows(trace));
    trace.notes_on(&shown).iter().for_each(|note| *text += &format!("{note}\n"));
    let lines: Vec<_> = trace.output.trim().lines().collect();
    let shown = if in_full { lines.len() } else { lines.len().min(MOST_OUTPUT_LINES) };
    if shown > 0 {
        *text += if shown < lines.len() {
            "The program's output ended:\n"
        } else {
            "The program printed:\n"
        };
        lines[lines.len() - shown..].iter().for_each(|line| *text += &format!("  | {line}\n"));
    }
    if let Some(recovery) = &trace.recovery {
        *text += "Then recovery ran:\n";
        write_trace(text, recovery, in_full);
    }
}

fn place(step: &TraceStep) -> String {
    step.place().map(ToString::to_string).unwrap_or_default()
}

fn width<'a>(heading: &str, cells: impl Iterator<Item = &'a String>) -> usize {
    cells.map(|it| it.chars().count()).fold(heading.len(), usize::max).min(COLUMNS_WIDTH)
}

fn write_steps(text: &mut String, trace: &FindingTrace, shown: &[ShownStep], in_full: bool) {
    let steps = &trace.steps;
    let is_in_table = |it: &ShownStep| {
        !in_full && !trace.waits.is_empty() && steps[it.index].kind == StepKind::Stuck
    };
    let rows: Vec<_> = shown.iter().copied().filter(|it| !is_in_table(it)).collect();
    if rows.is_empty() {
        text.pop();
        return;
    }
    let places: Vec<_> = rows.iter().map(|it| place(&steps[it.index])).collect();
    let (numbers, sources) = (steps.len().to_string().len().max(4), width("source", places.iter()));
    let column = width("", rows.iter().map(|it| &steps[it.index].text)) + 2;
    let column = column.min(COLUMNS_WIDTH / trace.threads()).max(NARROWEST_COLUMN);

    let heads: String =
        (0..trace.threads()).map(|it| format!("{:column$}", format!("T{it}"))).collect();
    let _ = writeln!(text, "{:>numbers$}  {:sources$}  {}", "step", "source", heads.trim_end());
    for (&row, place) in rows.iter().zip(&places) {
        let indent = " ".repeat(column * usize::from(steps[row.index].thread));
        let (number, cell) = (row.index + 1, cell(trace, row));
        let _ = writeln!(text, "{number:>numbers$}  {place:sources$}  {indent}{cell}");
    }
    let folded =
        shown.iter().filter_map(|it| it.spin).map(|(length, rounds)| length * (rounds - 1));
    if let left_out @ 1.. = steps.len().saturating_sub(shown.len() + folded.sum::<usize>()) {
        let (count, them) =
            (counted(left_out, "lesser step"), if left_out > 1 { "them" } else { "it" });
        let _ = writeln!(text, "{:numbers$}  ... and {count}; --full-trace shows {them}", "");
    }
}

fn cell(trace: &FindingTrace, shown: ShownStep) -> String {
    let step = &trace.steps[shown.index];
    let mut cell = step.text.replace('\n', " ");
    if step.kind == StepKind::Fault {
        cell.insert_str(0, "FAILS: ");
    }
    if step.buffered {
        cell += " (buffered)";
    }
    cell.extend(step.part_of.map(|whole| format!(" (part of {whole} bytes)")));
    cell.extend(spin(&trace.steps, shown).map(|it| format!(" ({it})")));
    cell.extend(within(step).map(|it| format!(" [{it}]")));
    let overtaken = trace.reorderings.iter().filter(|it| it.overtaken_by == shown.index);
    let overtaken: Vec<_> = overtaken.map(|it| (it.store + 1).to_string()).collect();
    if !overtaken.is_empty() {
        let _ = write!(cell, "  <== overtakes step {}", overtaken.join(", "));
    }
    if step.lost {
        cell += "  <== lost in the crash";
    }
    cell
}

/// Such as `17 times`.
pub(super) fn spin(steps: &[TraceStep], ShownStep { index, spin }: ShownStep) -> Option<String> {
    Some(match spin.or((steps[index].repeats > 0).then_some((1, 1)))? {
        (1, rounds) => {
            let untold = steps[index..index + rounds].iter().map(|it| it.repeats);
            format!("{} times", untold.fold(rounds, usize::saturating_add))
        }
        (length, rounds) => {
            format!("steps {} to {}, {rounds} times", index + 2 - length, index + 1)
        }
    })
}

/// The function that the step's line called, and the library's line that took the step.
pub(super) fn within(step: &TraceStep) -> Option<String> {
    let function = step.callee().filter(|&it| Some(it) != step.text.split(' ').next());
    let line = step.library.as_deref().filter(|&it| Some(it) != step.place());
    match (function, line) {
        _ if step.kind == StepKind::Spawn => None,
        (Some(function), Some(line)) => Some(format!("{function}, {line}")),
        _ => function.map(String::from).or(line.map(ToString::to_string)),
    }
}

pub(super) fn wait_rows(trace: &FindingTrace) -> Vec<WaitRow> {
    let rows = trace.waits.iter().map(|wait| {
        let step = &trace.steps[wait.step];
        WaitRow {
            thread: format!("T{}", step.thread),
            place: place(step),
            waits: step.text.clone()
                + &within(step).map(|it| format!(" [{it}]")).unwrap_or_default(),
            values: wait.values.iter().map(|it| final_value(trace, it)).collect(),
        }
    });
    rows.collect()
}

fn final_value(trace: &FindingTrace, value: &FinalValue) -> String {
    let FinalValue { variable, value, written, missed_by, held, .. } = value;
    let mut text = format!("{variable} = {value}");
    if let Some(written) = *written {
        let (thread, verb) = (trace.steps[written].thread, if *held { "taken" } else { "written" });
        let _ = write!(text, ", {verb} by T{thread} at step {}", written + 1);
        if *held && trace.steps.iter().any(|it| (it.thread, it.kind) == (thread, StepKind::Exit)) {
            let _ = write!(text, "; T{thread} has ended");
        }
    }
    if let Some(load) = *missed_by {
        let seen = trace.steps[load].value.as_deref().unwrap_or("another value");
        let verb = if trace.steps[load].writes() { "left" } else { "read" };
        let _ = write!(text, "; it {verb} {seen} at step {}", load + 1);
    }
    text
}

/// Each final value has a line below its thread's.
fn write_waits(text: &mut String, rows: &[WaitRow]) {
    if rows.is_empty() {
        return;
    }
    let places = width("waits at", rows.iter().map(|it| &it.place));
    let _ = writeln!(text, "thread  {:places$}  on what, and the final values", "waits at");
    for WaitRow { thread, place, waits, values } in rows {
        let _ = writeln!(text, "{thread:6}  {place:places$}  {waits}");
        values.iter().for_each(|value| *text += &format!("{:6}  {:places$}    {value}\n", "", ""));
    }
    text.push('\n');
}
