//! The text of `tso check`.

use std::fmt::Write;

use indicatif::HumanCount;

use super::trace::write_trace;
use crate::check::{CheckReport, Hotspot, Statistics, Verdict};
use crate::diagnostic::without_controls;
use crate::machine::Vendor;

const MOST_VARIABLES: usize = 3;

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
            Verdict::Unknown | Verdict::Tested => {
                "A short search under --model sc found no fault, but did not finish.\n"
            }
            Verdict::Hang => "The program also hangs under --model sc.\n",
            Verdict::Violation => "The program also fails under --model sc.\n",
        };
    }
    text += match report.shown_by.as_deref() {
        Some([Vendor::Intel]) => "Intel's rules allow this. It was not found under AMD's.\n",
        Some([Vendor::Amd]) => "AMD's rules allow this. It was not found under Intel's.\n",
        Some([]) => "It was found only with Intel's and AMD's freedoms together.\n",
        Some(_) => "Both Intel's and AMD's rules allow this.\n",
        None => "",
    };
    if let Some(seed) = report.seed {
        let _ =
            writeln!(text, "It was found by sampling: --sample 1 --seed {seed} finds it again.");
    }
    write_assumptions(&mut text, report);
    without_controls(&text.replace('\t', "    "))
}

pub(super) fn write_assumptions(text: &mut String, report: &CheckReport) {
    if !report.assumptions.is_empty() {
        *text += "Assuming that:\n";
    }
    for assumption in &report.assumptions {
        let flag = assumption.flag.as_ref().map(|flag| format!(" (else {flag})"));
        let _ = writeln!(text, "  - {}{}", assumption.text, flag.unwrap_or_default());
    }
}

pub(super) fn write_search(text: &mut String, report: &CheckReport) {
    let Statistics { states, threads, safe_preemptions, crash_memories, .. } = report.search;
    let counted = |count: u64, one, many| {
        format!("{} {}", HumanCount(count), if count == 1 { one } else { many })
    };
    let (states, threads) =
        (counted(states, "state", "states"), counted(threads.into(), "thread", "threads"));
    let extent = if report.verdict == Verdict::Ok { "all " } else { "" };
    let CheckReport { model, cpu, seconds, .. } = report;
    let model = cpu.map_or(model.clone(), |cpu| format!("{model} (--cpu {cpu})"));
    let runs = counted(report.schedules, "whole run", "whole runs");
    let work = match (report.search.states, report.schedules, report.verdict) {
        (0, 0, _) => "Tried schedules".into(),
        (0, ..) | (.., Verdict::Tested) => format!("Made {runs}"),
        _ => format!("Searched {extent}{states}"),
    };
    let _ = writeln!(text, "{work} of {threads} under {model}, in {seconds:.2} s.");
    if report.verdict == Verdict::Unknown && report.schedules > 0 {
        let _ = writeln!(text, "{runs} with random schedules passed.");
    }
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
    let Statistics { hotspots, advice, .. } = &report.search;
    *text += if hotspots.is_empty() { "" } else { "The search branched most at:\n" };
    for Hotspot { share, location, inside, variables } in hotspots {
        let location = location.as_ref().map(|line| format!("  {line}")).unwrap_or_default();
        let inside = inside.as_ref().map(|function| format!("  [{function}]")).unwrap_or_default();
        let variables = variables[..variables.len().min(MOST_VARIABLES)].join(", ");
        let on = if variables.is_empty() { "" } else { "  on " };
        let _ = writeln!(text, "  {:3.0}%{location}{inside}{on}{variables}", 100.0 * share);
    }
    *text += if advice.is_empty() { "" } else { "To get an answer:\n" };
    text.extend(advice.iter().map(|advice| format!("  - {advice}\n")));
}
