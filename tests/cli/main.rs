//! Tests of the real binary, one module a command. Those marked `ignore` need `../shared` or
//! other programs, and `.ci/run` runs them.

mod certified;
mod generate;
mod hw;
mod merge;
mod mutation;
mod reader;
mod run;
mod support;
mod verify;
