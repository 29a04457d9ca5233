//! Places and values, as the initial state and conditions write them.

use super::cursor::{Cursor, Parsed};
use crate::diagnostic::Diagnostic;
use crate::execution::Proc;
use crate::litmus::{Observable, Place, Value};

/// The number in a thread's name: `0` or `P0`.
pub(super) fn thread_number(word: &str) -> Option<Proc> {
    word.strip_prefix(['P', 'p']).unwrap_or(word).parse().ok()
}

/// Whether a register or a bracketed variable comes next, as opposed to a value.
pub(super) fn sees_place(cursor: &Cursor) -> bool {
    let mut ahead = cursor.clone();
    ahead.word();
    ahead.sees(":") || ahead.sees("[")
}

/// `x`, `[x]`, `t[1]`, `0:rax`, `P0:rax` or `%r`.
pub(super) fn place(cursor: &mut Cursor) -> Parsed<Place> {
    if cursor.eat("%") {
        return Ok(Place::Symbolic(cursor.name("a name")?.it.to_owned()));
    }
    let bracketed = cursor.eat("[");
    let numbered = cursor.sees_digit();
    let word = cursor.word().ok_or_else(|| cursor.expected("a register or a variable"))?;
    if !bracketed && let Some(proc) = thread_number(word.it).filter(|_| cursor.eat(":")) {
        return register(cursor).map(|register| Place::Register(proc, register));
    }
    if numbered && !bracketed {
        return Err(Diagnostic::error("expected a register or a variable, found a number")
            .primary(word.span, "here")
            .help("a register is written with its thread, such as `0:rax`"));
    }
    let mut place = Place::Variable(word.it.to_owned());
    if cursor.eat("[") {
        place = Place::Element(word.it.to_owned(), cursor.small_number("the index")?);
        cursor.expect("]")?;
    }
    if bracketed {
        cursor.expect("]")?;
    }
    Ok(place)
}

fn register(cursor: &mut Cursor) -> Parsed<Observable> {
    cursor.eat("%");
    let name = cursor.name("a register")?;
    Observable::named(name.it).ok_or_else(|| {
        Diagnostic::error(format!("unknown register `{}`", name.it))
            .primary(name.span, "not an x86 register")
            .suggest(name.it, Observable::names())
    })
}

/// A number, an address such as `x`, `&x` or `t+4`, or a list of those in braces.
pub(super) fn value(cursor: &mut Cursor) -> Parsed<Value> {
    if !cursor.eat("{") {
        return scalar(cursor);
    }
    let mut elements = Vec::new();
    while !cursor.eat("}") {
        elements.push(scalar(cursor)?);
        if !cursor.eat(",") && !cursor.sees("}") {
            return Err(cursor.expected("`,` or `}`"));
        }
    }
    Ok(Value::Array(elements))
}

pub(super) fn scalar(cursor: &mut Cursor) -> Parsed<Value> {
    cursor.eat_any(["$", "&"]);
    if cursor.sees_number() {
        return cursor.number().map(Value::Number);
    }
    let name = cursor.name("a number or a variable")?.it.to_owned();
    let signed = cursor.sees_number() && !cursor.sees_digit();
    let offset: i32 = if signed { cursor.small_number("the offset")? } else { 0 };
    Ok(Value::Address(name, offset.into()))
}
