//! Statements.

use super::{Parsed, Parser};
use crate::cat::algebra::{Property, Test};
use crate::cat::lexer::Token;
use crate::cat::syntax::{Check, Expr, Form, Name, Procedure, Statement};

impl Parser<'_> {
    /// Statements, up to the first token that cannot start one.
    pub(super) fn block(&mut self) -> Parsed<Vec<Statement>> {
        let mut statements = Vec::new();
        while let Token::Fixed(keyword) = self.peek() {
            match keyword {
                "let" => statements.push(Statement::Let(self.definitions()?)),
                "when" | "flag" | "~" | "acyclic" | "irreflexive" | "empty" => {
                    statements.push(self.check()?)
                }
                "assert" => statements.extend(self.assertion()?),
                "procedure" => statements.push(self.nested(Self::procedure)?),
                "call" => statements.push(self.call()?),
                "with" => statements.push(self.with()?),
                "forall" => statements.push(self.nested(Self::forall)?),
                "include" => statements.extend(self.nested(Self::include)?),
                "if" => statements.extend(self.nested(Self::chosen_branch)?),
                "show" => statements.extend(self.show()?),
                "unshow" => statements.extend(self.unshow()?),
                "enum" | "instructions" | "undefined_unless" => {
                    let error = self.here().error(format!("`{keyword}` is not supported"), "here");
                    return Err(error.help("x86 tests have no tags, and `flag` reports a property"));
                }
                _ => break,
            }
        }
        Ok(statements)
    }

    fn check(&mut self) -> Parsed<Statement> {
        // An old way to join a check to a `let rec`.
        self.eat("when");
        let start = self.here();
        let flag = self.eat("flag");
        let check = Check { flag, ..self.test()? };
        if flag && check.name.is_none() {
            return Err(self.since(start).error("a flag needs a name", "add `as NAME`"));
        }
        Ok(Statement::Check(check))
    }

    fn assertion(&mut self) -> Parsed<Option<Statement>> {
        let start = self.here();
        self.expect("assert")?;
        let Check { test, subject, name, .. } = self.test()?;
        let (test, place) = (Test { negated: !test.negated, ..test }, self.since(start));
        let flag = self.files.assertion(name, place);
        Ok(flag.map(|_| Statement::Check(Check { flag: true, test, subject, name: flag })))
    }

    /// Such as `~empty r as name`.
    fn test(&mut self) -> Parsed<Check> {
        let negated = self.eat("~");
        let property = Property::ALL.into_iter().find(|property| self.eat(property.keyword()));
        let property =
            property.ok_or_else(|| self.expected("`acyclic`, `irreflexive` or `empty`"))?;
        let (subject, name) = (self.expression()?, self.label()?);
        Ok(Check { flag: false, test: Test { property, negated }, subject, name })
    }

    fn label(&mut self) -> Parsed<Option<Name>> {
        self.eat("as").then(|| self.name()).transpose()
    }

    fn procedure(&mut self) -> Parsed<Statement> {
        let opening = self.here();
        self.expect("procedure")?;
        let (name, parameters) = (self.name()?, self.pattern()?);
        self.expect("=")?;
        let body = self.block()?;
        self.close("end", opening)?;
        Ok(Statement::Procedure(name, Procedure { parameters, body }))
    }

    fn call(&mut self) -> Parsed<Statement> {
        self.expect("call")?;
        let (procedure, argument) = (self.atom()?, self.atom()?);
        Ok(Statement::Call { procedure, argument, name: self.label()? })
    }

    fn with(&mut self) -> Parsed<Statement> {
        self.expect("with")?;
        let name = self.name()?;
        self.expect("from")?;
        Ok(Statement::With(name, self.expression()?))
    }

    fn forall(&mut self) -> Parsed<Statement> {
        let opening = self.here();
        self.expect("forall")?;
        let name = self.name()?;
        self.expect("in")?;
        let set = self.expression()?;
        self.expect("do")?;
        let body = self.block()?;
        self.close("end", opening)?;
        Ok(Statement::Forall(name, set, body))
    }

    fn include(&mut self) -> Parsed<Vec<Statement>> {
        self.expect("include")?;
        let place = self.here();
        let name = self.text("the name of a file, in quotes")?;
        if self.skipping { Ok(Vec::new()) } else { self.files.include(name, place, self.depth) }
    }

    /// `if "variant" ... else ... end`
    fn chosen_branch(&mut self) -> Parsed<Vec<Statement>> {
        let (opening, skipping) = (self.here(), self.skipping);
        self.expect("if")?;
        let holds = self.variants_hold()?;
        self.skipping = skipping || !holds;
        let first = self.block()?;
        self.skipping = skipping || holds;
        let second = if self.eat("else") { self.block()? } else { Vec::new() };
        self.skipping = skipping;
        self.close("end", opening)?;
        Ok(if holds { first } else { second })
    }

    /// `show a, b` or `show e as name`
    fn show(&mut self) -> Parsed<Vec<Statement>> {
        self.expect("show")?;
        let (shown, label) = (self.separated(",", Self::expression)?, self.label()?);
        let named = |expr: Expr| match (label, &*expr.form) {
            (Some(name), _) | (None, &Form::Name(name)) => Ok(Statement::Show(name, expr)),
            _ => Err(expr.place.error("a relation to show needs a name", "add `as NAME`")),
        };
        shown.into_iter().map(named).collect()
    }

    fn unshow(&mut self) -> Parsed<Vec<Statement>> {
        self.expect("unshow")?;
        Ok(self.separated(",", Self::name)?.into_iter().map(Statement::Unshow).collect())
    }
}
