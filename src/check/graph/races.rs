//! Learning which accesses race: those that conflict while both can be taken next.

use super::lease::Lease;
use super::memo::TransitionId;
use crate::check::guesses::{CellId, CellUses};
use crate::process::Touch;

impl Lease<'_> {
    /// Looks for races among transitions of one state. Blocked ones count too.
    #[inline]
    pub fn look_for_races(&mut self, transitions: &[TransitionId]) {
        if transitions.len() < 2 {
            return;
        }
        let mut races = Vec::new();
        for &id in transitions {
            let one = self.transition(id);
            let suspect = match &one.quiet {
                _ if one.is_weak_store => &one.footprint,
                Some(quiet) if self.rivals(one).may_race => &quiet.footprint,
                _ => continue,
            };
            for &other in transitions {
                let rival = self.transition(other);
                if suspect.conflicts_with(&rival.footprint) && one.thread != rival.thread {
                    races.push((id, other));
                }
            }
        }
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
