//! The tests that a project already has: finding their programs, listing them, and checking each
//! in a process of its own.

mod case;
mod frameworks;
mod outcome;
mod projects;
mod suite;

pub(crate) use case::{TestAnswer, TestCase};
pub(crate) use frameworks::{Framework, framework_named, quote_failure};
pub(crate) use outcome::{TestOutcome, TestVerdict};
pub(crate) use projects::{CargoBuild, Project, cargo_variables, target_folder_of};
pub(crate) use suite::Suite;
