//! Results as text, JSON and pictures. Nothing here prints.

pub(crate) mod campaign;
pub(crate) mod check;
pub(crate) mod comparison;
pub(crate) mod histogram;
pub(crate) mod json;
pub(crate) mod log;
pub(crate) mod path;
mod state;
mod words;

pub(crate) use state::StateWriter;
pub(crate) use words::counted;
