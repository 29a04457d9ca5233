//! Operands, in AT&T and Intel syntax alike.

use iced_x86::Register;

use super::cursor::{Cursor, Parsed};
use super::place::scalar;
use crate::diagnostic::{Diagnostic, Span};
use crate::litmus::{Address, Operand, RegisterName, SIZE_NAMES, Spanned, Value, register_named};

/// What a statement's spelling says about its syntax.
#[derive(Clone, Copy, Default)]
pub(super) struct Clues {
    /// `dword ptr`, `offset`, a sum in brackets, or the papers' arrow.
    pub intel: bool,
    /// `%` before a real register.
    pub percent: bool,
    pub parentheses: bool,
    /// A hexadecimal number without `$`, which in AT&T syntax would be an address.
    pub bare_hexadecimal: Option<Span>,
}

pub(super) fn operand(cursor: &mut Cursor, clues: &mut Clues) -> Parsed<Operand> {
    if cursor.sees("$") {
        return scalar(cursor).map(Operand::Immediate);
    }
    let size = size_keyword(cursor);
    clues.intel |= size.is_some();
    if let Some(value) = offset_keyword(cursor)? {
        clues.intel = true;
        return Ok(Operand::Immediate(value));
    }
    cursor.eat("*");
    let start = cursor.start();
    match register(cursor, clues, |_| true)? {
        // These segments all start at address 0.
        Some(RegisterName::Real(Register::CS | Register::DS | Register::ES | Register::SS))
            if cursor.eat(":") =>
        {
            return memory(cursor, clues, Address { size, ..Address::default() });
        }
        Some(_) if cursor.sees(":") => {
            return Err(Diagnostic::error("thread-local storage is not supported in litmus tests")
                .primary(cursor.since(start), "segment given here"));
        }
        Some(register) => return Ok(Operand::Register(register)),
        None => {}
    }
    if let Some(label) = local_label(cursor) {
        return Ok(Operand::Name(label.to_owned()));
    }
    let mut ahead = cursor.clone();
    if ahead.sees_number() {
        let number = ahead.number()?;
        if ahead.on_new_line() || ["|", ";", ","].iter().any(|end| ahead.sees(end)) {
            if cursor.sees("0x") {
                clues.bare_hexadecimal = Some(ahead.since(start));
            }
            *cursor = ahead;
            return Ok(Operand::Immediate(Value::Number(number)));
        }
    }
    memory(cursor, clues, Address { size, ..Address::default() })
}

/// The label after a jump, where that is an address as objdump prints it: `11e0 <main+0x20>`.
pub(super) fn listed_target(cursor: &mut Cursor) -> Option<Spanned<Operand>> {
    let is_address = |it: &Spanned<&str>| it.it.bytes().all(|digit| digit.is_ascii_hexdigit());
    let mut ahead = cursor.clone();
    let Spanned { it: label, span } = ahead.word().filter(is_address)?;
    if ahead.sees("<") {
        let length = ahead.rest_of_line().split(['|', ';']).next()?.rfind('>')?;
        ahead.advance_raw(length + 1);
    }
    ["|", ";"].iter().any(|end| ahead.sees(end)).then(|| {
        *cursor = ahead;
        Spanned { it: Operand::Name(label.to_owned()), span }
    })
}

/// `dword ptr`, or NASM's `dword` before a bracket.
fn size_keyword(cursor: &mut Cursor) -> Option<u8> {
    let word = cursor.peek_word();
    let &(_, size) = SIZE_NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(word))?;
    let mut ahead = cursor.clone();
    ahead.word();
    (ahead.eat_keyword("ptr") || ahead.sees("[")).then(|| {
        *cursor = ahead;
        size
    })
}

/// `offset x`, or gcc's `OFFSET FLAT:x`.
fn offset_keyword(cursor: &mut Cursor) -> Parsed<Option<Value>> {
    let mut ahead = cursor.clone();
    if !ahead.eat_keyword("offset") || ahead.peek_word().is_empty() {
        return Ok(None);
    }
    *cursor = ahead.clone();
    if ahead.eat_keyword("flat") && ahead.eat(":") {
        *cursor = ahead;
    }
    scalar(cursor).map(Some)
}

/// `1b` or `1f`: the nearest label `1:`, backward or forward.
fn local_label<'a>(cursor: &mut Cursor<'a>) -> Option<&'a str> {
    let word = cursor.sees_digit().then(|| cursor.peek_word())?;
    word.strip_suffix(['b', 'f'])?.parse::<u32>().ok()?;
    Some(cursor.advance(word.len()))
}

/// A register, if one comes next. Without `%`, only those that are `plausible` count, so that a
/// variable may be called `al` or `si`.
fn register(
    cursor: &mut Cursor,
    clues: &mut Clues,
    plausible: fn(Register) -> bool,
) -> Parsed<Option<RegisterName>> {
    if cursor.eat("%") {
        let name = cursor.name("a register")?.it;
        let real = register_named(name).map(RegisterName::Real);
        clues.percent |= real.is_some();
        return Ok(Some(real.unwrap_or_else(|| RegisterName::Symbolic(name.to_owned()))));
    }
    let found = register_named(cursor.peek_word()).filter(|&register| plausible(register));
    Ok(found.map(|register| {
        cursor.word();
        RegisterName::Real(register)
    }))
}

fn holds_addresses(register: Register) -> bool {
    register.is_gpr64() || register.is_gpr32() || register.is_ip()
}

/// `x`, `(x)`, `[x]`, `4(%rsi,%rcx,8)`, `x+4(%rip)`, `[rsi+8*rcx+4]`, `x[rip]` and so on.
fn memory(cursor: &mut Cursor, clues: &mut Clues, mut address: Address) -> Parsed<Operand> {
    let start = cursor.start();
    if !cursor.sees("(") && !cursor.sees("[") {
        sum(cursor, clues, &mut address)?;
    }
    let outside = cursor.start() > start;
    if !cursor.sees("(*") && cursor.eat("(") {
        clues.parentheses = true;
        if !cursor.sees(",") {
            sum(cursor, clues, &mut address)?;
        }
        if cursor.eat(",") {
            let index = register(cursor, clues, holds_addresses)?;
            let index = index.ok_or_else(|| cursor.expected("an index register"))?;
            let scale = if cursor.eat(",") { cursor.small_number("the scale")? } else { 1 };
            address.index = Some((index, scale));
        }
        cursor.expect(")")?;
    } else if cursor.eat("[") {
        let mut ahead = cursor.clone();
        if ahead.eat_keyword("rel") && !ahead.peek_word().is_empty() {
            *cursor = ahead;
        }
        clues.intel |= sum(cursor, clues, &mut address)? > 1 && !clues.percent;
        cursor.expect("]")?;
    } else if !outside {
        return Err(cursor.expected("an operand"));
    } else if let Address {
        variable: Some(name), displacement: 0, base: None, size: None, ..
    } = address
    {
        return Ok(Operand::Name(name));
    }
    let is_ip = |base: &mut _| matches!(base, RegisterName::Real(register) if register.is_ip());
    if address.base.take_if(is_ip).is_some() && address.variable.is_none() {
        // Two instructions reach one variable by different distances.
        return Err(Diagnostic::error("a distance from RIP does not say which variable is meant")
            .primary(cursor.since(start), "in this address")
            .help("name it, as in `x(%rip)` or `[rip+x]`; objdump gives the name after `#`"));
    }
    if let Address { variable: None, base: None, index: None, .. } = address {
        // The papers number their locations, as in `[100]`.
        address.variable = Some(std::mem::take(&mut address.displacement).to_string());
    }
    Ok(Operand::Memory(address))
}

/// Adds terms to `address`, and counts them.
fn sum(cursor: &mut Cursor, clues: &mut Clues, address: &mut Address) -> Parsed<usize> {
    let mut terms = 0;
    while terms == 0 || cursor.eat("+") || cursor.sees_number() && !cursor.sees_digit() {
        let start = cursor.start();
        if !term(cursor, clues, address)? {
            return Err(Diagnostic::error("an address has at most one variable, base and index")
                .primary(cursor.since(start), "this is one too many"));
        }
        terms += 1;
    }
    Ok(terms)
}

/// Adds one term to `address`, if there is room for it.
fn term(cursor: &mut Cursor, clues: &mut Clues, address: &mut Address) -> Parsed<bool> {
    let index = if cursor.sees_number() {
        let number: i32 = cursor.small_number("the displacement")?;
        if !cursor.eat("*") {
            address.displacement += i64::from(number);
            return Ok(true);
        }
        let index = register(cursor, clues, holds_addresses)?;
        (index.ok_or_else(|| cursor.expected("an index register"))?, number as u32)
    } else if let Some(register) = register(cursor, clues, holds_addresses)? {
        if cursor.eat("*") {
            (register, cursor.small_number("the scale")?)
        } else if address.base.is_some() {
            (register, 1)
        } else {
            address.base = Some(register);
            return Ok(true);
        }
    } else {
        let name = cursor.name("an operand")?.it.to_owned();
        return Ok(address.variable.replace(name).is_none());
    };
    Ok(address.index.replace(index).is_none())
}
