//! The digest by which herd7's tools tell that two logs are about the same test.

use std::collections::BTreeSet;
use std::fmt::Write;

use md5::{Digest, Md5};

use super::print::{write_columns, write_thread};
use super::{Cell, Dialect, Init, Operand, Place, Spanned, Statement, Test, Value};
use crate::execution::Proc;

/// The header lines that change what a test means, in the order that they are hashed.
const HASHED_KEYS: [&str; 3] = ["memorytype", "mt", "cachetype"];

impl Test {
    /// herd7's `Hash=`. It covers some words as they were typed, so it needs the test's `text`.
    pub fn hash(&self, text: &str) -> String {
        if let Some(given) = self.info(&["Hash"]).next() {
            return given.value.it.clone();
        }
        let header = Some(self.hashed_header(text)).filter(|header| !header.is_empty());
        let parts = [self.hashed_init(text), self.hashed_code(), self.hashed_places(text)];
        let mut digest = Md5::new();
        header.iter().chain(&parts).for_each(|part| digest.update(Md5::digest(part)));
        format!("{:032x}", u128::from_be_bytes(digest.finalize().into()))
    }

    fn hashed_header(&self, text: &str) -> String {
        let line = |key: &&str| {
            let start = self.info(std::slice::from_ref(key)).next()?.value.span.within(text).start;
            Some(format!("{key}={}", text[start..].split('\n').next()?))
        };
        HASHED_KEYS.iter().filter_map(line).collect()
    }

    fn hashed_init(&self, text: &str) -> String {
        let mut items: Vec<_> =
            self.init.iter().map(|item| (Typed::of(&item.place, text), item)).collect();
        items.sort_by_key(|(place, _)| *place);
        joined(items, |out, (place, Init { declared, pointer, length, value, .. })| {
            if let Some(declared) = declared {
                out.extend([declared.name, if *pointer { " *" } else { " " }]);
            }
            place.write(out)?;
            match (length, value) {
                (Some(length), _) => write!(out, "[{length}]"),
                (None, None) => out.write_str("=0"),
                (None, Some(Spanned { it: Value::Number(_), span })) => {
                    write!(out, "={}", &text[span.within(text)])
                }
                (None, Some(other)) => write!(out, "={}", other.it),
            }
        })
    }

    fn hashed_places(&self, text: &str) -> String {
        let mut places = Vec::with_capacity(16);
        places.extend(self.locations.iter().map(|place| Typed::of(place, text)));
        self.condition.proposition.each_place(&mut |place, _| places.push(Typed::of(place, text)));
        places.sort();
        places.dedup();
        joined(places, |out, place| place.write(out))
    }

    fn hashed_code(&self) -> String {
        let labels = self.threads.iter().flatten().filter_map(|cell| match cell {
            Cell::Label(label) => Some(label.it.as_str()),
            Cell::Instruction(_) => None,
        });
        let labels: Vec<_> = labels.collect::<BTreeSet<_>>().into_iter().collect();
        let renamed = |label: &str| labels.binary_search(&label).ok().map(|at| format!("L{at:02}"));
        let spelt = |cell: &Cell| match cell {
            Cell::Label(label) => renamed(&label.it).unwrap_or_default() + ":",
            Cell::Instruction(statement) => spelling(statement, self.dialect, renamed),
        };
        let columns = self.threads.iter().map(|cells| cells.iter().map(spelt).collect());
        let mut code = String::with_capacity(512);
        // Writing to a string cannot fail.
        let _ = write_columns(&mut code, &columns.collect::<Vec<_>>());
        code
    }
}

/// A place, with its register named as it was typed. They sort as herd7 sorts them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Typed<'t> {
    Register(Proc, &'t str),
    Symbolic(&'t str),
    Variable(&'t str),
    Element(&'t str, u32),
}

impl<'t> Typed<'t> {
    fn of(place: &'t Spanned<Place>, text: &'t str) -> Self {
        match &place.it {
            Place::Register(proc, _) => {
                let mut words =
                    text[place.span.within(text)].rsplit(|c: char| !c.is_alphanumeric());
                Typed::Register(*proc, words.next().unwrap_or_default())
            }
            Place::Symbolic(name) => Typed::Symbolic(name),
            Place::Variable(name) => Typed::Variable(name),
            Place::Element(name, index) => Typed::Element(name, *index),
        }
    }

    fn write(self, out: &mut String) -> std::fmt::Result {
        match self {
            Typed::Register(proc, name) => {
                write_thread(out, proc).and_then(|()| out.write_str(name))
            }
            Typed::Symbolic(name) | Typed::Variable(name) => out.write_str(name),
            Typed::Element(name, index) => write!(out, "{name}[{index}]"),
        }
    }
}

fn joined<T>(items: Vec<T>, write: impl Fn(&mut String, T) -> std::fmt::Result) -> String {
    let mut out = String::with_capacity(24 * items.len());
    for item in items {
        out.push_str(if out.is_empty() { "" } else { "; " });
        let _ = write(&mut out, item);
    }
    out
}

/// An instruction as herd7 prints it: in the dialect's syntax, with its operands in typed order.
fn spelling(
    statement: &Statement,
    dialect: Dialect,
    renamed: impl Fn(&str) -> Option<String>,
) -> String {
    let syntax = dialect.syntax();
    if statement.syntax != syntax {
        let operands = statement.operands.iter().rev().cloned().collect();
        return spelling(&Statement { syntax, operands, ..statement.clone() }, dialect, renamed);
    }
    let mnemonic = statement.mnemonic.it.as_str();
    if let [Spanned { it: Operand::Name(label), .. }] = &statement.operands[..]
        && let Some(label) = renamed(label)
    {
        let short =
            mnemonic.strip_suffix('t').filter(|it| ["jl", "jg"].contains(it)).unwrap_or(mnemonic);
        let cased = if dialect == Dialect::X86 { short.to_uppercase() } else { short.into() };
        return format!("{cased} {label}");
    }
    let mut printed = String::with_capacity(32);
    let _ = write!(printed, "{statement}");
    let indexed = |operand: &Spanned<Operand>| matches!(&operand.it, Operand::Memory(at) if at.index.is_some());
    match (dialect, mnemonic) {
        (_, "nop" | "nopl" | "nopw" | "endbr64") => "NOP".into(),
        (Dialect::X86, "cmp" | "inc" | "dec")
            if let Some((name, operands)) = printed.rsplit_once(' ') =>
        {
            format!("{name}  {operands}")
        }
        (Dialect::X86_64, _) if statement.operands.iter().any(indexed) => {
            let (before, address) = printed.split_once('(').unwrap_or_default();
            let before =
                before.strip_suffix('0').filter(|it| it.ends_with([' ', ','])).unwrap_or(before);
            format!("{before}({}", address.replacen(',', ", ", 1))
        }
        _ => printed,
    }
}

#[cfg(test)]
mod tests {
    use crate::litmus::parse;
    use crate::source::Source;

    fn hash(text: &str) -> String {
        parse(&Source::new("test", text), &mut Vec::new()).unwrap().hash(text)
    }

    /// The right values are those of `mshowhashes7` 7.58.
    #[test]
    fn hashes_equal_those_of_herd7() {
        let att = "X86_64 a\nCacheType=DIC\nMT=x:UC, y:WC \n\
            { uint64_t x=0x10; [y]=-1; int t[3]={1,2,3}; int *p=&x; 0:RSI=t; P1:r10=007; 1:r8; %r=x; }\n\
            P0 | P1 ;\n\
            Z: MOVQ $1,(x) | mov 1,rax ;\n\
            movl (%rsi,%rcx,4),%ebx | movl [x],%r8d ;\n\
            movl %ebx,20(%rsi,%rcx,4) | ;\n\
            jlt Z | lock cmpxchgq (x),%rbx ;\n\
            jne A | nopl 0(%rax) ;\n\
            A: | movq (%r),%rax ;\n\
            locations [t; t[1]; 1:r8;]\nfilter y=1\nexists (0:RAX=0 /\\ 0:rbx=1:rcx)";
        assert_eq!(hash(att), "09a91891b9809947d011e8ebe34b13ba");
        let intel = "X86 b\n{ 0:EBX=x; }\nP0 | P1 ;\n\
            MOV [x],1 | LOCK INC [x] ;\nCMP EAX,$0 | mov EAX,(EBX) ;\nJE L | ;\nL: DEC EAX | ;\n\
            exists (0:EAX=0 /\\ x=1)";
        assert_eq!(hash(intel), "d827c37385b75107c4a620b5e337888f");
    }

    #[test]
    fn a_given_hash_is_echoed() {
        assert_eq!(hash("X86 a\nHash=abc\n{}\nP0;\nMFENCE;\n"), "abc");
    }
}
