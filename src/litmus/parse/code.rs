//! The table of code: rows of cells, one column a thread.

use super::condition::{KEYWORDS, sees_questions};
use super::cursor::{Cursor, Parsed};
use super::operand::{Clues, listed_target, operand};
use super::place::thread_number;
use super::{MAX_INSTRUCTIONS, MAX_THREADS};
use crate::diagnostic::{Diagnostic, Span};
use crate::litmus::{Cell, Dialect, Operand, Spanned, Statement, Syntax};

/// A cell whose operands are still in the order written, with what it showed of its syntax.
type RawCell = (Cell, Clues);

pub(super) fn sees_thread_names(cursor: &Cursor) -> bool {
    let mut ahead = cursor.clone();
    ahead.eat_keyword("P0") && ahead.eat_any(["|", ";"])
}

pub(super) fn code(
    cursor: &mut Cursor,
    dialect: Dialect,
    warnings: &mut Vec<Diagnostic>,
) -> Parsed<Vec<Vec<Cell>>> {
    let mut columns = vec![Vec::new(); thread_names(cursor)?];
    while !sees_questions(cursor) {
        let (start, first_word) = (cursor.start(), cursor.peek_word());
        // A misspelt keyword reads as a bad row.
        row(cursor, &mut columns).map_err(|error| error.suggest(first_word, KEYWORDS))?;
        if columns.iter().map(Vec::len).sum::<usize>() > MAX_INSTRUCTIONS {
            let limit = format!("a test has at most {MAX_INSTRUCTIONS} instructions and labels");
            return Err(Diagnostic::error(limit).primary(cursor.since(start), "passed in this row"));
        }
    }
    Ok(settle_syntax(columns, dialect, warnings))
}

/// Reads `P0 | P1 ;`, and counts the threads.
fn thread_names(cursor: &mut Cursor) -> Parsed<usize> {
    for proc in 0..MAX_THREADS {
        if thread_number(cursor.peek_word()) != Some(proc) {
            let help = "the first row names the threads in order: `P0 | P1 ;`";
            return Err(cursor.expected(&format!("`P{proc}`")).help(help));
        }
        cursor.word();
        if !cursor.eat("|") {
            return end_of_row(cursor).map(|()| proc + 1);
        }
    }
    Err(Diagnostic::error(format!("a test has at most {MAX_THREADS} threads"))
        .primary(cursor.after_last(), "the limit is reached here"))
}

fn end_of_row(cursor: &mut Cursor) -> Parsed<()> {
    if cursor.eat(";") {
        Ok(())
    } else if cursor.on_new_line() && !cursor.sees("(*") {
        Err(Diagnostic::error("this row does not end with `;`")
            .primary(cursor.after_last(), "expected `;`")
            .help("end every row with `;`"))
    } else {
        Err(cursor.expected("`|` or `;`"))
    }
}

fn row(cursor: &mut Cursor, columns: &mut [Vec<RawCell>]) -> Parsed<()> {
    let start = cursor.start();
    if cursor.eat(";") {
        return Ok(());
    }
    let mut cells = 0;
    loop {
        cell(cursor, columns.get_mut(cells).unwrap_or(&mut Vec::new()))?;
        cells += 1;
        if !cursor.eat("|") {
            break;
        }
    }
    end_of_row(cursor)?;
    if cells != columns.len() {
        let counts = format!("the test has {} threads, but this row has {cells}", columns.len());
        return Err(Diagnostic::error("a row needs one cell for each thread")
            .primary(cursor.since(start), counts)
            .help("separate cells with `|`, even empty ones"));
    }
    Ok(())
}

fn cell(cursor: &mut Cursor, column: &mut Vec<RawCell>) -> Parsed<()> {
    while let Some(word) = cursor.word() {
        if !cursor.eat(":") {
            if is_idle_directive(word.it) {
                let rest = cursor.rest_of_line();
                cursor.advance_raw(rest.find(['|', ';']).unwrap_or(rest.len()));
            } else {
                column.push(statement(cursor, word)?);
            }
            break;
        }
        let label = Spanned { it: word.it.to_owned(), span: word.span };
        column.push((Cell::Label(label), Clues::default()));
    }
    Ok(())
}

/// Whether this is one of the directives that compilers put between instructions, to no effect.
fn is_idle_directive(word: &str) -> bool {
    word.starts_with(".cfi_") || [".p2align", ".align", ".balign", ".loc"].contains(&word)
}

fn statement<'a>(cursor: &mut Cursor<'a>, first: Spanned<&'a str>) -> Parsed<RawCell> {
    let start = first.span.start as usize;
    let (lock, mnemonic) = past_prefixes(cursor, first)?;
    let (mut operands, mut clues) = (Vec::with_capacity(2), Clues::default());
    if ["j", "call", "loop"].iter().any(|stem| mnemonic.it.starts_with(stem)) {
        let mut ahead = cursor.clone();
        if (ahead.eat_keyword("short") || ahead.eat_keyword("near"))
            && !ahead.peek_word().is_empty()
        {
            *cursor = ahead;
        }
        operands.extend(listed_target(cursor));
    }
    let mut more = !(cursor.sees("|") || cursor.sees(";") || cursor.on_new_line());
    while more {
        operands.push(cursor.spanned(|cursor| operand(cursor, &mut clues))?);
        let arrow = cursor.eat_any(["←", "<-"]);
        clues.intel |= arrow;
        more = arrow || cursor.eat(",");
    }
    if let Some(number) = clues.bare_hexadecimal.filter(|_| clues.percent && !clues.intel) {
        return Err(Diagnostic::error("in AT&T syntax, a number without `$` is an address")
            .primary(number, "an address, or a constant?")
            .help("name the variable at that address, or write `$` before a constant"));
    }
    let span = cursor.since(start);
    let statement = Statement { lock, mnemonic, operands, syntax: Syntax::Intel, span };
    Ok((Cell::Instruction(statement), clues))
}

/// Where LOCK is, if it is there, and the mnemonic in lower case.
fn past_prefixes<'a>(
    cursor: &mut Cursor<'a>,
    mut word: Spanned<&'a str>,
) -> Parsed<(Option<Span>, Spanned<String>)> {
    let (mut lock, mut repeats) = (None, false);
    loop {
        let mut it = word.it.to_ascii_lowercase();
        match it.as_str() {
            "lock" => lock = Some(word.span),
            "rep" | "repz" | "repe" => repeats = true,
            // Padding, and hints that leave the instruction's meaning as it is.
            "cs" | "ds" | "bnd" | "notrack" | "xacquire" | "xrelease" => {}
            "data16" if ["cs", "data16"].contains(&cursor.peek_word()) => {}
            _ => {
                if repeats {
                    it = repeated(&it, word.span)?;
                }
                return Ok((lock, Spanned { it, span: word.span }));
            }
        }
        cursor.eat(";");
        word = cursor.name("an instruction after the prefix")?;
    }
}

/// The idioms that use REP without repeating anything.
fn repeated(mnemonic: &str, span: Span) -> Parsed<String> {
    match mnemonic {
        "nop" => Ok("pause".into()),
        "ret" | "retq" => Ok("ret".into()),
        "bsf" | "bsfw" | "bsfl" | "bsfq" => Ok(mnemonic.replace("bsf", "tzcnt")),
        _ => Err(Diagnostic::error("string instructions are not supported in litmus tests")
            .primary(span, "REP is accepted only before NOP, RET and BSF")),
    }
}

/// The syntax that a statement is sure to be in, if any.
fn evident_syntax(statement: &Statement, clues: Clues, dialect: Dialect) -> Option<Syntax> {
    let immediate = |operand: &Spanned<Operand>| matches!(operand.it, Operand::Immediate(_));
    match &statement.operands[..] {
        [first, _, ..] if immediate(first) => Some(Syntax::Att),
        [_, .., last] if immediate(last) => Some(Syntax::Intel),
        _ if clues.intel => Some(Syntax::Intel),
        _ if clues.percent => Some(Syntax::Att),
        // herd7's X86 dialect has parentheses and suffixes too, with the destination first.
        _ if dialect == Dialect::X86 => None,
        _ if clues.parentheses => Some(Syntax::Att),
        _ => None,
    }
}

/// Decides which way round each statement's operands are, and puts the destination first. A
/// statement that could be either follows the rest of its test.
fn settle_syntax(
    mut columns: Vec<Vec<RawCell>>,
    dialect: Dialect,
    warnings: &mut Vec<Diagnostic>,
) -> Vec<Vec<Cell>> {
    let (mut att, mut intel, mut suffixed) = (false, false, false);
    for (cell, clues) in columns.iter().flatten() {
        let Cell::Instruction(statement) = cell else { continue };
        let syntax = evident_syntax(statement, *clues, dialect);
        att |= syntax == Some(Syntax::Att);
        intel |= syntax == Some(Syntax::Intel);
        suffixed |= statement.is_suffixed_move();
    }
    let (usual, mut doubtful) = match (dialect, att, intel) {
        (_, true, false) => (Syntax::Att, false),
        (_, false, true) | (Dialect::X86, false, false) => (Syntax::Intel, false),
        (Dialect::X86_64, false, false) if suffixed => (Syntax::Att, false),
        _ => (Syntax::Intel, true),
    };
    let mut settle = |(mut cell, clues): RawCell| {
        if let Cell::Instruction(statement) = &mut cell {
            let evident = evident_syntax(statement, clues, dialect);
            statement.syntax = evident.unwrap_or(usual);
            if statement.syntax == Syntax::Att {
                statement.operands.reverse();
            }
            let symmetric =
                || statement.operands.len() < 2 || statement.mnemonic.it.contains("xchg");
            if evident.is_none() && !symmetric() && std::mem::take(&mut doubtful) {
                warnings.push(either_way(statement.span));
            }
        }
        cell
    };
    columns.iter_mut().map(|column| column.drain(..).map(&mut settle).collect()).collect()
}

fn either_way(statement: Span) -> Diagnostic {
    Diagnostic::warning("the order of operands is ambiguous")
        .primary(statement, "read as Intel syntax, with the destination first")
        .help("write `%` before registers for AT&T syntax, or `dword ptr` and the like for Intel's")
}
