//! The public front. It owns no logic, and shows no type that lies behind it.

mod check;
mod error;
mod litmus;
mod options;

pub use check::{Report, check};
pub use error::Error;
pub use litmus::{Explanation, Litmus, Outcomes};
pub use options::Options;
