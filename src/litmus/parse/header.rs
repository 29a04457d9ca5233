//! Everything before the initial state.

use std::path::Path;

use super::code::sees_thread_names;
use super::cursor::{Cursor, Parsed, find_pair};
use crate::diagnostic::{Diagnostic, Span};
use crate::litmus::{Dialect, Info, Spanned, Test};

pub(super) fn header(
    cursor: &mut Cursor,
    path: &str,
    warnings: &mut Vec<Diagnostic>,
) -> Parsed<Test> {
    let dialect = dialect(cursor)?;
    let mut test = Test { dialect, name: name(cursor, path, warnings), ..Test::default() };
    // herd7 skips whatever else stands here.
    while !(cursor.sees("{") || cursor.on_new_line() && sees_thread_names(cursor)) {
        if cursor.at_end() || cursor.sees("(*") || cursor.sees("/*") {
            return Err(cursor.expected("the initial state, in `{ }`"));
        } else if let Some(text) = quoted(cursor) {
            test.description.get_or_insert_with(|| text.to_owned());
        } else if let Some(word) = cursor.word() {
            test.info.extend(info(cursor, word.it));
        } else {
            cursor.advance(cursor.rest().ceil_char_boundary(1));
        }
    }
    Ok(test)
}

fn dialect(cursor: &mut Cursor) -> Parsed<Dialect> {
    if cursor.eat_any(["X86-64", "x86-64"])
        || cursor.eat_keyword("x86_64")
        || cursor.eat_keyword("amd64")
    {
        Ok(Dialect::X86_64)
    } else if cursor.eat_keyword("x86") {
        Ok(Dialect::X86)
    } else if cursor.sees("\x7fELF") {
        Err(Diagnostic::error("this is a compiled program, not a litmus test")
            .help("use `tso check` on programs"))
    } else {
        Err(cursor
            .expected("`X86` or `X86_64`")
            .help("a litmus test starts with its architecture and name, such as `X86_64 SB`"))
    }
}

/// herd7 ends a name at any other character.
pub(crate) fn is_in_herd_name(c: char) -> bool {
    c.is_alphanumeric() || "_/.-+[]".contains(c)
}

fn name(cursor: &mut Cursor, path: &str, warnings: &mut Vec<Diagnostic>) -> String {
    let line = cursor.rest_of_line();
    let front = line.trim_start();
    // An alias, a description, a comment or the initial state may follow without a space.
    let ends_name = |c: char| c.is_whitespace() || c.is_control() || matches!(c, '(' | '"' | '{');
    let ends = [front.find(ends_name), find_pair(front.as_bytes(), b"/*")];
    let length = ends.into_iter().flatten().min().unwrap_or(front.len());
    let span = cursor.advance_raw(line.len() - front.len() + length).span;
    let rest = front[length..].trim_start();
    let goes_on = rest.starts_with(char::is_alphanumeric) && !rest.contains(['=', '|', ';'])
        || front[length..].starts_with(|c: char| c == '(' || c.is_control() && !c.is_whitespace())
            && !rest.starts_with("(*");
    if goes_on && length > 0 {
        let warning = Diagnostic::warning(format!("the test's name is `{}`", &front[..length]));
        warnings.push(warning.primary(span, "a name ends at a space or a parenthesis"));
    }
    match &front[..length] {
        name if ["", "--"].contains(&name) || name.starts_with('#') || name.starts_with("//") => {
            let stem = Path::new(path).file_stem().unwrap_or_default().to_string_lossy();
            stem.trim_matches(['<', '>']).replace(|c| !is_in_herd_name(c), "_")
        }
        name => name.strip_suffix(".litmus").filter(|stem| !stem.is_empty()).unwrap_or(name).into(),
    }
}

fn quoted<'a>(cursor: &mut Cursor<'a>) -> Option<&'a str> {
    let (text, _) = cursor.rest().strip_prefix('"')?.split_once('"')?;
    // A quote that is never closed must not swallow the test.
    if text.contains('\n') && text.contains('{') {
        return None;
    }
    cursor.advance(text.len() + 2);
    Some(text)
}

/// The rest of a `Key=value` line, after its key.
fn info(cursor: &mut Cursor, key: &str) -> Option<Info> {
    if !cursor.sees("=") || cursor.on_new_line() {
        return None;
    }
    cursor.advance(1);
    let line = cursor.rest_of_line();
    let value =
        find_pair(line.as_bytes(), b"(*").map_or(line, |comment| &line[..comment]).trim_end();
    let (end, it) = (cursor.advance_raw(value.len()).span.end as usize, value.trim_start());
    let value = Spanned { it: it.to_owned(), span: Span::new(end - it.len(), end) };
    Some(Info { key: key.to_owned(), value })
}
