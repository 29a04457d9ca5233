//! Exploring every execution of a process.
//!
//! The search runs in passes. Each pass starts from guesses about the program: which accesses race,
//! which values are dead, what each thread may still touch. It checks every guess against every
//! step that it takes, and only a pass that refutes none may say `ok`.

mod confirm;
mod crashes;
mod crew;
mod explorer;
mod pass;

pub(super) use crashes::Recovery;
pub(super) use explorer::{Conclusion, Explorer, LARGEST_BUFFER};
pub(super) use pass::Effort;
#[cfg(test)]
pub(super) use pass::Help;
