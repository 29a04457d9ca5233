//! What can this concurrent x86 code really do?
//!
//! `tso` implements x86-TSO and its extensions Ex86 and PEx86. [`Litmus`] lists and explains the
//! outcomes of a litmus test, and [`check()`] explores every behaviour of a compiled program.
//! [`replay`] runs a saved finding again, and [`fence()`] names the lines that need a fence.
//!
//! ```
//! use tso::{Litmus, Observation, Options};
//!
//! let test = Litmus::parse(
//!     r"X86 SB
//!       { }
//!        P0          | P1          ;
//!        MOV [x],$1  | MOV [y],$1  ;
//!        MOV EAX,[y] | MOV EAX,[x] ;
//!       exists (0:EAX=0 /\ 1:EAX=0)",
//! )?;
//! assert_eq!(test.run(&Options::new())?.observation(), Observation::Sometimes);
//! assert_eq!(test.run(&Options::new().model("sc"))?.observation(), Observation::Never);
//! # Ok::<(), tso::Error>(())
//! ```
//!
//! A search that was cut short is never reported as a success: see [`Observation::Unknown`] and
//! [`Verdict::Unknown`].

mod analysis;
mod api;
mod axiomatic;
mod budget;
mod campaign;
mod cat;
mod check;
mod cli;
mod diagnostic;
mod examples;
mod execution;
mod explore;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod generate;
mod graph;
mod hardware;
mod harness;
mod history;
mod isa;
mod litmus;
mod machine;
mod process;
mod program;
mod render;
mod run;
mod source;
mod verify;
mod web;

pub use api::{
    Error, Explanation, Litmus, Location, MissingFence, Options, Outcomes, Repair, Report, Step,
    check, fence, replay,
};
pub use check::{StepKind, Verdict};
pub use program::Observation;

#[doc(hidden)]
pub use cli::main as command_line;
