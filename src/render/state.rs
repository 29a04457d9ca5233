//! One state, as herd7 spells it.

use std::fmt::Write;

use crate::execution::mask;
use crate::litmus::Place;
use crate::program::{Column, Program, Slot};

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
            place => format!("{}=", program.test.dialect.show(place)),
        };
        let labels = program.question.columns.iter().map(label).collect();
        StateWriter { program, labels, hexadecimal: false }
    }

    /// `0:rax=1; [x]=2;`
    pub fn line(&self, state: &[i128]) -> String {
        let mut line = String::new();
        self.write(&mut line, state);
        line
    }

    pub fn write(&self, out: &mut String, state: &[i128]) {
        let question = &self.program.question;
        for (label, column) in self.labels.iter().zip(&question.columns) {
            if column.slots.start > 0 {
                out.push(' ');
            }
            out.push_str(label);
            for at in column.slots.clone() {
                if column.is_array {
                    out.push(if at == column.slots.start { '{' } else { ',' });
                }
                let (slot, number) = (&question.slots[at], state[at]);
                if self.hexadecimal && slot.address(number).is_none() {
                    *out += &format!("{:#x}", number as u128 & mask(slot.declared.size.into()));
                } else {
                    write_value(out, self.program, slot, number);
                }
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
