//! The tokens of a litmus test. Every method that takes a token first skips blanks and comments.

use crate::diagnostic::{Diagnostic, Span};
use crate::litmus::Spanned;

pub(super) type Parsed<T> = Result<T, Diagnostic>;

#[derive(Clone)]
pub(super) struct Cursor<'a> {
    text: &'a str,
    /// Where the next token starts.
    at: usize,
    /// Where the last token ended.
    end: usize,
}

fn continues_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

/// The same for the bytes that are ASCII.
static IS_IN_WORD: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.';
        byte += 1;
    }
    table
};

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut cursor = Cursor { text, at: 0, end: 0 };
        cursor.advance(0);
        cursor
    }

    pub fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// What is left of the line on which the last token ended, blanks included.
    pub fn rest_of_line(&self) -> &'a str {
        let rest = &self.text[self.end..];
        &rest[..memchr::memchr(b'\n', rest.as_bytes()).unwrap_or(rest.len())]
    }

    pub fn start(&self) -> usize {
        self.at
    }

    pub fn since(&self, start: usize) -> Span {
        Span::new(start, self.end.max(start))
    }

    /// The empty span just after the last token.
    pub fn after_last(&self) -> Span {
        Span::new(self.end, self.end)
    }

    pub fn at_end(&self) -> bool {
        self.at == self.text.len()
    }

    pub fn on_new_line(&self) -> bool {
        self.at_end() || self.text.as_bytes()[self.end..self.at].contains(&b'\n')
    }

    /// Takes `length` bytes as a token.
    #[inline]
    pub fn advance(&mut self, length: usize) -> &'a str {
        let start = self.at;
        self.skip(length);
        &self.text[start..start + length]
    }

    #[inline]
    fn skip(&mut self, length: usize) {
        self.end = self.at + length;
        self.at = self.end;
        if self.text.as_bytes().get(self.at).is_some_and(|&byte| may_start_blank(byte)) {
            self.at += blanks_length(&self.text.as_bytes()[self.at..]);
        }
    }

    /// Takes `length` bytes from just after the last token, even if they look like a comment.
    pub fn advance_raw(&mut self, length: usize) -> Spanned<&'a str> {
        self.at = self.end;
        let span = Span::new(self.at, self.at + length);
        Spanned { it: self.advance(length), span }
    }

    #[inline]
    pub fn sees(&self, token: &str) -> bool {
        self.text.as_bytes()[self.at..].starts_with(token.as_bytes())
    }

    pub fn sees_digit(&self) -> bool {
        self.text.as_bytes().get(self.at).is_some_and(u8::is_ascii_digit)
    }

    #[inline]
    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.sees(token);
        if found {
            self.skip(token.len());
        }
        found
    }

    #[inline]
    pub fn eat_any<const N: usize>(&mut self, tokens: [&str; N]) -> bool {
        tokens.iter().any(|token| self.eat(token))
    }

    pub fn expect(&mut self, token: &str) -> Parsed<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    /// The letters, digits, `_` and `.` that come next, which may be none.
    #[inline]
    pub fn peek_word(&self) -> &'a str {
        let rest = self.rest();
        let plain = rest.bytes().take_while(|&byte| IS_IN_WORD[usize::from(byte)]).count();
        match rest.as_bytes().get(plain) {
            Some(0x80..) => rest.split(|c| !continues_word(c)).next().unwrap_or_default(),
            _ => &rest[..plain],
        }
    }

    pub fn word(&mut self) -> Option<Spanned<&'a str>> {
        let (start, it) = (self.at, self.peek_word());
        (!it.is_empty()).then(|| {
            self.skip(it.len());
            Spanned { it, span: self.since(start) }
        })
    }

    /// A word that does not start with a digit.
    pub fn name(&mut self, what: &str) -> Parsed<Spanned<&'a str>> {
        if self.sees_digit() { None } else { self.word() }.ok_or_else(|| self.expected(what))
    }

    /// Takes a whole word, in any letter case.
    #[inline]
    pub fn eat_keyword(&mut self, keyword: &str) -> bool {
        let front = self.text.as_bytes().get(self.at..self.at + keyword.len());
        let found = front.is_some_and(|front| front.eq_ignore_ascii_case(keyword.as_bytes()))
            && self.peek_word().len() == keyword.len();
        if found {
            self.skip(keyword.len());
        }
        found
    }

    #[inline]
    pub fn eat_minus(&mut self) -> bool {
        self.eat_any(["-", "−", "–"])
    }

    pub fn sees_number(&self) -> bool {
        self.sees_digit() || self.sees("+") || self.clone().eat_minus()
    }

    /// A signed number: decimal, `0x` or `h` hexadecimal, or `0b` binary. One of 128 bits wraps.
    pub fn number(&mut self) -> Parsed<i128> {
        let negative = !self.eat("+") && self.eat_minus();
        let Some(word) = self.sees_digit().then(|| self.word()).flatten() else {
            return Err(self.expected("a number"));
        };
        let (digits, radix) = match word.it.as_bytes() {
            [b'0', b'x' | b'X', ..] => (&word.it[2..], 16),
            [.., b'h' | b'H'] => (&word.it[..word.it.len() - 1], 16),
            [b'0', b'b' | b'B', ..] => (&word.it[2..], 2),
            _ => (word.it, 10),
        };
        match u128::from_str_radix(digits, radix) {
            Ok(size) => Ok(if negative { (size as i128).wrapping_neg() } else { size as i128 }),
            Err(cause) => Err(Diagnostic::error("not a whole number of at most 128 bits")
                .primary(word.span, cause.to_string())
                .help("write it in decimal, or in hexadecimal after `0x`")),
        }
    }

    /// A number that must fit `T`.
    pub fn small_number<T: TryFrom<i128>>(&mut self, what: &str) -> Parsed<T> {
        let start = self.at;
        T::try_from(self.number()?).map_err(|_| {
            Diagnostic::error(format!("{what} is out of range")).primary(self.since(start), "here")
        })
    }

    pub fn spanned<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<Spanned<T>> {
        let start = self.at;
        Ok(Spanned { it: parse(self)?, span: self.since(start) })
    }

    /// The error for a token that is not `what`.
    pub fn expected(&self, what: &str) -> Diagnostic {
        if self.sees("(*") || self.sees("/*") {
            return Diagnostic::error("this comment is never closed")
                .primary(Span::new(self.at, self.at + 2), "opened here")
                .help("comments nest: each `(*` needs its own `*)`");
        }
        let Some(next) = self.rest().chars().next() else {
            return Diagnostic::error(format!("expected {what}, but the file ends"))
                .primary(self.after_last(), "after this");
        };
        let length = self.peek_word().len().max(next.len_utf8());
        let found: String = self.rest()[..length].chars().take(40).collect();
        Diagnostic::error(format!("expected {what}, found `{}`", found.escape_debug()))
            .primary(Span::new(self.at, self.at + length), format!("expected {what}"))
    }
}

#[inline]
fn may_start_blank(byte: u8) -> bool {
    matches!(byte, 0..=b' ' | b'(' | b'/' | b'#')
}

/// The length of the blanks and comments at the front. A comment that never closes is not one, so
/// the parser stops there.
fn blanks_length(text: &[u8]) -> usize {
    let mut rest = text.trim_ascii_start();
    while let Some(comment) = comment_length(rest) {
        rest = rest[comment..].trim_ascii_start();
    }
    text.len() - rest.len()
}

#[inline]
fn comment_length(text: &[u8]) -> Option<usize> {
    match text {
        [b'(', b'*', ..] => nested_comment_length(text),
        [b'/', b'*', rest @ ..] => find_pair(rest, b"*/").map(|at| at + 4),
        [b'#', ..] | [b'/', b'/', ..] => Some(text.iter().take_while(|&&c| c != b'\n').count()),
        _ => None,
    }
}

/// On one line this is done before `str::find` has prepared its search.
pub(super) fn find_pair(text: &[u8], &[first, second]: &[u8; 2]) -> Option<usize> {
    memchr::memchr_iter(first, text).find(|at| text.get(at + 1) == Some(&second))
}

fn nested_comment_length(text: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (1, 2);
    while depth > 0 {
        match text.get(at..at + 2)? {
            b"(*" => (depth, at) = (depth + 1, at + 2),
            b"*)" => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
    Some(at)
}
