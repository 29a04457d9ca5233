//! Cuts the text of a cat file into tokens.

use super::syntax::{Fault, Place};
use crate::diagnostic::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token<'t> {
    Name(&'t str),
    /// A keyword or a piece of punctuation.
    Fixed(&'t str),
    /// Without its quotes.
    Text(&'t str),
    End,
}

const KEYWORDS: &str = "_ 0 acyclic and as assert begin call do else empty end enum flag forall \
    from fun if in include instructions irreflexive let match procedure rec show then try \
    undefined_unless unshow when with";

/// Longer ones first.
const PUNCTUATION: [&str; 20] = [
    "->", "++", "||", "&&", "|", ";", "\\", "&", "*", "+", "?", "~", "(", ")", "[", "]", "{", "}",
    ",", "=",
];

/// What may follow `^`, and the operator that the two make.
const SUPERSCRIPTS: [(&str, &str); 3] = [("-1", "^-1"), ("+", "+"), ("*", "^*")];

/// The tokens of `text`, the last being [`Token::End`].
pub(super) fn tokens(text: &str, file: u32) -> Result<Vec<(Token<'_>, Span)>, Fault> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let start = text.len() - rest.len();
        let (token, length) = next(rest).map_err(|(message, label, length)| {
            Place { file, span: Span::new(start, start + length) }.error(message, label)
        })?;
        tokens.extend(token.map(|token| (token, Span::new(start, start + length))));
        rest = rest[length..].trim_start();
    }
    let end = text.trim_end().len();
    tokens.push((Token::End, Span::new(end, end)));
    Ok(tokens)
}

/// A message, a label and the length of what is wrong.
type Mistake = (String, &'static str, usize);

/// The token or comment that `text` starts with, and its length.
fn next(text: &str) -> Result<(Option<Token<'_>>, usize), Mistake> {
    let line = || text.split('\n').next().unwrap_or(text);
    if text.starts_with("(*") {
        let unclosed = || ("this comment is never closed".into(), "no `*)` matches it", 2);
        return Ok((None, comment_length(text).ok_or_else(unclosed)?));
    }
    if text.starts_with("//") || text.starts_with('#') {
        return Ok((None, line().len()));
    }
    if let Some(inside) = text.strip_prefix('"') {
        let unclosed = || ("this string is never closed".into(), "no `\"` matches it", 1);
        let length = inside.find('"').ok_or_else(unclosed)?;
        return Ok((Some(Token::Text(&inside[..length])), length + 2));
    }
    if let Some(raised) = text.strip_prefix('^').map(str::trim_start)
        && let Some((mark, operator)) =
            SUPERSCRIPTS.iter().find(|(mark, _)| raised.starts_with(mark))
    {
        return Ok((Some(Token::Fixed(operator)), text.len() - raised.len() + mark.len()));
    }
    if let Some(mark) = PUNCTUATION.into_iter().find(|mark| text.starts_with(mark)) {
        return Ok((Some(Token::Fixed(mark)), mark.len()));
    }
    match &text[..word_length(text)] {
        "" => {
            let stray = text.chars().next().unwrap_or_default();
            Err((format!("unexpected character {stray:?}"), "not part of cat", stray.len_utf8()))
        }
        word if KEYWORDS.split(' ').any(|keyword| keyword == word) => {
            Ok((Some(Token::Fixed(word)), word.len()))
        }
        word => Ok((Some(Token::Name(word)), word.len())),
    }
}

/// Names may hold `.` and `-` and end in primes, but `x->` is `x` and an arrow.
fn word_length(text: &str) -> usize {
    let starts = |c: char| c.is_ascii_alphanumeric() || c == '_';
    if !text.starts_with(starts) {
        return 0;
    }
    let length = text.find(|c| !starts(c) && !".-'".contains(c)).unwrap_or(text.len());
    length - usize::from(text[length - 1..].starts_with("->"))
}

/// Comments nest.
fn comment_length(text: &str) -> Option<usize> {
    let (mut depth, mut at) = (0, 0);
    loop {
        match text.as_bytes().get(at..at + 2)? {
            b"(*" => (depth, at) = (depth + 1, at + 2),
            b"*)" if depth == 1 => return Some(at + 2),
            b"*)" => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
}
