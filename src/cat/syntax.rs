//! The syntax tree of a cat model.

use super::algebra::Test;
use crate::diagnostic::{Diagnostic, Span};

/// A name's number among the names of a model.
pub(super) type Name = u32;

/// A span in one of a model's files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Place {
    pub file: u32,
    pub span: Span,
}

impl Place {
    pub fn error(self, message: impl Into<String>, label: impl Into<String>) -> Fault {
        let diagnostic = Diagnostic::error(message).primary(self.span, label);
        Fault { file: self.file, diagnostic: Box::new(diagnostic) }
    }
}

/// A diagnostic about one of a model's files.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub file: u32,
    pub diagnostic: Box<Diagnostic>,
}

impl Fault {
    pub fn with(mut self, more: impl FnOnce(Diagnostic) -> Diagnostic) -> Self {
        *self.diagnostic = more(*self.diagnostic);
        self
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        self.with(|diagnostic| diagnostic.help(help))
    }
}

#[derive(Debug)]
pub(super) struct Expr {
    pub place: Place,
    pub form: Box<Form>,
}

#[derive(Debug)]
pub(super) enum Form {
    Name(Name),
    /// `0`
    EmptyRelation,
    /// `_`
    AllEvents,
    /// `{a, b}`
    Set(Vec<Expr>),
    /// `(a, b)`
    Tuple(Vec<Expr>),
    Unary(Unary, Expr),
    /// Two or more operands.
    Chain(Infix, Vec<Expr>),
    /// `f x`
    Apply(Expr, Expr),
    /// `fun x -> e`
    Function(Function),
    /// `let x = a in e`
    Let(Definitions, Expr),
    /// `match set with || {} -> empty || first ++ rest -> otherwise end`
    Match {
        set: Expr,
        empty: Expr,
        first: Name,
        rest: Name,
        otherwise: Expr,
    },
    /// `try a with b`
    Try(Expr, Expr),
    /// `if a = b then equal else unequal`
    If {
        compared: [Expr; 2],
        equal: Expr,
        unequal: Expr,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unary {
    /// `r+`
    Plus,
    /// `r*`
    Star,
    /// `r?`
    Optional,
    /// `r^-1`
    Inverse,
    /// `~r`
    Complement,
    /// `[S]`
    Identity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Infix {
    Union,
    /// `e ++ S`
    Add,
    Sequence,
    Difference,
    Intersection,
    Product,
}

impl Infix {
    pub const LOOSEST_FIRST: [Infix; 6] = [
        Infix::Union,
        Infix::Add,
        Infix::Sequence,
        Infix::Difference,
        Infix::Intersection,
        Infix::Product,
    ];

    pub fn symbol(self) -> &'static str {
        match self {
            Infix::Union => "|",
            Infix::Add => "++",
            Infix::Sequence => ";",
            Infix::Difference => "\\",
            Infix::Intersection => "&",
            Infix::Product => "*",
        }
    }
}

/// One name, or a tuple of any other number.
pub(super) type Pattern = Vec<Name>;

#[derive(Debug)]
pub(super) struct Function {
    pub parameters: Pattern,
    pub body: Expr,
}

/// `let [rec] a = x and b = y`
#[derive(Debug)]
pub(super) struct Definitions {
    pub recursive: bool,
    pub equations: Vec<(Pattern, Expr)>,
}

#[derive(Debug)]
pub(super) struct Procedure {
    pub parameters: Pattern,
    pub body: Vec<Statement>,
}

/// `[flag] [~]acyclic e [as name]`
#[derive(Debug)]
pub(super) struct Check {
    pub flag: bool,
    pub test: Test,
    pub subject: Expr,
    pub name: Option<Name>,
}

#[derive(Debug)]
pub(super) enum Statement {
    Let(Definitions),
    Check(Check),
    Procedure(Name, Procedure),
    /// `call p(x) [as name]`
    Call {
        procedure: Expr,
        argument: Expr,
        name: Option<Name>,
    },
    /// `show e as name`
    Show(Name, Expr),
    Unshow(Name),
    /// `with x from e`: the rest of the block judges one execution for each member.
    With(Name, Expr),
    /// `forall x in e do ... end`
    Forall(Name, Expr, Vec<Statement>),
}

/// An `assert`, which the parser turns into a flag for its negation.
#[derive(Debug)]
pub(super) struct Assertion {
    pub flag: Name,
    pub name: Option<String>,
    pub place: Place,
}
