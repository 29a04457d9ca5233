//! Everything after the code: `locations`, `filter` and the condition.

use super::MAX_NESTING;
use super::cursor::{Cursor, Parsed};
use super::place::{place, sees_place, value};
use crate::diagnostic::Diagnostic;
use crate::litmus::{Condition, Place, Proposition, Quantifier, Spanned, Test};

pub(super) const KEYWORDS: [&str; 6] =
    ["exists", "forall", "locations", "filter", "final", "crash"];

/// Whether the code has ended.
pub(super) fn sees_questions(cursor: &Cursor) -> bool {
    let mut ahead = cursor.clone();
    match ahead.word() {
        Some(word) if word.it.eq_ignore_ascii_case("not") => ahead.eat_keyword("exists"),
        // With a colon it is a label.
        Some(word) => {
            KEYWORDS.iter().any(|it| it.eq_ignore_ascii_case(word.it)) && !ahead.sees(":")
        }
        None => ahead.at_end() || ahead.eat_any(["~", "¬", "!", "∃", "∀", "(", "<<"]),
    }
}

pub(super) fn questions(cursor: &mut Cursor, test: &mut Test) -> Parsed<()> {
    let mut asked = false;
    while !cursor.at_end() && !cursor.sees("<<") {
        if cursor.eat_keyword("locations") {
            locations(cursor, &mut test.locations)?;
        } else if test.filter.is_none() && cursor.eat_keyword("filter") {
            test.filter = Some(disjunction(cursor, 0)?);
        } else if !asked {
            test.condition = condition(cursor)?;
            asked = true;
        } else if cursor.eat_keyword("with") {
            // Expected verdicts, in an old notation.
            break;
        } else {
            let help =
                "join propositions with `/\\` or `\\/`; a file holds one test and one condition";
            return Err(cursor.expected("the end of the test").help(help));
        }
        while cursor.eat(";") {}
    }
    Ok(())
}

/// A state as the log prints it, or any propositions with `;` or `,` between them.
pub(super) fn state(cursor: &mut Cursor) -> Parsed<Proposition> {
    let separator = |cursor: &mut Cursor| cursor.eat_any([";", ","]) && !cursor.at_end();
    let state = joined(cursor, separator, |cursor| disjunction(cursor, 0), Proposition::And)?;
    if cursor.at_end() { Ok(state) } else { Err(cursor.expected("`;` or the end of the state")) }
}

fn locations(cursor: &mut Cursor, places: &mut Vec<Spanned<Place>>) -> Parsed<()> {
    cursor.expect("[")?;
    while !cursor.eat("]") {
        places.push(cursor.spanned(place)?);
        cursor.eat("*");
        if !cursor.eat_any([";", ","]) && !cursor.sees("]") {
            return Err(cursor.expected("`;` or `]`"));
        }
    }
    Ok(())
}

fn eat_not(cursor: &mut Cursor) -> bool {
    cursor.eat_any(["~", "¬", "!"]) || cursor.eat_keyword("not")
}

fn condition(cursor: &mut Cursor) -> Parsed<Condition> {
    let start = cursor.start();
    let crash = cursor.eat_keyword("crash");
    let negated = eat_not(cursor);
    let quantifier = if cursor.eat_keyword("exists") || cursor.eat("∃") {
        if negated { Quantifier::NotExists } else { Quantifier::Exists }
    } else if negated {
        return Err(cursor.expected("`exists`"));
    } else if cursor.eat_keyword("forall") || cursor.eat("∀") {
        Quantifier::Forall
    } else if cursor.eat_keyword("final") || cursor.sees("(") {
        Quantifier::Exists
    } else {
        let error = cursor.expected("`exists`, `~exists` or `forall`");
        return Err(error.suggest(cursor.peek_word(), KEYWORDS));
    };
    let span = cursor.since(start);
    Ok(Condition { crash, quantifier, proposition: disjunction(cursor, 0)?, span })
}

fn disjunction(cursor: &mut Cursor, depth: usize) -> Parsed<Proposition> {
    let or = |cursor: &mut Cursor| cursor.eat_any(["\\/", "∨", "||"]) || cursor.eat_keyword("or");
    joined(cursor, or, |cursor| conjunction(cursor, depth), Proposition::Or)
}

fn conjunction(cursor: &mut Cursor, depth: usize) -> Parsed<Proposition> {
    let and = |cursor: &mut Cursor| cursor.eat_any(["/\\", "∧", "&&"]) || cursor.eat_keyword("and");
    joined(cursor, and, |cursor| implication(cursor, depth), Proposition::And)
}

fn joined(
    cursor: &mut Cursor,
    operator: impl Fn(&mut Cursor) -> bool,
    part: impl Fn(&mut Cursor) -> Parsed<Proposition>,
    join: fn(Vec<Proposition>) -> Proposition,
) -> Parsed<Proposition> {
    let first = part(cursor)?;
    if !operator(cursor) {
        return Ok(first);
    }
    let mut parts = Vec::with_capacity(8);
    parts.extend([first, part(cursor)?]);
    while operator(cursor) {
        parts.push(part(cursor)?);
    }
    Ok(join(parts))
}

/// As in herd7, implication binds tighter than conjunction.
fn implication(cursor: &mut Cursor, depth: usize) -> Parsed<Proposition> {
    let premise = unary(cursor, depth)?;
    if !cursor.eat_any(["=>", "⇒", "⟹"]) {
        return Ok(premise);
    }
    Ok(Proposition::Implies(premise.into(), implication(cursor, depth + 1)?.into()))
}

fn unary(cursor: &mut Cursor, depth: usize) -> Parsed<Proposition> {
    let start = cursor.start();
    if depth > MAX_NESTING {
        return Err(Diagnostic::error(format!("the condition nests deeper than {MAX_NESTING}"))
            .primary(cursor.after_last(), "the limit is reached here"));
    }
    if !cursor.sees("(*") && cursor.eat("(") {
        let opened = cursor.since(start);
        let inner = disjunction(cursor, depth + 1)?;
        if !cursor.eat(")") {
            return Err(cursor.expected("`/\\`, `\\/` or `)`").secondary(opened, "opened here"));
        }
        Ok(inner)
    } else if eat_not(cursor) {
        Ok(Proposition::Not(unary(cursor, depth + 1)?.into()))
    } else if cursor.eat_keyword("true") {
        Ok(Proposition::And(Vec::new()))
    } else if cursor.eat_keyword("false") {
        Ok(Proposition::Or(Vec::new()))
    } else {
        comparison(cursor)
    }
}

fn comparison(cursor: &mut Cursor) -> Parsed<Proposition> {
    let left = cursor.spanned(place)?;
    let equal = cursor.eat_any(["==", "="]);
    if !equal && !cursor.eat_any(["!=", "<>", "≠"]) {
        return Err(cursor.expected("`=` or `!=`").help("conditions compare only for equality"));
    }
    let atom = if sees_place(cursor) {
        Proposition::Same(left, cursor.spanned(place)?)
    } else {
        Proposition::Is(left, cursor.spanned(value)?)
    };
    Ok(if equal { atom } else { Proposition::Not(atom.into()) })
}
