//! Learning which accesses race: those that conflict while both can be taken next.

use super::automaton::{Automaton, TransitionId};
use super::footprint::{Cell, Uses};
use crate::process::Touch;

impl Automaton {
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
        let transitions = &self.memo.transitions;
        let (one, rival) = (&transitions[one as usize], &transitions[rival as usize]);
        // Skipping the buffer relies on its order, which a racing non-temporal store breaks.
        if one.is_weak_store && !self.process.sharing.is_out_of_order(one.thread) {
            self.lessons.out_of_order.insert(one.thread);
            self.lessons.outdate_memo = true;
        }
        let races = |(cell, touch): &&(Cell, Touch)| {
            let is_excused = touch.trusted && rival.is_blocked();
            !is_excused && Uses::of(touch).conflict(rival.footprint.of_cell(*cell))
        };
        // The first may take a lock that protects the later ones.
        let mut racing = one.quiet_touches.iter().filter(races).map(|(_, touch)| touch).peekable();
        let Some(first) = racing.peek().map(|touch| touch.instruction) else { return };
        let same = racing.take_while(|touch| touch.instruction == first);
        self.lessons.races.extend(same.map(|touch| (first, touch.piece.word)));
        self.lessons.outdate_memo = true;
    }
}
