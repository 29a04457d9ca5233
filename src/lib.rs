//! What can this concurrent x86 code really do?

mod analysis;
mod axiomatic;
mod budget;
mod campaign;
mod cat;
mod check;
mod cli;
mod diagnostic;
mod execution;
mod explore;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod generate;
mod graph;
mod hardware;
mod isa;
mod litmus;
mod machine;
mod process;
mod program;
mod render;
mod run;
mod source;
mod verify;

#[doc(hidden)]
pub use cli::main as command_line;
