//! Litmus tests as text: herd7's `X86` and `X86_64` dialects, read and printed.

mod hash;
mod parse;
mod print;
#[cfg(test)]
pub(crate) mod random;
mod register;
mod syntax;

pub(crate) use parse::{is_in_herd_name, name, parse, parse_state};
pub(crate) use register::{Observable, register_name, register_named};
pub(crate) use syntax::*;
