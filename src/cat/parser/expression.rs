//! Expressions, from the loosest operator to the tightest.

use super::{Parsed, Parser};
use crate::cat::algebra::Property;
use crate::cat::lexer::Token;
use crate::cat::syntax::{Definitions, Expr, Form, Function, Infix, Pattern, Place, Unary};

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        self.nested(|parser| parser.chain(&Infix::LOOSEST_FIRST))
    }

    fn made(&self, start: Place, form: Form) -> Expr {
        Expr { place: self.since(start), form: Box::new(form) }
    }

    fn chain(&mut self, operators: &[Infix]) -> Parsed<Expr> {
        let Some((&operator, tighter)) = operators.split_first() else { return self.prefixed() };
        let start = self.here();
        let first = self.chain(tighter)?;
        if self.peek() != Token::Fixed(operator.symbol()) {
            return Ok(first);
        }
        let mut operands = vec![first];
        while self.eat(operator.symbol()) {
            operands.push(self.chain(tighter)?);
        }
        Ok(self.made(start, Form::Chain(operator, operands)))
    }

    fn prefixed(&mut self) -> Parsed<Expr> {
        let start = self.here();
        let form = match self.peek() {
            Token::Fixed("~") => {
                self.at += 1;
                Form::Unary(Unary::Complement, self.nested(Self::prefixed)?)
            }
            Token::Fixed("let") => {
                let definitions = self.definitions()?;
                self.close("in", start)?;
                Form::Let(definitions, self.expression()?)
            }
            Token::Fixed("fun") => {
                self.at += 1;
                return self.function("->");
            }
            Token::Fixed("try") => {
                self.at += 1;
                let attempt = self.expression()?;
                self.close("with", start)?;
                Form::Try(attempt, self.expression()?)
            }
            Token::Fixed("if") => return self.conditional(),
            _ => return self.postfixed(),
        };
        Ok(self.made(start, form))
    }

    /// An atom, then its arguments, then its postfix operators.
    fn postfixed(&mut self) -> Parsed<Expr> {
        let (start, depth) = (self.here(), self.depth);
        let mut expr = self.atom()?;
        while self.starts_atom(0) {
            self.descend()?;
            let argument = self.atom()?;
            expr = self.made(start, Form::Apply(expr, argument));
        }
        while let Some(operator) = self.postfix() {
            self.descend()?;
            self.at += 1;
            expr = self.made(start, Form::Unary(operator, expr));
        }
        self.depth = depth;
        Ok(expr)
    }

    fn postfix(&self) -> Option<Unary> {
        match self.peek() {
            Token::Fixed("+") => Some(Unary::Plus),
            Token::Fixed("?") => Some(Unary::Optional),
            Token::Fixed("^-1") => Some(Unary::Inverse),
            Token::Fixed("^*") => Some(Unary::Star),
            Token::Fixed("*") if !self.starts_factor(1) => Some(Unary::Star),
            _ => None,
        }
    }

    /// In `r* ~empty s`, the `~` starts a check and no factor.
    fn starts_factor(&self, ahead: usize) -> bool {
        let property =
            |property: Property| self.ahead(ahead + 1) == Token::Fixed(property.keyword());
        let complement = self.ahead(ahead) == Token::Fixed("~");
        self.starts_atom(ahead) || complement && !Property::ALL.into_iter().any(property)
    }

    fn starts_atom(&self, ahead: usize) -> bool {
        matches!(
            self.ahead(ahead),
            Token::Name(_) | Token::Fixed("0" | "_" | "(" | "[" | "{" | "begin" | "match")
        )
    }

    pub(super) fn atom(&mut self) -> Parsed<Expr> {
        let start = self.here();
        let form = match self.peek() {
            Token::Name(_) => Form::Name(self.name()?),
            Token::Fixed("{") => Form::Set(self.list("}", Self::expression)?),
            Token::Fixed("(") => match <[Expr; 1]>::try_from(self.list(")", Self::expression)?) {
                Ok([only]) => *only.form,
                Err(several) => Form::Tuple(several),
            },
            _ if self.eat("0") => Form::EmptyRelation,
            _ if self.eat("_") => Form::AllEvents,
            _ if self.eat("[") => Form::Unary(Unary::Identity, self.enclosed("]", start)?),
            _ if self.eat("begin") => *self.enclosed("end", start)?.form,
            _ if self.eat("match") => self.cases(start)?,
            _ => return Err(self.expected("an expression")),
        };
        Ok(self.made(start, form))
    }

    fn enclosed(&mut self, closing: &str, opening: Place) -> Parsed<Expr> {
        let inside = self.expression()?;
        self.close(closing, opening)?;
        Ok(inside)
    }

    /// What follows `match`. The two cases come in either order.
    fn cases(&mut self, opening: Place) -> Parsed<Form> {
        let set = self.enclosed("with", opening)?;
        self.eat("||");
        let empty_case = |parser: &mut Self| {
            ["{", "}", "->"].into_iter().try_for_each(|mark| parser.expect(mark))?;
            parser.expression()
        };
        let mut empty = None;
        if self.peek() == Token::Fixed("{") {
            empty = Some(empty_case(self)?);
            self.expect("||")?;
        }
        let first = self.name()?;
        self.expect("++")?;
        let rest = self.name()?;
        self.expect("->")?;
        let otherwise = self.expression()?;
        let empty = match empty {
            Some(empty) => empty,
            None => self.expect("||").and_then(|()| empty_case(self))?,
        };
        self.close("end", opening)?;
        Ok(Form::Match { set, empty, first, rest, otherwise })
    }

    /// `if a = b then x else y`, or `if "variant" then x else y`.
    fn conditional(&mut self) -> Parsed<Expr> {
        let start = self.here();
        self.expect("if")?;
        let mut tokens = self.tokens[self.at..].iter().map(|(token, _)| *token);
        let first = tokens.find(|&token| token != Token::Fixed("("));
        if matches!(first, Some(Token::Text(_) | Token::Name("variant" | "not"))) {
            let holds = self.variants_hold()?;
            let (yes, no) = self.branches(start)?;
            return Ok(if holds { yes } else { no });
        }
        let compared = [self.enclosed("=", start)?, self.expression()?];
        let (equal, unequal) = self.branches(start)?;
        Ok(self.made(start, Form::If { compared, equal, unequal }))
    }

    fn branches(&mut self, opening: Place) -> Parsed<(Expr, Expr)> {
        self.close("then", opening)?;
        Ok((self.enclosed("else", opening)?, self.expression()?))
    }

    /// Parameters up to `arrow`, then the body.
    fn function(&mut self, arrow: &str) -> Parsed<Expr> {
        let start = self.here();
        let parameters = self.pattern()?;
        let body = self.nested(|parser| parser.right_side(arrow))?;
        Ok(self.made(start, Form::Function(Function { parameters, body })))
    }

    fn right_side(&mut self, arrow: &str) -> Parsed<Expr> {
        if matches!(self.peek(), Token::Name(_) | Token::Fixed("(" | "_")) {
            return self.function(arrow);
        }
        self.expect(arrow)?;
        self.expression()
    }

    pub(super) fn definitions(&mut self) -> Parsed<Definitions> {
        self.expect("let")?;
        let recursive = self.eat("rec");
        Ok(Definitions { recursive, equations: self.separated("and", Self::equation)? })
    }

    fn equation(&mut self) -> Parsed<(Pattern, Expr)> {
        let names = match self.ahead(1) {
            Token::Fixed(",") => self.separated(",", Self::name)?,
            _ => self.pattern()?,
        };
        Ok((names, self.right_side("=")?))
    }
}
