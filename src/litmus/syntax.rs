//! A litmus test as written. Names are not resolved and instructions not checked: `program`
//! does both. Printing a [`Test`] gives text that reads back as the same test.

use iced_x86::Register;

use super::Observable;
use crate::diagnostic::Span;
use crate::execution::Proc;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Dialect {
    X86,
    #[default]
    X86_64,
}

impl Dialect {
    /// As a person may type it.
    pub fn named(name: &str) -> Option<Dialect> {
        let name = name.replace('-', "_");
        [Dialect::X86_64, Dialect::X86].into_iter().find(|it| it.name().eq_ignore_ascii_case(&name))
    }

    /// The syntax in which herd7 reads it.
    pub fn syntax(self) -> Syntax {
        if self == Dialect::X86 { Syntax::Intel } else { Syntax::Att }
    }

    /// The size of its general registers.
    pub fn word_bytes(self) -> u8 {
        if self == Dialect::X86 { 4 } else { 8 }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Test {
    pub dialect: Dialect,
    pub name: String,
    pub description: Option<String>,
    pub info: Vec<Info>,
    pub init: Vec<Init>,
    /// Each thread's column, without its empty cells.
    pub threads: Vec<Vec<Cell>>,
    pub locations: Vec<Spanned<Place>>,
    pub filter: Option<Proposition>,
    pub condition: Condition,
}

impl Test {
    /// The header lines with any of these keys, whose case does not matter.
    pub fn info<'a>(&'a self, keys: &'a [&str]) -> impl Iterator<Item = &'a Info> {
        self.info.iter().filter(|info| keys.iter().any(|key| key.eq_ignore_ascii_case(&info.key)))
    }

    /// One thread's instructions, without the labels.
    pub fn statements(&self, proc: Proc) -> impl Iterator<Item = &Statement> {
        self.threads[proc].iter().filter_map(|cell| match cell {
            Cell::Instruction(statement) => Some(statement),
            Cell::Label(_) => None,
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Spanned<T> {
    pub it: T,
    pub span: Span,
}

/// For generated tests, which have no source text.
impl<T> From<T> for Spanned<T> {
    fn from(it: T) -> Self {
        Spanned { it, span: Span::default() }
    }
}

/// A `Key=value` line of the header.
#[derive(Clone, Debug)]
pub(crate) struct Info {
    pub key: String,
    pub value: Spanned<String>,
}

/// Something that holds a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Register(Proc, Observable),
    /// `%r`: a register that the assembler picks, in each thread that uses it.
    Symbolic(String),
    Variable(String),
    Element(String, u32),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Value {
    Number(i128),
    /// A variable's address, plus an offset in bytes.
    Address(String, i64),
    Array(Vec<Value>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Type {
    pub name: &'static str,
    pub size: u8,
    pub signed: bool,
}

impl Type {
    pub const INT: Type = Type::new("int", 4, true);
    pub const ALL: [Type; 19] = [
        Type::new("uint64_t", 8, false),
        Type::INT,
        Type::new("char", 1, true),
        Type::new("short", 2, true),
        Type::new("long", 8, true),
        Type::new("unsigned", 4, false),
        Type::new("int8_t", 1, true),
        Type::new("uint8_t", 1, false),
        Type::new("int16_t", 2, true),
        Type::new("uint16_t", 2, false),
        Type::new("int32_t", 4, true),
        Type::new("uint32_t", 4, false),
        Type::new("int64_t", 8, true),
        Type::new("intptr_t", 8, true),
        Type::new("uintptr_t", 8, false),
        Type::new("int128_t", 16, true),
        Type::new("uint128_t", 16, false),
        Type::new("__int128", 16, true),
        Type::new("__uint128_t", 16, false),
    ];

    const fn new(name: &'static str, size: u8, signed: bool) -> Self {
        Type { name, size, signed }
    }

    pub fn named(name: &str) -> Option<Type> {
        Type::ALL.iter().find(|known| known.name.eq_ignore_ascii_case(name)).copied()
    }

    /// The `intN_t` or `uintN_t` of this size, which is 1, 2, 4, 8 or 16.
    pub fn sized(size: u8, signed: bool) -> Type {
        let fits = |known: &Type| {
            (known.size, known.signed) == (size, signed) && known.name.ends_with("_t")
        };
        Type::ALL.into_iter().find(fits).unwrap_or(Type::INT)
    }

    /// The low bytes of `bits`, read as this type.
    #[inline]
    pub fn wrap(self, bits: u128) -> i128 {
        let spare = 128 - 8 * u32::from(self.size);
        if self.signed {
            (bits << spare) as i128 >> spare
        } else {
            (bits << spare >> spare) as i128
        }
    }
}

/// Whether `number` can be held in `size` bytes, as either a signed or an unsigned number.
pub(crate) fn fits(number: i128, size: u8) -> bool {
    size >= 16 || (-1 << (8 * size - 1)..1 << (8 * size)).contains(&number)
}

/// One item between the braces.
#[derive(Clone, Debug)]
pub(crate) struct Init {
    pub place: Spanned<Place>,
    pub declared: Option<Type>,
    /// Declared as `TYPE *p`.
    pub pointer: bool,
    /// Declared as `TYPE t[n]`.
    pub length: Option<u32>,
    pub value: Option<Spanned<Value>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Cell {
    Label(Spanned<String>),
    Instruction(Statement),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    /// Source first.
    Att,
    /// Destination first.
    Intel,
}

#[derive(Clone, Debug)]
pub(crate) struct Statement {
    pub lock: Option<Span>,
    /// In lower case, with its size suffix.
    pub mnemonic: Spanned<String>,
    /// Destination first, whatever the syntax.
    pub operands: Vec<Spanned<Operand>>,
    pub syntax: Syntax,
    pub span: Span,
}

impl Statement {
    /// A hint of AT&T syntax, where nothing else tells.
    pub fn is_suffixed_move(&self) -> bool {
        matches!(self.mnemonic.it.as_str(), "movb" | "movw" | "movl" | "movq")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    Register(RegisterName),
    /// A number, or an address such as `$x`.
    Immediate(Value),
    Memory(Address),
    /// A label for a jump, and otherwise a variable.
    Name(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum RegisterName {
    Real(Register),
    Symbolic(String),
}

/// `variable + displacement + base + index * scale`. `x(%rip)` is read as plain `x`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Address {
    pub variable: Option<String>,
    pub displacement: i64,
    pub base: Option<RegisterName>,
    pub index: Option<(RegisterName, u32)>,
    /// From `dword ptr` and the like.
    pub size: Option<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Quantifier {
    Exists,
    NotExists,
    #[default]
    Forall,
}

/// By default, `forall (true)`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Condition {
    /// Ranges over the memories that a crash can leave, not over final states.
    pub crash: bool,
    pub quantifier: Quantifier,
    pub proposition: Proposition,
    /// Of the keywords.
    pub span: Span,
}

/// `true` is the empty conjunction and `false` the empty disjunction.
#[derive(Clone, Debug)]
pub(crate) enum Proposition {
    Is(Spanned<Place>, Spanned<Value>),
    Same(Spanned<Place>, Spanned<Place>),
    Not(Box<Proposition>),
    And(Vec<Proposition>),
    Or(Vec<Proposition>),
    Implies(Box<Proposition>, Box<Proposition>),
}

impl Default for Proposition {
    fn default() -> Self {
        Proposition::And(Vec::new())
    }
}

impl Proposition {
    pub fn rename(&mut self, rename: &mut impl FnMut(&mut Place)) {
        match self {
            Proposition::Is(place, _) => rename(&mut place.it),
            Proposition::Same(left, right) => {
                [left, right].into_iter().for_each(|it| rename(&mut it.it))
            }
            Proposition::Not(inner) => inner.rename(rename),
            Proposition::And(parts) | Proposition::Or(parts) => {
                parts.iter_mut().for_each(|part| part.rename(rename))
            }
            Proposition::Implies(premise, conclusion) => {
                premise.rename(rename);
                conclusion.rename(rename);
            }
        }
    }

    /// Calls `visit` on each place, with the value that it is compared to.
    pub fn each_place<'a>(
        &'a self,
        visit: &mut impl FnMut(&'a Spanned<Place>, Option<&'a Spanned<Value>>),
    ) {
        match self {
            Proposition::Is(place, value) => visit(place, Some(value)),
            Proposition::Same(left, right) => {
                visit(left, None);
                visit(right, None);
            }
            Proposition::Not(inner) => inner.each_place(visit),
            Proposition::And(parts) | Proposition::Or(parts) => {
                parts.iter().for_each(|part| part.each_place(visit))
            }
            Proposition::Implies(premise, conclusion) => {
                premise.each_place(visit);
                conclusion.each_place(visit);
            }
        }
    }
}

/// Intel syntax's words for the sizes of memory operands.
pub(crate) const SIZE_NAMES: [(&str, u8); 8] = [
    ("byte", 1),
    ("word", 2),
    ("dword", 4),
    ("qword", 8),
    ("tbyte", 10),
    ("xmmword", 16),
    ("oword", 16),
    ("ymmword", 32),
];
