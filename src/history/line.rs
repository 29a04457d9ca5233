//! The statements on one line of Axe's format.

use std::fmt::{self, Display, Formatter};

use super::record::Deed;
use crate::diagnostic::{Diagnostic, Span};

/// An operation with the numbers that the file gives it.
#[derive(Clone, Copy)]
pub(crate) struct Stated {
    pub deed: Deed,
    pub thread: u64,
    pub location: u64,
    pub seen: u64,
    pub written: u64,
}

impl Display for Stated {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Stated { deed, thread, location, seen, written } = *self;
        if deed != Deed::Final {
            write!(f, "{thread}: ")?;
        }
        deed.spell(location, seen, written).fmt(f)
    }
}

pub(super) enum LineItem<'a> {
    Operation(Stated),
    Check,
    Comment(&'a str),
    LineEnd,
}

pub(super) struct Scanner<'a> {
    pub text: &'a str,
    pub at: usize,
}

impl<'a> Scanner<'a> {
    /// The next item, unless the text is over.
    pub fn item(&mut self) -> Result<Option<LineItem<'a>>, Diagnostic> {
        let item = match self.peek() {
            None => return Ok(None),
            Some(b'0'..=b'9') => LineItem::Operation(self.operation()?),
            Some(b'\n') => {
                self.at += 1;
                LineItem::LineEnd
            }
            Some(b'#') => LineItem::Comment(self.rest_of_line().trim_start_matches('#').trim()),
            _ if self.eat("check") => LineItem::Check,
            _ if self.eat("final") => {
                let location = self.location()?;
                let seen = self.value_after("==")?;
                LineItem::Operation(Stated {
                    deed: Deed::Final,
                    thread: 0,
                    location,
                    seen,
                    written: 0,
                })
            }
            _ => {
                let error = self.expected("a thread's number, `final` or `check`");
                return Err(
                    error.help("a line looks like `0: M[1] := 5`, and `#` starts a comment")
                );
            }
        };
        Ok(Some(item))
    }

    /// Stops before the line's end.
    pub fn rest_of_line(&mut self) -> &'a str {
        let rest = &self.text[self.at..];
        let line = rest.split('\n').next().unwrap_or(rest);
        self.at += line.len();
        line
    }

    fn operation(&mut self) -> Result<Stated, Diagnostic> {
        let thread = self.number("a thread's number")?;
        self.expect(":")?;
        let mut stated = Stated { deed: Deed::Fence, thread, location: 0, seen: 0, written: 0 };
        match self.peek() {
            Some(b'{') => self.update(&mut stated, "}")?,
            Some(b'<') => self.update(&mut stated, ">")?,
            Some(b'M' | b'm' | b'v' | b'V') => {
                stated.location = self.location()?;
                if self.eat(":=") {
                    (stated.deed, stated.written) = (Deed::Store, self.number("a value")?);
                } else if self.eat("==") {
                    (stated.deed, stated.seen) = (Deed::Load, self.number("a value")?);
                } else {
                    return Err(self.expected("`:=` for a store or `==` for a load"));
                }
            }
            _ if self.eat("sync") => {}
            _ => return Err(self.expected("a location such as `M[1]`, `sync` or `{`")),
        }
        self.skip_times()?;
        // Otherwise `1 000` would be a value and then a thread.
        if self.peek().is_some_and(|it| it.is_ascii_digit()) && !self.starts_operation() {
            return Err(self.expected("the end of the line"));
        }
        Ok(stated)
    }

    fn starts_operation(&self) -> bool {
        let mut ahead = Scanner { ..*self };
        ahead.number("").is_ok() && ahead.eat(":")
    }

    fn update(&mut self, stated: &mut Stated, closing: &str) -> Result<(), Diagnostic> {
        self.at += 1;
        (stated.deed, stated.location) = (Deed::Update, self.location()?);
        stated.seen = self.value_after("==")?;
        self.expect(";")?;
        self.peek();
        let start = self.at;
        if self.location()? != stated.location {
            let error = Diagnostic::error("a read-modify-write has only one location");
            return Err(
                error.primary(Span::new(start, self.at), "this is not the one that it read")
            );
        }
        stated.written = self.value_after(":=")?;
        self.eat(";");
        self.expect(closing)
    }

    /// `@ 100 : 110`, where either may be missing.
    fn skip_times(&mut self) -> Result<(), Diagnostic> {
        if self.eat("@") {
            self.skip_time()?;
            if self.eat(":") && !self.starts_operation() {
                self.skip_time()?;
            }
        }
        Ok(())
    }

    fn skip_time(&mut self) -> Result<(), Diagnostic> {
        match self.peek() {
            Some(b'0'..=b'9') => self.number("a time").map(drop),
            _ => Ok(()),
        }
    }

    fn location(&mut self) -> Result<u64, Diagnostic> {
        if self.eat("m") {
            self.expect("[")?;
            let location = self.number("a location's number")?;
            self.expect("]").map(|()| location)
        } else if self.eat("v") {
            self.number("a location's number")
        } else {
            Err(self.expected("a location such as `M[1]` or `v1`"))
        }
    }

    fn value_after(&mut self, sign: &str) -> Result<u64, Diagnostic> {
        self.expect(sign)?;
        self.number("a value")
    }

    #[inline]
    fn number(&mut self, what: &str) -> Result<u64, Diagnostic> {
        let radix = if self.eat("0x") { 16 } else { 10 };
        let (start, mut number) = (self.at, Some(0u64));
        let bytes = self.text.as_bytes();
        while let Some(digit) = bytes.get(self.at).and_then(|&it| char::from(it).to_digit(radix)) {
            number = number.and_then(|it| it.checked_mul(radix.into())?.checked_add(digit.into()));
            self.at += 1;
        }
        if self.at == start {
            return Err(self.expected(what));
        }
        number.ok_or_else(|| {
            Diagnostic::error("this number does not fit in 64 bits")
                .primary(Span::new(start, self.at), "")
        })
    }

    /// The next byte that is not a space.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.text.as_bytes().get(self.at)? {
                b' ' | b'\t' | b'\r' | b'\x0c' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    /// In any letter case.
    #[inline]
    fn eat(&mut self, word: &str) -> bool {
        self.peek();
        let next = self.text.as_bytes().get(self.at..self.at + word.len());
        let found = next.is_some_and(|next| next.eq_ignore_ascii_case(word.as_bytes()));
        self.at += if found { word.len() } else { 0 };
        found
    }

    #[inline]
    fn expect(&mut self, sign: &str) -> Result<(), Diagnostic> {
        if self.eat(sign) { Ok(()) } else { Err(self.expected(&format!("`{sign}`"))) }
    }

    #[cold]
    fn expected(&self, what: &str) -> Diagnostic {
        let word = self.text[self.at..].chars().take_while(|it| !it.is_whitespace()).take(20);
        let word: String = word.collect();
        let found = match word.is_empty() {
            true => "the line ends".into(),
            false => format!("found `{}`", word.escape_debug()),
        };
        Diagnostic::error(format!("expected {what}, but {found}"))
            .primary(Span::new(self.at, self.at + word.len()), "")
    }
}
