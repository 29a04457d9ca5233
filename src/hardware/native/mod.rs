//! All that needs Linux on x86-64.

mod host;
#[cfg(test)]
mod instruction_tests;
mod mapping;
