//! Results as text, JSON and pictures. Nothing here prints.

pub(crate) mod campaign;
pub(crate) mod check;
pub(crate) mod comparison;
mod events;
pub(crate) mod explanation;
mod explanation_json;
pub(crate) mod histogram;
pub(crate) mod history;
pub(crate) mod json;
pub(crate) mod log;
mod narration;
pub(crate) mod outline;
pub(crate) mod path;
pub(crate) mod picture;
mod program_races;
mod program_repair;
mod races;
mod reasons;
mod repair;
mod state;
mod subject;
pub(crate) mod test;
mod trace;
mod words;

pub(crate) use state::StateWriter;
pub(crate) use subject::Subject;
pub(crate) use words::{Prose, counted};
