//! Tests as text, spelt as herd7 reads and prints them wherever it has a spelling.

use std::fmt::{self, Display, Formatter, Write};

use super::*;
use crate::execution::Proc;

/// Something whose spelling depends on the dialect.
pub(crate) struct InDialect<'a, T>(&'a T, Dialect);

impl Dialect {
    pub fn show<T>(self, it: &T) -> InDialect<'_, T> {
        InDialect(it, self)
    }

    pub fn name(self) -> &'static str {
        match self {
            Dialect::X86 => "X86",
            Dialect::X86_64 => "X86_64",
        }
    }
}

fn write_cased(f: &mut Formatter, word: &str, upper: bool) -> fmt::Result {
    if upper {
        word.chars().try_for_each(|c| f.write_char(c.to_ascii_uppercase()))
    } else {
        f.write_str(word)
    }
}

/// Most numbers in a test are one digit, which needs no formatting.
#[inline]
fn write_number(out: &mut impl Write, number: i128) -> fmt::Result {
    match number {
        0..=9 => out.write_char(char::from(b'0' + number as u8)),
        _ => write!(out, "{number}"),
    }
}

/// What stands before one of its registers.
pub(super) fn write_thread(out: &mut impl Write, proc: Proc) -> fmt::Result {
    write_number(out, proc as i128)?;
    out.write_char(':')
}

fn write_joined<T>(
    f: &mut Formatter,
    items: impl IntoIterator<Item = T>,
    separator: &str,
    mut write: impl FnMut(&mut Formatter, T) -> fmt::Result,
) -> fmt::Result {
    items.into_iter().enumerate().try_for_each(|(i, item)| {
        if i > 0 {
            f.write_str(separator)?;
        }
        write(f, item)
    })
}

impl Display for Test {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let dialect = self.dialect;
        writeln!(f, "{} {}", dialect.name(), self.name)?;
        if let Some(description) = &self.description {
            writeln!(f, "\"{}\"", description.replace('"', "'"))?;
        }
        for Info { key, value } in &self.info {
            writeln!(f, "{key}={}", value.it)?;
        }
        f.write_str("{ ")?;
        self.init.iter().try_for_each(|item| write!(f, "{}; ", dialect.show(item)))?;
        f.write_str("}\n")?;
        self.write_code(f)?;
        if !self.locations.is_empty() {
            f.write_str("locations [")?;
            write_joined(f, &self.locations, " ", |f, at| write!(f, "{};", dialect.show(&at.it)))?;
            f.write_str("]\n")?;
        }
        if let Some(filter) = &self.filter {
            writeln!(f, "filter ({})", dialect.show(filter))?;
        }
        writeln!(f, "{}", dialect.show(&self.condition))
    }
}

impl Test {
    fn write_code(&self, f: &mut Formatter) -> fmt::Result {
        let marked = self.needs_arrow();
        let spelt = |cell: &Cell| match (cell, marked) {
            (Cell::Instruction(it), Some(marked)) if std::ptr::eq(it, marked) => format!("{it:#}"),
            _ => cell.to_string(),
        };
        let column = |(proc, cells): (usize, &Vec<Cell>)| {
            [format!("P{proc}")].into_iter().chain(cells.iter().map(spelt)).collect()
        };
        write_columns(f, &self.threads.iter().enumerate().map(column).collect::<Vec<_>>())
    }

    /// An Intel statement to print with the papers' arrow, if the test would otherwise read back as
    /// all AT&T, with the operands of those statements swapped.
    fn needs_arrow(&self) -> Option<&Statement> {
        let all = || (0..self.threads.len()).flat_map(|proc| self.statements(proc));
        let intel = || all().filter(|it| it.syntax == Syntax::Intel);
        let looks_att = |it: &Statement| {
            it.syntax == Syntax::Att && !it.operands.is_empty()
                || self.dialect == Dialect::X86_64 && it.is_suffixed_move()
        };
        let looks_intel = |it: &Statement| {
            it.operands.iter().enumerate().any(|(at, operand)| match &operand.it {
                Operand::Memory(address) => address.size.is_some(),
                Operand::Immediate(_) => at > 0,
                _ => false,
            })
        };
        let is_doubtful = all().any(looks_att) && !intel().any(looks_intel);
        intel().find(|it| is_doubtful && it.operands.len() > 1)
    }
}

/// One enormous cell must not make every row enormous.
const WIDEST_COLUMN: usize = 1000;
const SPACES: &str = match str::from_utf8(&[b' '; WIDEST_COLUMN + 1]) {
    Ok(spaces) => spaces,
    Err(_) => unreachable!(),
};

fn characters(text: &str) -> usize {
    if text.is_ascii() { text.len() } else { text.chars().count() }
}

/// Rows of cells, each padded to the width of its column.
pub(super) fn write_columns(out: &mut impl Write, columns: &[Vec<String>]) -> fmt::Result {
    let widest = |cells: &Vec<String>| cells.iter().map(|cell| characters(cell)).max();
    let widths: Vec<_> =
        columns.iter().map(|cells| widest(cells).unwrap_or(0).min(WIDEST_COLUMN)).collect();
    for row in 0..columns.iter().map(Vec::len).max().unwrap_or(0) {
        for (column, (cells, width)) in columns.iter().zip(&widths).enumerate() {
            let cell = cells.get(row).map_or("", String::as_str);
            out.write_str(if column == 0 { " " } else { "| " })?;
            out.write_str(cell)?;
            out.write_str(&SPACES[..=width.saturating_sub(characters(cell))])?;
        }
        out.write_str(";\n")?;
    }
    Ok(())
}

impl Display for InDialect<'_, Init> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let InDialect(Init { place, declared, pointer, length, value }, dialect) = self;
        if let Some(declared) = declared {
            write!(f, "{} {}", declared.name, if *pointer { "*" } else { "" })?;
        }
        dialect.show(&place.it).fmt(f)?;
        if let Some(length) = length {
            write!(f, "[{length}]")?;
        }
        match value.as_ref().map(|value| &value.it) {
            Some(value @ Value::Address(..)) if *pointer => write!(f, "=&{value}"),
            Some(value) => write!(f, "={value}"),
            None => Ok(()),
        }
    }
}

/// A variable is printed bare, unless its name is a number.
impl Display for InDialect<'_, Place> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.0 {
            Place::Register(proc, register) => {
                write_thread(f, *proc)?;
                let flag = matches!(register, Observable::Flag(_));
                write_cased(f, register.name(), flag || self.1 == Dialect::X86)
            }
            Place::Symbolic(name) => write!(f, "%{name}"),
            Place::Variable(name) if name.starts_with(char::is_numeric) => write!(f, "[{name}]"),
            Place::Variable(name) => f.write_str(name),
            Place::Element(name, index) => write!(f, "{name}[{index}]"),
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Value::Number(number) => write_number(f, *number),
            Value::Address(name, 0) => f.write_str(name),
            Value::Address(name, offset) => write!(f, "{name}{offset:+}"),
            Value::Array(elements) => {
                f.write_char('{')?;
                write_joined(f, elements, ",", |f, element| element.fmt(f))?;
                f.write_char('}')
            }
        }
    }
}

impl Quantifier {
    pub fn keyword(self) -> &'static str {
        match self {
            Quantifier::Exists => "exists",
            Quantifier::NotExists => "~exists",
            Quantifier::Forall => "forall",
        }
    }
}

impl Display for InDialect<'_, Condition> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let InDialect(Condition { crash, quantifier, proposition, .. }, dialect) = self;
        let crash = if *crash { "crash " } else { "" };
        write!(f, "{crash}{} ({})", quantifier.keyword(), dialect.show(proposition))
    }
}

impl Display for InDialect<'_, Proposition> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        use Proposition::{And, Implies, Is, Not, Or, Same};
        let dialect = self.1;
        let place = |f: &mut Formatter, place: &Place| match place {
            Place::Variable(name) => ["[", name, "]"].iter().try_for_each(|it| f.write_str(it)),
            _ => dialect.show(place).fmt(f),
        };
        let part = |f: &mut Formatter, part: &Proposition, enclosed: bool| {
            if enclosed { write!(f, "({})", dialect.show(part)) } else { dialect.show(part).fmt(f) }
        };
        let is_or = |it: &Proposition| matches!(it, Or(parts) if !parts.is_empty());
        let is_and = |it: &Proposition| matches!(it, And(parts) if !parts.is_empty());
        let implies = |it: &Proposition| matches!(it, Implies(..));
        match self.0 {
            Is(left, value) => {
                match value.it {
                    Value::Array(_) => dialect.show(&left.it).fmt(f)?,
                    _ => place(f, &left.it)?,
                }
                f.write_char('=')?;
                value.it.fmt(f)
            }
            Same(left, right) => write_joined(f, [left, right], "=", |f, at| place(f, &at.it)),
            Not(inner) => write!(f, "not ({})", dialect.show(&**inner)),
            And(parts) if parts.is_empty() => f.write_str("true"),
            Or(parts) if parts.is_empty() => f.write_str("false"),
            And(parts) => {
                write_joined(f, parts, " /\\ ", |f, it| part(f, it, is_or(it) || implies(it)))
            }
            Or(parts) => write_joined(f, parts, " \\/ ", |f, it| part(f, it, implies(it))),
            Implies(premise, conclusion) => {
                part(f, premise, is_or(premise) || is_and(premise) || implies(premise))?;
                f.write_str(" => ")?;
                part(f, conclusion, is_or(conclusion) || is_and(conclusion))
            }
        }
    }
}

impl Display for Cell {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Cell::Label(label) => write!(f, "{}:", label.it),
            Cell::Instruction(statement) => statement.fmt(f),
        }
    }
}

/// AT&T syntax is printed in lower case and Intel's in upper case, as in herd7's two dialects.
/// `{:#}` puts an arrow after the destination.
impl Display for Statement {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let intel = self.syntax == Syntax::Intel;
        if self.lock.is_some() {
            write_cased(f, "lock; ", intel)?;
        }
        write_cased(f, &self.mnemonic.it, intel)?;
        let count = self.operands.len();
        (0..count).try_for_each(|i| {
            f.write_str(match i {
                0 => " ",
                1 if f.alternate() => " <- ",
                _ => ",",
            })?;
            match &self.operands[if intel { i } else { count - 1 - i }].it {
                Operand::Register(register) => register.write(f, self.syntax),
                Operand::Immediate(value) => f.write_char('$').and_then(|()| value.fmt(f)),
                Operand::Memory(address) if intel => address.write_intel(f),
                Operand::Memory(address) => address.write_att(f),
                Operand::Name(name) => f.write_str(name),
            }
        })
    }
}

impl RegisterName {
    fn write(&self, f: &mut Formatter, syntax: Syntax) -> fmt::Result {
        match (self, syntax) {
            (RegisterName::Real(real), Syntax::Intel) => write_cased(f, register_name(*real), true),
            (RegisterName::Real(real), Syntax::Att) => {
                f.write_char('%').and_then(|()| f.write_str(register_name(*real)))
            }
            (RegisterName::Symbolic(name), _) => write!(f, "%{name}"),
        }
    }
}

impl Address {
    fn write_att(&self, f: &mut Formatter) -> fmt::Result {
        if let Address { variable: Some(name), displacement: 0, base: None, index: None, .. } = self
        {
            return f
                .write_char('(')
                .and_then(|()| f.write_str(name))
                .and_then(|()| f.write_char(')'));
        }
        let constant = match &self.variable {
            Some(name) => Value::Address(name.clone(), self.displacement),
            None => Value::Number(self.displacement.into()),
        };
        if self.base.is_none() && self.index.is_none() {
            return write!(f, "({constant})");
        }
        if constant != Value::Number(0) || self.index.is_some() {
            constant.fmt(f)?;
        }
        f.write_char('(')?;
        self.base.iter().try_for_each(|base| base.write(f, Syntax::Att))?;
        if let Some((index, scale)) = &self.index {
            f.write_char(',')?;
            index.write(f, Syntax::Att)?;
            write!(f, ",{scale}")?;
        }
        f.write_char(')')
    }

    fn write_intel(&self, f: &mut Formatter) -> fmt::Result {
        if let Some((name, _)) = SIZE_NAMES.iter().find(|(_, size)| Some(*size) == self.size) {
            write_cased(f, &format!("{name} ptr "), true)?;
        }
        write!(f, "[{}", self.variable.as_deref().unwrap_or_default())?;
        let mut plus = if self.variable.is_some() { "+" } else { "" };
        if let Some(base) = &self.base {
            f.write_str(std::mem::replace(&mut plus, "+"))?;
            base.write(f, Syntax::Intel)?;
        }
        if let Some((index, scale)) = &self.index {
            f.write_str(plus)?;
            index.write(f, Syntax::Intel)?;
            write!(f, "*{scale}")?;
        }
        if self.displacement != 0 {
            write!(f, "{:+}", self.displacement)?;
        }
        f.write_char(']')
    }
}
