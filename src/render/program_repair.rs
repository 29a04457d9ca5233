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
    advice: String,
}

impl Addition {
    /// The instruction, and the side of the access on which it goes.
    pub fn words(self) -> (&'static str, &'static str) {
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
    pub fn shown(&self) -> &[LineRepair] {
        if self.report.trace.is_some() { &[] } else { &self.lines }
    }

    pub fn json(&self) -> String {
        let added = self.shown().iter().map(|line @ LineRepair { addition, step, .. }| {
            let ((insert, position), location) = (addition.words(), step.location.as_ref());
            Added {
                insert,
                position,
                location,
                inside: step.inside.as_deref(),
                variable: step.variable.as_deref(),
                advice: wording(line),
            }
        });
        let CheckReport { program, model, verdict, .. } = &self.report;
        let verdict = match verdict {
            Verdict::Ok => "repaired",
            Verdict::Violation | Verdict::Hang => "impossible",
            Verdict::Unknown | Verdict::Tested => "unknown",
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
        prose.block(
            [format!("{program}: {heading}.")].into_iter().chain(lines.iter().flat_map(advice)),
        );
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

fn advice(line @ LineRepair { addition, step, counterpart, .. }: &LineRepair) -> [String; 2] {
    let (instruction, side) = addition.words();
    let other_side = if side == "after" { "before" } else { "after" };
    let other = counterpart.as_ref().map(|it| format!(", and {other_side} {}", access(it)));
    let place = format!("  {instruction} {side} {}{}", access(step), other.unwrap_or_default());
    [place, format!("    {}", wording(line))]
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
    let caller = step.caller.as_ref().map(|line| format!(", reached from {line}"));
    format!(
        "{place} (the {what} {}{}{})",
        step.variable.as_deref().unwrap_or("memory"),
        inside.unwrap_or_default(),
        caller.unwrap_or_default()
    )
}

/// What to write, in the language of the line's file.
fn wording(LineRepair { addition, step, .. }: &LineRepair) -> String {
    let file = step.location.as_ref().and_then(|it| it.file.as_deref()).unwrap_or("");
    let is_cpp = |extension| {
        let function = step.location.as_ref().and_then(|it| it.function.as_ref());
        ["cpp", "cc", "cxx", "C", "hpp", "hh", "hxx"].contains(&extension)
            || function.is_some_and(|name| name.contains(['(', ':']))
    };
    let [store, fence, prefix] = match file.rsplit_once('.').map_or("", |it| it.1) {
        "rs" => ["`SeqCst`", "std::sync::atomic::fence(Ordering::SeqCst);", "std::arch::x86_64::"],
        "" | "s" | "S" | "asm" | "go" => {
            let (instruction, side) = addition.words();
            return format!("put the instruction `{instruction}` {side} it");
        }
        extension if is_cpp(extension) => [
            "`std::memory_order_seq_cst`",
            "std::atomic_thread_fence(std::memory_order_seq_cst);",
            "",
        ],
        _ => ["`memory_order_seq_cst`", "atomic_thread_fence(memory_order_seq_cst);", ""],
    };
    // An atomic store that is sequentially consistent is a locked instruction, and so a fence.
    let can_strengthen = step.inside.is_none() && step.is_atomic;
    match addition {
        Addition::MfenceAfter if can_strengthen => {
            format!("make it a {store} store, or write `{fence}` after it")
        }
        Addition::MfenceAfter => format!("write `{fence}` after it"),
        Addition::MfenceBefore => format!("write `{fence}` before it"),
        Addition::SfenceAfter => format!("write `{prefix}_mm_sfence();` after it"),
        Addition::FlushAfter if prefix.is_empty() => {
            "write `_mm_clflush` of that address after it, or `_mm_clwb` and `_mm_sfence();`".into()
        }
        Addition::FlushAfter => format!("write `{prefix}_mm_clflush` of that address after it"),
    }
}
