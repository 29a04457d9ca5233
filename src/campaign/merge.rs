//! Joins results files into one table: a column for each campaign, and a row for each test.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Campaign, Record, Shard};

/// The results of one campaign.
#[derive(Default)]
pub(crate) struct Column {
    /// By test, each with the number of the file that gave it.
    records: BTreeMap<usize, (usize, Record)>,
    /// The shards that came more than once, with the numbers of the files that hold them.
    pub repeated: BTreeMap<Shard, BTreeSet<usize>>,
}

impl Column {
    fn add(&mut self, file: usize, record: Record) {
        let (first_file, first) = match self.records.entry(record.stamp.index) {
            Entry::Vacant(place) => {
                place.insert((file, record));
                return;
            }
            Entry::Occupied(place) => place.into_mut(),
        };
        let is_redone = *first_file == file && first.is_stale(&record.stamp.text);
        if !is_redone {
            self.repeated.entry(record.stamp.shard).or_default().extend([*first_file, file]);
        }
        // Of two answers the graver one stays, so that a repeat never hides a finding.
        if is_redone || record.stamp.ending > first.stamp.ending {
            (*first_file, *first) = (file, record);
        }
    }

    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.records.values().map(|(_, record)| record)
    }

    /// Makes one record of each test whose seeds were divided.
    pub fn join_seeds(&mut self) {
        let mut joined = Vec::<(usize, (usize, Record))>::new();
        for (index, (file, record)) in std::mem::take(&mut self.records) {
            let first = joined.last_mut().map(|(_, (_, first))| first);
            let first = first.filter(|first| first.stamp.text == record.stamp.text);
            if let (Some(Record { stamp, outcome: Some(all), .. }), Some(more)) =
                (first, &record.outcome)
                && all.is_joined_by(more)
            {
                stamp.ending = stamp.ending.max(record.stamp.ending);
                all.absorb(more);
            } else {
                joined.push((index, (file, record)));
            }
        }
        self.records = joined.into_iter().collect();
    }

    /// Each shard that lacks results, with how many.
    pub fn missing(&self, campaign: &Campaign) -> BTreeMap<Shard, usize> {
        let division = self.records().next().map_or(Shard::WHOLE, |record| record.stamp.shard);
        let mut missing = BTreeMap::new();
        for index in (0..campaign.tests).filter(|index| !self.records.contains_key(index)) {
            *missing.entry(division.holding(index)).or_default() += 1;
        }
        missing
    }
}

pub(crate) struct Row<'a> {
    pub test: &'a str,
    /// One for each column.
    pub cells: Vec<Option<&'a Record>>,
}

#[derive(Default)]
pub(crate) struct Merged {
    pub columns: BTreeMap<Campaign, Column>,
}

impl Merged {
    pub fn add(&mut self, file: usize, record: Record) {
        self.columns.entry(record.stamp.campaign.clone()).or_default().add(file, record);
    }

    /// Results share a row only if they are about the same text, whatever the tests are called.
    pub fn rows(&self) -> Vec<Row<'_>> {
        let mut rows = Vec::new();
        let mut by_text = HashMap::<_, Vec<usize>>::new();
        for (position, column) in self.columns.values().enumerate() {
            let mut copies = HashMap::<_, usize>::new();
            for record in column.records() {
                let key = (&record.test, &record.stamp.text);
                let copy = *copies.entry(key).and_modify(|copy| *copy += 1).or_default();
                let twins = by_text.entry(key).or_default();
                if copy == twins.len() {
                    twins.push(rows.len());
                    rows.push(Row { test: &record.test, cells: vec![None; self.columns.len()] });
                }
                rows[twins[copy]].cells[position] = Some(record);
            }
        }
        rows
    }
}
