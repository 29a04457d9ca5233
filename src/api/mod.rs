//! The public front. It owns no logic, and shows no type that lies behind it.

mod check;
mod error;
mod fence;
mod litmus;
mod options;
mod trace;

pub use check::{Report, check, replay};
pub use error::Error;
pub use fence::{MissingFence, Repair, fence};
pub use litmus::{Explanation, Litmus, Outcomes};
pub use options::Options;
pub use trace::{Location, Step};
