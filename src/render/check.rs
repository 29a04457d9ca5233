//! The text of `tso check`.

use std::fmt::Write;

use indicatif::HumanCount;

use crate::check::{CheckReport, FindingTrace, Statistics, StepKind, TraceStep, Verdict};
use crate::diagnostic::without_controls;

/// Threads' columns share this width. A step's text may run on into the next column.
const COLUMNS_WIDTH: usize = 84;
const NARROWEST_COLUMN: usize = 5;

/// A longer trace is shown only at its end, and around the steps that its notes cite.
const MOST_STEPS: usize = 60;
const MOST_OUTPUT_LINES: usize = 40;

pub(crate) fn text(report: &CheckReport, in_full: bool) -> String {
    let CheckReport { program, verdict, summary, .. } = report;
    let mut text = format!("{program}: {}: {summary}\n", verdict.name());
    for frame in &report.backtrace {
        let function = frame.function.as_ref().map(|name| format!(" in {name}"));
        let _ = writeln!(text, "  at {frame}{}", function.unwrap_or_default());
    }
    match &report.trace {
        Some(trace) => write_trace(&mut text, trace, in_full),
        None => write_search(&mut text, report),
    }
    if let Some(under_sc) = report.under_sc {
        text += match under_sc {
            Verdict::Ok => "Under --model sc the program is right: this needs x86's reordering.\n",
            Verdict::Unknown => {
                "A short search under --model sc found no fault, but did not finish.\n"
            }
            Verdict::Hang => "The program also hangs under --model sc.\n",
            Verdict::Violation => "The program also fails under --model sc.\n",
        };
    }
    if !report.assumptions.is_empty() {
        text += "Assuming that:\n";
    }
    for assumption in &report.assumptions {
        let flag = assumption.flag.as_ref().map(|flag| format!(" (else {flag})"));
        let _ = writeln!(text, "  - {}{}", assumption.text, flag.unwrap_or_default());
    }
    without_controls(&text.replace('\t', "    "))
}

fn write_search(text: &mut String, report: &CheckReport) {
    let Statistics { states, threads, safe_preemptions, crash_memories, .. } = report.search;
    let counted = |count: u64, one, many| {
        format!("{} {}", HumanCount(count), if count == 1 { one } else { many })
    };
    let (states, threads) =
        (counted(states, "state", "states"), counted(threads.into(), "thread", "threads"));
    let extent = if report.verdict == Verdict::Ok { "all " } else { "" };
    let CheckReport { model, seconds, .. } = report;
    let _ =
        writeln!(text, "Searched {extent}{states} of {threads} under {model}, in {seconds:.2} s.");
    if let Some(memories) = crash_memories {
        let _ = writeln!(
            text,
            "Recovery survived {} that a crash can leave.",
            counted(memories, "memory", "memories")
        );
    }
    if let Some(preemptions) = safe_preemptions {
        let preemptions = counted(preemptions.into(), "preemption", "preemptions");
        let _ = writeln!(text, "No schedule with at most {preemptions} fails.");
    }
}

fn write_trace(text: &mut String, trace: &FindingTrace, in_full: bool) {
    text.push('\n');
    write_steps(text, trace, in_full);
    text.push('\n');
    trace.notes.iter().for_each(|note| *text += &format!("{note}\n"));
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

fn write_steps(text: &mut String, trace: &FindingTrace, in_full: bool) {
    let shown = shown_steps(trace, in_full);
    let place =
        |step: &TraceStep| step.location.as_ref().map(ToString::to_string).unwrap_or_default();
    let widest = |of: &dyn Fn(&TraceStep) -> usize| {
        shown.iter().map(|&it| of(&trace.steps[it])).max().unwrap_or(0)
    };
    let places = widest(&|step| place(step).chars().count()).clamp("source".len(), COLUMNS_WIDTH);
    let column =
        (widest(&|step| step.text.chars().count()) + 2).min(COLUMNS_WIDTH / trace.threads());
    let column = column.max(NARROWEST_COLUMN);

    let heads: String =
        (0..trace.threads()).map(|it| format!("{:column$}", format!("T{it}"))).collect();
    let _ = writeln!(text, "step  {:places$}  {}", "source", heads.trim_end());
    let mut next = 0;
    for index in shown {
        if index > next {
            let _ = writeln!(text, "      ... {} steps; --full-trace shows them", index - next);
        }
        let step = &trace.steps[index];
        let indent = " ".repeat(column * usize::from(step.thread));
        let _ = writeln!(
            text,
            "{:>4}  {:places$}  {indent}{}",
            index + 1,
            place(step),
            cell(trace, index)
        );
        next = index + 1;
    }
}

pub(super) fn shown_steps(trace: &FindingTrace, in_full: bool) -> Vec<usize> {
    let count = trace.steps.len();
    let cited =
        trace.reorderings.iter().take(4).flat_map(|it| [it.store, it.overtaken_by, it.missed_by]);
    let cited: Vec<_> = cited.collect();
    let is_shown = |&index: &usize| {
        in_full
            || count <= MOST_STEPS
            || index + MOST_STEPS * 2 / 3 >= count
            || cited.iter().any(|cited| cited.abs_diff(index) <= 2)
    };
    (0..count).filter(is_shown).collect()
}

fn cell(trace: &FindingTrace, index: usize) -> String {
    let step = &trace.steps[index];
    let mut cell = step.text.replace('\n', " ");
    if step.kind == StepKind::Fault {
        cell.insert_str(0, "FAILS: ");
    }
    if step.buffered {
        cell += " (buffered)";
    }
    if let Some(function) = step.inside.as_ref().filter(|_| step.kind != StepKind::Spawn) {
        let _ = write!(cell, " [{function}]");
    }
    let overtaken = trace.reorderings.iter().filter(|it| it.overtaken_by == index);
    let overtaken: Vec<_> = overtaken.map(|it| (it.store + 1).to_string()).collect();
    if !overtaken.is_empty() {
        let _ = write!(cell, "  <== overtakes step {}", overtaken.join(", "));
    }
    cell
}
