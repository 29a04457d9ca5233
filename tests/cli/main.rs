//! Tests of the real binary, one module a command. Those marked `ignore` need `../shared` or
//! other programs, and `.ci/run` runs them.

mod api;
mod architecture;
mod cat;
mod certified;
mod check;
mod compare;
mod explain;
mod fence;
mod generate;
mod hardship;
mod herd7;
mod history;
mod hw;
mod merge;
mod mutation;
mod races;
mod reader;
mod run;
mod serve;
mod shipping;
mod support;
mod testing;
mod tutorial;
mod vendors;
mod verify;
