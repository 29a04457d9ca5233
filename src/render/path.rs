//! A path of the event-machine, in the notation of TPHOLs §3.1.

use crate::analysis::witness::{Label, Path};
use crate::diagnostic::without_controls;
use crate::execution::witness::EventStructure;

/// One string a label, such as `EVT proc:0 poi:1 R [x]=1, from event 0`.
pub(crate) fn labels(structure: &EventStructure, path: &Path) -> Vec<String> {
    let event = |e: usize| without_controls(&structure.events[e].to_string()).replace('\n', " ");
    let label = |&label: &Label| match label {
        Label::Tau(ew) => format!("TAU {}", event(ew)),
        Label::Evt(e, None) => format!("EVT {}", event(e)),
        Label::Evt(er, Some(ew)) => format!("EVT {}, from event {ew}", event(er)),
        Label::Lock(iiid) => format!("LOCK proc:{}", iiid.proc),
        Label::Unlock(iiid) => format!("UNLOCK proc:{}", iiid.proc),
    };
    path.labels.iter().map(label).collect()
}
