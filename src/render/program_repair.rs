//! The repair of a compiled program, as text and as JSON.

use serde::Serialize;

use super::check;
use super::subject::VERSION;
use super::words::{Prose, counted};
use crate::analysis::fence::{LineRepair, ProgramRepair};
use crate::check::{CheckReport, StepKind, TraceStep, Verdict};
use crate::process::{Addition, CodeLocation};

#[derive(Serialize)]
struct Json<'a> {
    version: u32,
    program: &'a str,
    model: &'a str,
    verdict: &'static str,
    fences: Vec<Added<'a>>,
    /// The last check, which assumed the fences.
    check: &'a CheckReport,
}

#[derive(Serialize)]
struct Added<'a> {
    insert: &'static str,
    position: &'static str,
    #[serde(flatten)]
    location: Option<&'a CodeLocation>,
    inside: Option<&'a str>,
    variable: Option<&'a str>,
}

impl Addition {
    /// The instruction, and the side of the access on which it goes.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Addition::MfenceAfter => ("mfence", "after"),
            Addition::MfenceBefore => ("mfence", "before"),
            Addition::SfenceAfter => ("sfence", "after"),
            Addition::FlushAfter => ("clflush", "after"),
        }
    }
}

impl ProgramRepair {
    /// Lines that were tried in vain are not worth naming.
    fn shown(&self) -> &[LineRepair] {
        if self.report.trace.is_some() { &[] } else { &self.lines }
    }

    pub fn json(&self) -> String {
        let added = self.shown().iter().map(|LineRepair { addition, step, .. }| {
            let ((insert, position), location) = (addition.words(), step.location.as_ref());
            Added {
                insert,
                position,
                location,
                inside: step.inside.as_deref(),
                variable: step.variable.as_deref(),
            }
        });
        let CheckReport { program, model, verdict, .. } = &self.report;
        let verdict = match verdict {
            Verdict::Ok => "repaired",
            Verdict::Violation | Verdict::Hang => "impossible",
            Verdict::Unknown => "unknown",
        };
        let (fences, check) = (added.collect(), &self.report);
        super::json::line(&Json { version: VERSION, program, model, verdict, fences, check })
    }

    pub fn text(&self, in_full: bool) -> String {
        let (CheckReport { program, model, verdict, .. }, lines) = (&self.report, self.shown());
        let flushes = lines.iter().any(|line| line.addition == Addition::FlushAfter);
        let count = counted(lines.len(), if flushes { "instruction" } else { "fence" });
        let heading = match (verdict, lines) {
            (Verdict::Ok, []) => format!("no fence is needed under {model}"),
            (Verdict::Ok, _) => format!("it takes {count} to make it right under {model}"),
            (Verdict::Unknown, []) => "it is unknown whether it needs a fence".into(),
            (Verdict::Unknown, _) => {
                format!("it takes at least {count}, and it is unknown whether that is enough")
            }
            _ => "no fence can make it right".into(),
        };
        let mut prose = Prose::default();
        prose.block([format!("{program}: {heading}.")].into_iter().chain(lines.iter().map(advice)));
        prose.paragraph(spellings(lines));
        prose.paragraph(match (&self.report.trace, &self.lines[..]) {
            (Some(_), []) => {
                "Fences only keep a thread's accesses in order, and that does not prevent this:"
            }
            (Some(_), _) => "Fences remove some failures, but not this one:",
            (None, []) => "",
            (None, _) => "The program was checked again, as if so changed:",
        });
        prose.block(check::text(&self.report, in_full).lines().map(String::from));
        prose.finish()
    }
}

fn advice(LineRepair { addition, step, counterpart, .. }: &LineRepair) -> String {
    let (instruction, side) = addition.words();
    let other_side = if side == "after" { "before" } else { "after" };
    let other = counterpart.as_ref().map(|it| format!(", and {other_side} {}", access(it)));
    format!("  {instruction} {side} {}{}", access(step), other.unwrap_or_default())
}

/// `peterson.c:12 (the store to turn)`
fn access(step: &TraceStep) -> String {
    let place =
        step.location.as_ref().map_or(format!("{:#x}", step.instruction), CodeLocation::to_string);
    let what = match step.kind {
        StepKind::Load => "load of",
        StepKind::Flush => "flush of",
        _ => "store to",
    };
    let inside = step.inside.as_ref().map(|function| format!(", inside {function}"));
    format!(
        "{place} (the {what} {}{})",
        step.variable.as_deref().unwrap_or("memory"),
        inside.unwrap_or_default()
    )
}

/// How to write the instructions that `lines` name.
fn spellings(lines: &[LineRepair]) -> String {
    let all = [
        (
            "mfence",
            "For mfence, write `atomic_thread_fence(memory_order_seq_cst)`, or in Rust \
             `fence(Ordering::SeqCst)`.",
        ),
        ("sfence", "For sfence, write `_mm_sfence()`."),
        (
            "clflush",
            "For clflush, write `_mm_clflush` of the address just stored to, or `_mm_clwb` \
             and then `_mm_sfence()`.",
        ),
    ];
    let used =
        all.into_iter().filter(|(name, _)| lines.iter().any(|it| it.addition.words().0 == *name));
    Vec::from_iter(used.map(|(_, spelling)| spelling)).join(" ")
}
