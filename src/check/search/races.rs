//! Learning which accesses race: those that conflict while both can be taken next.

use super::automaton::TransitionId;
use super::common::Lease;
use super::footprint::{Cell, Uses};
use crate::process::Touch;

impl Lease<'_> {
    /// Looks for races among transitions of one state. Blocked ones count too.
    #[inline]
    pub fn look_for_races(&mut self, transitions: &[TransitionId]) {
        for &id in transitions {
            let one = self.transition(id);
            if one.quiet_touches.is_empty() && !one.is_weak_store {
                continue;
            }
            for &other in transitions {
                let (one, rival) = (self.transition(id), self.transition(other));
                let suspect = if one.is_weak_store { &one.footprint } else { &one.quiet };
                if one.thread != rival.thread && suspect.conflicts_with(&rival.footprint) {
                    self.learn_race(id, other);
                }
            }
        }
    }

    fn learn_race(&mut self, one: TransitionId, rival: TransitionId) {
        let (one, rival) = (self.transition(one), self.transition(rival));
        // Skipping the buffer relies on its order, which a racing non-temporal store breaks.
        let out_of_order = (one.is_weak_store && !self.process.sharing.is_out_of_order(one.thread))
            .then_some(one.thread)
            .filter(|thread| !self.lessons.out_of_order.contains(thread));
        let races = |(cell, touch): &&(Cell, Touch)| {
            let is_excused = touch.trusted && rival.is_blocked();
            !is_excused && Uses::of(touch).conflict(rival.footprint.of_cell(*cell))
        };
        // The first may take a lock that protects the later ones.
        let racing = one.quiet_touches.iter().filter(races);
        let racing = racing.map(|(_, touch)| (touch.instruction, touch.piece.word));
        let first = racing.clone().next().map(|(instruction, _)| instruction);
        let same = racing.take_while(|&(instruction, _)| Some(instruction) == first);
        let races: Vec<_> = same.filter(|race| !self.lessons.races.contains(race)).collect();
        if out_of_order.is_some() || !races.is_empty() {
            self.change(|automaton| {
                automaton.lessons.out_of_order.extend(out_of_order);
                automaton.lessons.races.extend(races);
                automaton.lessons.outdate_memo = true;
            });
        }
    }
}
