//! Events, relations and witnesses.

pub(crate) mod witness;
