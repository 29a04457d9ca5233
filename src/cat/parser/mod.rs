//! Parses one cat file. Includes and tests of variants are settled here, and leave no trace in
//! the tree.

mod expression;
mod statement;

use super::files::Files;
use super::lexer::{self, Token};
use super::syntax::{Fault, Name, Pattern, Place, Statement};
use crate::diagnostic::Span;

/// How deep expressions, blocks and includes may nest, together.
pub(super) const MAX_NESTING: usize = 100;

type Parsed<T> = Result<T, Fault>;

/// Parses the file numbered `file`, which is included at nesting `depth`.
pub(super) fn parse(files: &mut Files, file: u32, depth: usize) -> Parsed<Vec<Statement>> {
    let source = files.source(file).clone();
    let tokens = lexer::tokens(&source.text, file)?;
    let mut parser = Parser { files, file, tokens, at: 0, depth, skipping: false };
    parser.header();
    let statements = parser.block()?;
    match parser.peek() {
        Token::End => Ok(statements),
        _ => Err(parser.expected("a statement, such as `let` or `acyclic`")),
    }
}

struct Parser<'p> {
    files: &'p mut Files,
    file: u32,
    tokens: Vec<(Token<'p>, Span)>,
    at: usize,
    depth: usize,
    /// Whether this is the branch of an `if` that the variants rule out.
    skipping: bool,
}

impl<'p> Parser<'p> {
    /// An architecture and a title, both optional.
    fn header(&mut self) {
        while self.at < 2 && matches!(self.peek(), Token::Name(_) | Token::Text(_)) {
            self.at += 1;
        }
        // Otherwise `acylic po` alone would be a model that allows everything.
        let misspelt = |word| {
            let checks = ["acyclic", "irreflexive", "empty", "include"];
            checks.iter().any(|check| strsim::osa_distance(word, check) <= 1)
        };
        let mut header = self.tokens[..self.at].iter();
        let first = header.position(|word| matches!(word.0, Token::Name(name) if misspelt(name)));
        self.at = first.unwrap_or(self.at);
    }

    fn peek(&self) -> Token<'p> {
        self.ahead(0)
    }

    fn ahead(&self, count: usize) -> Token<'p> {
        self.tokens.get(self.at + count).map_or(Token::End, |(token, _)| *token)
    }

    fn here(&self) -> Place {
        Place { file: self.file, span: self.tokens[self.at].1 }
    }

    /// From `start` to the last token taken.
    fn since(&self, start: Place) -> Place {
        Place { span: start.span.to(self.tokens[self.at - 1].1), ..start }
    }

    fn eat(&mut self, fixed: &str) -> bool {
        self.eat_token(Token::Fixed(fixed))
    }

    fn eat_token(&mut self, token: Token) -> bool {
        let found = self.peek() == token;
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, fixed: &str) -> Parsed<()> {
        if self.eat(fixed) { Ok(()) } else { Err(self.expected(&format!("`{fixed}`"))) }
    }

    /// Expects the token that closes what was opened at `opening`.
    fn close(&mut self, fixed: &str, opening: Place) -> Parsed<()> {
        let mention =
            |fault: Fault| fault.with(|error| error.secondary(opening.span, "opened here"));
        self.expect(fixed).map_err(mention)
    }

    fn expected(&self, what: &str) -> Fault {
        let found = match self.peek() {
            Token::Name(text) | Token::Fixed(text) => format!("`{text}`"),
            Token::Text(_) => "a string".into(),
            Token::End => "the end of the file".into(),
        };
        self.here().error(format!("expected {what}"), format!("found {found}"))
    }

    fn name(&mut self) -> Parsed<Name> {
        let (Token::Name(text) | Token::Fixed(text @ "_")) = self.peek() else {
            return Err(self.expected("a name"));
        };
        self.at += 1;
        Ok(self.files.name(text))
    }

    fn text(&mut self, what: &str) -> Parsed<&'p str> {
        let Token::Text(text) = self.peek() else { return Err(self.expected(what)) };
        self.at += 1;
        Ok(text)
    }

    /// `x` or `(x, y)`.
    fn pattern(&mut self) -> Parsed<Pattern> {
        match self.peek() {
            Token::Fixed("(") => self.list(")", Self::name),
            _ => Ok(vec![self.name()?]),
        }
    }

    /// Items with commas between them, from the opening bracket to `closing`.
    fn list<T>(&mut self, closing: &str, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let opening = self.here();
        self.at += 1;
        let empty = self.peek() == Token::Fixed(closing);
        let items = if empty { Vec::new() } else { self.separated(",", item)? };
        self.close(closing, opening)?;
        Ok(items)
    }

    fn separated<T>(&mut self, by: &str, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(by) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            let message = format!("the model nests more than {MAX_NESTING} deep");
            return Err(self.here().error(message, "here").help("name the parts with `let`"));
        }
        Ok(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        self.descend()?;
        let parsed = parse(self);
        self.depth = depth;
        parsed
    }

    /// `"a" || not "b" && variant "c"`
    fn variants_hold(&mut self) -> Parsed<bool> {
        let all = |parser: &mut Self| Ok(!parser.separated("&&", Self::variant)?.contains(&false));
        self.nested(|parser| Ok(parser.separated("||", all)?.contains(&true)))
    }

    fn variant(&mut self) -> Parsed<bool> {
        let mut negated = false;
        while self.eat_token(Token::Name("not")) {
            negated = !negated;
        }
        self.eat_token(Token::Name("variant"));
        let opening = self.here();
        if self.eat("(") {
            let holds = self.variants_hold()?;
            self.close(")", opening)?;
            return Ok(holds != negated);
        }
        let variant = self.text("the name of a variant, in quotes")?;
        Ok(self.files.has_variant(variant) != negated)
    }
}
