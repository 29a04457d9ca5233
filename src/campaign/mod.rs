//! Campaigns: one list of tests, answered in shards, on many machines, over many sittings.

mod journal;
mod merge;
mod record;
mod shard;

pub(crate) use journal::Journal;
pub(crate) use merge::{Column, Merged, Row};
pub(crate) use record::{Campaign, Command, Ending, Record, Stamp, digest};
pub(crate) use shard::Shard;
