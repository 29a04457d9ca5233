//! The initial state.

use super::MAX_ARRAY_LENGTH;
use super::cursor::{Cursor, Parsed};
use super::place::{place, value};
use crate::diagnostic::Diagnostic;
use crate::litmus::{Init, Place, Type};

pub(super) fn init(cursor: &mut Cursor) -> Parsed<Vec<Init>> {
    let mut items = Vec::with_capacity(16);
    if !cursor.eat("{") {
        return Ok(items);
    }
    let mut declared = None;
    while !cursor.eat("}") {
        if cursor.eat(";") {
            declared = None;
            continue;
        }
        // As in C, a type reaches over commas.
        declared = declared_type(cursor)?.or(declared);
        items.push(item(cursor, declared)?);
        if !(cursor.eat(",") || cursor.sees(";") || cursor.sees("}")) {
            let last = cursor.after_last();
            return Err(cursor.expected("`;` or `}`").secondary(last, "the item ends here"));
        }
    }
    cursor.eat(";");
    Ok(items)
}

/// A type is a word that is followed, on its line, by what it declares.
fn declared_type(cursor: &mut Cursor) -> Parsed<Option<Type>> {
    let mut ahead = cursor.clone();
    let Some(word) = ahead.word() else { return Ok(None) };
    let declares = !ahead.peek_word().is_empty() || ahead.sees("*") || ahead.sees("%");
    let Some(mut declared) = Type::named(word.it).filter(|_| declares || ahead.sees("[")) else {
        if !declares || ahead.on_new_line() {
            return Ok(None);
        }
        return Err(Diagnostic::error(format!("unknown type `{}`", word.it))
            .primary(word.span, "expected a type such as `int` or `uint64_t`")
            .suggest(word.it, Type::ALL.map(|known| known.name)));
    };
    *cursor = ahead;
    // `unsigned long`, `long long` and the like.
    while let Some(&next) =
        ["char", "short", "long", "int"].iter().find(|it| cursor.eat_keyword(it))
    {
        let size = Type::named(next).filter(|_| next != "int").map_or(declared.size, |t| t.size);
        declared = Type::sized(size, declared.signed);
    }
    Ok(Some(declared))
}

fn item(cursor: &mut Cursor, declared: Option<Type>) -> Parsed<Init> {
    let pointer = declared.is_some() && cursor.eat("*");
    while pointer && cursor.eat("*") {}
    let mut place = cursor.spanned(place)?;
    let mut length = None;
    if let (Some(_), Place::Element(name, count)) = (declared, &place.it) {
        if !(1..=MAX_ARRAY_LENGTH).contains(count) {
            return Err(Diagnostic::error(format!(
                "an array has 1 to {MAX_ARRAY_LENGTH} elements"
            ))
            .primary(place.span, format!("this has {count}")));
        }
        length = Some(*count);
        place.it = Place::Variable(name.clone());
    }
    let value = if cursor.eat("=") { Some(cursor.spanned(value)?) } else { None };
    Ok(Init { place, declared, pointer, length, value })
}
