//! Results as text, JSON and pictures. Nothing here prints.

pub(crate) mod campaign;
pub(crate) mod histogram;
pub(crate) mod json;
pub(crate) mod log;
mod state;

pub(crate) use state::StateWriter;
