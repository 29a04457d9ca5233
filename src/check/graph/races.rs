//! Learning which accesses race: those that conflict while both can be taken next.

use super::lease::Lease;
use super::memo::TransitionId;
use crate::check::guesses::{CellId, CellUses};
use crate::process::Touch;

const REMEMBERED_PAIRS: usize = 1 << 13;

/// The pairs of transitions that were lately looked at. Neither ever changes, so once is enough.
#[derive(Debug, Default)]
pub(super) struct ExaminedPairs(Vec<u64>);

impl ExaminedPairs {
    /// Returns whether the pair may be new.
    #[inline]
    fn insert(&mut self, one: TransitionId, other: TransitionId) -> bool {
        if self.0.is_empty() {
            self.0 = vec![0; REMEMBERED_PAIRS];
        }
        let pair = u64::from(one) << 32 | u64::from(other);
        let slot = pair.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - REMEMBERED_PAIRS.ilog2());
        one != other && std::mem::replace(&mut self.0[slot as usize], pair) != pair
    }
}

impl Lease<'_> {
    /// Looks for races among transitions of one state. Blocked ones count too.
    #[inline]
    pub fn look_for_races(&mut self, transitions: &[TransitionId]) {
        if transitions.len() < 2 {
            return;
        }
        let (mut races, mut known) = (Vec::new(), std::mem::take(&mut self.examined));
        for &id in transitions {
            let one = self.transition(id);
            let suspect = match &one.quiet {
                _ if one.is_weak_store => &one.footprint,
                Some(quiet) if self.rivals(one).may_race => &quiet.footprint,
                _ => continue,
            };
            for &other in transitions {
                if !known.insert(id, other) {
                    continue;
                }
                let rival = self.transition(other);
                if suspect.conflicts_with(&rival.footprint) && one.thread != rival.thread {
                    races.push((id, other));
                }
            }
        }
        self.examined = known;
        races.into_iter().for_each(|(one, rival)| self.learn_race(one, rival));
    }

    fn learn_race(&mut self, one: TransitionId, rival: TransitionId) {
        let (one, rival) = (self.transition(one), self.transition(rival));
        // Skipping the buffer relies on its order, which a racing non-temporal store breaks.
        let out_of_order = (one.is_weak_store && !self.guesses.sharing.is_out_of_order(one.thread))
            .then_some(one.thread)
            .filter(|thread| !self.guesses.lessons.out_of_order.contains(thread));
        let races = |(cell, touch): &&(CellId, Touch)| {
            let is_excused = touch.trusted && rival.is_blocked();
            !is_excused && CellUses::of(touch).conflict(rival.footprint.of_cell(*cell))
        };
        // The first may take a lock that protects the later ones.
        let racing = one.quiet.iter().flat_map(|quiet| &quiet.touches).filter(races);
        let racing = racing.map(|(_, touch)| (touch.instruction, touch.piece.word));
        let first = racing.clone().next().map(|(instruction, _)| instruction);
        let same = racing.take_while(|&(instruction, _)| Some(instruction) == first);
        let races: Vec<_> =
            same.filter(|race| !self.guesses.lessons.races.contains(race)).collect();
        if out_of_order.is_some() || !races.is_empty() {
            self.teach(|automaton| {
                automaton.guesses.lessons.out_of_order.extend(out_of_order);
                automaton.guesses.lessons.races.extend(races);
                automaton.guesses.lessons.outdate_memo = true;
            });
        }
    }
}
