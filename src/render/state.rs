//! One state, as herd7 spells it.

use std::fmt::Write;

use crate::execution::mask;
use crate::litmus::Place;
use crate::program::{Column, Program, Slot, States};

pub(crate) struct StateWriter<'a> {
    program: &'a Program,
    /// What stands before each column's value, such as `[x]=`.
    labels: Vec<String>,
    pub(super) hexadecimal: bool,
}

impl<'a> StateWriter<'a> {
    pub fn new(program: &'a Program) -> Self {
        let label = |column: &Column| match &column.place {
            Place::Variable(name) if !column.is_array => ["[", name, "]="].concat(),
            place => {
                let mut label = String::with_capacity(16);
                let _ = write!(label, "{}=", program.test.dialect.show(place));
                label
            }
        };
        let labels = program.question.columns.iter().map(label).collect();
        StateWriter { program, labels, hexadecimal: false }
    }

    /// `0:rax=1; [x]=2;`
    pub fn line(&self, state: &[i128]) -> String {
        let mut line = String::with_capacity(12 * state.len());
        self.write(&mut line, state);
        line
    }

    /// Adds a line for each state. In most tests each value is one digit, so that the lines differ
    /// from that of the state of all zeros only in those digits.
    pub fn write_all(&self, out: &mut String, states: &States) {
        const FEW: usize = 4;
        let has_digits = |state: &[u8]| state.iter().all(|&number| number <= 9);
        let is_worth_it = states.len() > FEW && !self.hexadecimal;
        let digits = states.as_bytes().filter(|it| is_worth_it && it.clone().all(has_digits));
        let Some(states) = digits else {
            return states.iter().for_each(|state| {
                self.write(out, state);
                out.push('\n');
            });
        };
        let (mut text, (zeros, places)) = (std::mem::take(out).into_bytes(), self.pattern());
        for state in states {
            let start = text.len();
            text.extend_from_slice(zeros.as_bytes());
            places.iter().zip(state).for_each(|(at, digit)| text[start + at] += digit);
            text.push(b'\n');
        }
        *out = String::from_utf8(text).expect("only digits were changed");
    }

    /// The line of the state of all zeros, and where its values stand.
    fn pattern(&self) -> (String, Vec<usize>) {
        let slots = self.program.question.printed_slots();
        let (mut zeros, mut places) =
            (String::with_capacity(12 * slots), Vec::with_capacity(slots));
        self.write_with(&mut zeros, |out, _| {
            places.push(out.len());
            out.push('0');
        });
        (zeros, places)
    }

    pub fn write(&self, out: &mut String, state: &[i128]) {
        self.write_with(out, |out, at| {
            let (slot, number) = (&self.program.question.slots[at], state[at]);
            if self.hexadecimal && slot.address(number).is_none() {
                *out += &format!("{:#x}", number as u128 & mask(slot.declared.size.into()));
            } else {
                write_value(out, self.program, slot, number);
            }
        });
    }

    fn write_with(&self, out: &mut String, mut write_slot: impl FnMut(&mut String, usize)) {
        for (label, column) in self.labels.iter().zip(&self.program.question.columns) {
            if column.slots.start > 0 {
                out.push(' ');
            }
            out.push_str(label);
            for at in column.slots.clone() {
                if column.is_array {
                    out.push(if at == column.slots.start { '{' } else { ',' });
                }
                write_slot(out, at);
            }
            if column.is_array {
                out.push('}');
            }
            out.push(';');
        }
    }
}

/// A number, or an address such as `t+4`.
#[inline]
pub(super) fn write_value(out: &mut String, program: &Program, slot: &Slot, number: i128) {
    // Writing to a `String` cannot fail.
    let _ = match (number, slot.address(number)) {
        (0..=9, _) => out.write_char(char::from(b'0' + number as u8)),
        (_, Some(address)) => write!(out, "{}", program.layout.describe(address)),
        _ if slot.declared.signed => write!(out, "{number}"),
        _ => write!(out, "{}", number as u128),
    };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::{Counted, Tally};

    #[test]
    fn many_states_are_written_as_each_is_alone() {
        let text = "X86_64 t\n{ int t[2]; }\nP0;\nnop;\nlocations [t; x01; 0:r10]\nexists x01=0";
        let (program, mut random) = (Program::of(text), fastrand::Rng::with_seed(1));
        for values in [0..10, 0..11, -1..10] {
            let mut tally = Tally::new(&program.question);
            (0..200).for_each(|_| tally.add(&[(); 4].map(|()| random.i128(values.clone())), 1));
            let (writer, mut all) = (StateWriter::new(&program), String::new());
            let states = tally.finish(Counted::States, None).states;
            writer.write_all(&mut all, &states);
            assert_eq!(all, states.iter().map(|it| writer.line(it) + "\n").collect::<String>());
        }
    }
}
