//! Where each variable of a test lives, and with what memory type.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::assemble::jumps;
use crate::diagnostic::{Diagnostic, Span};
use crate::execution::{LINE_BYTES, MemoryType};
use crate::litmus::{Address, Info, Operand, Place, Test, Type, Value};
use crate::machine::Units;

/// Addresses fit 28 bits, so that they suit both dialects and an absolute operand. They look like
/// no number that a test is likely to compute.
pub(crate) const DATA_START: u64 = 0x0d1c_3000;
const PAGE_BYTES: u64 = 4096;
const MAX_DATA_BYTES: u64 = 1 << 20;
/// Tests access variables more widely than they declare them, so each gets room for any access.
const ROOM: u64 = 16;
/// The room of a variable that shares its cache line with four or more others.
const TIGHT_ROOM: u64 = 8;
/// The widest store that persists as a whole.
const PERSIST_BYTES: u64 = 8;

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub name: String,
    pub address: u64,
    /// How many bytes may be accessed.
    pub room: u64,
    pub element: Type,
    /// Present for an array.
    pub length: Option<u32>,
    pub memory: MemoryType,
    /// Whether the code or the initial state names it, and not only a question or a header line.
    pub used: bool,
}

impl Variable {
    pub fn bytes(&self) -> Range<u64> {
        self.address..self.address + self.room
    }

    pub fn declared_bytes(&self) -> u64 {
        u64::from(self.element.size) * u64::from(self.length.unwrap_or(1))
    }

    pub fn element_address(&self, index: u32) -> u64 {
        self.address + u64::from(index) * u64::from(self.element.size)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// By address. Each has a cache line to itself, unless `CacheLines=` says otherwise.
    variables: Vec<Variable>,
    /// Indices into `variables`, by name.
    by_name: Vec<usize>,
    /// Whether any value is an address. If none is, no number is printed as one.
    pub has_pointers: bool,
}

impl Layout {
    pub(super) fn new(test: &Test, warnings: &mut Vec<Diagnostic>) -> Result<Self, Diagnostic> {
        let mut names = Names::of(test);
        let lines = names.cache_lines(test)?;
        names.memory_types(test, &lines, warnings)?;
        let Names { mut variables, has_pointers } = names;
        let mut placed = Vec::with_capacity(variables.len());
        let line_of: BTreeMap<_, _> =
            lines.iter().flat_map(|line| line.0.iter().map(move |&name| (name, line))).collect();
        let mut next = DATA_START;
        while let Some((name, variable)) = variables.pop_first() {
            // On a processor, a memory type belongs to a page.
            if placed.last().is_some_and(|last: &Variable| last.memory != variable.memory) {
                next = next.next_multiple_of(PAGE_BYTES);
            }
            let start = next;
            if let Some((line, span)) = line_of.get(name) {
                variables.insert(name, variable);
                let room = if line.len() as u64 * ROOM > LINE_BYTES { TIGHT_ROOM } else { ROOM };
                let members = line.iter().filter_map(|name| variables.remove(name));
                members.for_each(|member| placed.push(place(member, room, &mut next)));
                if line.len() > 1 && next - start > LINE_BYTES {
                    return Err(Diagnostic::error("these variables do not fit in one cache line")
                        .primary(
                            *span,
                            "a line has 64 bytes, and each variable takes at least 8",
                        ));
                }
            } else {
                placed.push(place(variable, ROOM, &mut next));
            }
            next = next.next_multiple_of(LINE_BYTES);
            if next - DATA_START > MAX_DATA_BYTES {
                return Err(Diagnostic::error("the variables take more than the limit of 1 MiB"));
            }
        }
        let mut by_name: Vec<_> = (0..placed.len()).collect();
        by_name.sort_by_key(|&index| &placed[index].name);
        Ok(Layout { variables: placed, by_name, has_pointers })
    }

    /// By address.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    pub fn variable(&self, name: &str) -> Option<&Variable> {
        // Names are short, so a loop over their bytes beats a call of `memcmp`.
        let at =
            self.by_name.binary_search_by(|&it| self.variables[it].name.bytes().cmp(name.bytes()));
        Some(&self.variables[self.by_name[at.ok()?]])
    }

    /// The address of a variable that the test names.
    pub fn address(&self, name: &str) -> u64 {
        self.variable(name).map_or(0, |variable| variable.address)
    }

    pub fn variable_at(&self, address: u64) -> Option<&Variable> {
        self.pointee(address).filter(|variable| variable.bytes().contains(&address))
    }

    /// The variable that a pointer is named after. It may point a little past its end.
    pub fn pointee(&self, address: u64) -> Option<&Variable> {
        let after = self.variables.partition_point(|variable| variable.address <= address);
        let last = self.variables[..after].last();
        last.filter(|variable| address <= variable.bytes().end.next_multiple_of(LINE_BYTES))
    }

    /// The bits of a number or an address.
    pub fn number(&self, value: &Value) -> i128 {
        match value {
            Value::Number(number) => *number,
            Value::Address(name, offset) => i128::from(self.address(name)) + i128::from(*offset),
            Value::Array(elements) => elements.first().map_or(0, |first| self.number(first)),
        }
    }

    /// An address as `x` or `t+4`, or as a number if it is in no variable.
    pub fn describe(&self, address: u64) -> Value {
        self.pointee(address).map_or(Value::Number(address.into()), |variable| {
            Value::Address(variable.name.clone(), (address - variable.address) as i64)
        })
    }
}

/// Each array element persists by itself, and so does each aligned word of anything else.
impl Units for Layout {
    fn unit(&self, address: u64) -> Range<u64> {
        let array = self.variable_at(address).filter(|variable| variable.length.is_some());
        let size = array.map_or(PERSIST_BYTES, |it| PERSIST_BYTES.min(it.element.size.into()));
        address / size * size..address / size * size + size
    }
}

fn place(mut variable: Variable, room: u64, next: &mut u64) -> Variable {
    variable.room = variable.declared_bytes().next_multiple_of(room);
    variable.address = next.next_multiple_of(variable.room.min(ROOM));
    *next = variable.address + variable.room;
    variable
}

/// The variables of a test, not yet placed.
struct Names<'a> {
    variables: BTreeMap<&'a str, Variable>,
    has_pointers: bool,
}

/// The members of one `CacheLines=` group, and where it was given.
type Line<'a> = (Vec<&'a str>, Span);

impl<'a> Names<'a> {
    fn of(test: &'a Test) -> Self {
        let mut names = Names { variables: BTreeMap::new(), has_pointers: false };
        for item in &test.init {
            item.value.iter().for_each(|value| names.value(&value.it, true));
            let Some(variable) = names.place(&item.place.it, true) else { continue };
            if let Some(declared) = item.declared {
                variable.element = if item.pointer { Type::sized(8, false) } else { declared };
                variable.length = item.length;
            }
        }
        for statement in (0..test.threads.len()).flat_map(|proc| test.statements(proc)) {
            names.has_pointers |= statement.mnemonic.it.starts_with("lea");
            for operand in &statement.operands {
                match &operand.it {
                    Operand::Immediate(value) => names.value(value, true),
                    Operand::Name(_) if jumps(statement) => {}
                    Operand::Name(name) | Operand::Memory(Address { variable: Some(name), .. }) => {
                        names.mention(name, true);
                    }
                    Operand::Register(_) | Operand::Memory(_) => {}
                }
            }
        }
        for location in &test.locations {
            names.place(&location.it, false);
        }
        for proposition in test.filter.iter().chain([&test.condition.proposition]) {
            proposition.each_place(&mut |place, value| {
                names.place(&place.it, false);
                value.iter().for_each(|value| names.value(&value.it, false));
            });
        }
        names
    }

    fn mention(&mut self, name: &'a str, used: bool) -> &mut Variable {
        let variable = self.variables.entry(name).or_insert_with(|| Variable {
            name: name.to_owned(),
            address: 0,
            room: 0,
            element: Type::INT,
            length: None,
            memory: MemoryType::WriteBack,
            used,
        });
        variable.used |= used;
        variable
    }

    fn place(&mut self, place: &'a Place, used: bool) -> Option<&mut Variable> {
        match place {
            Place::Variable(name) | Place::Element(name, _) => Some(self.mention(name, used)),
            Place::Register(..) | Place::Symbolic(_) => None,
        }
    }

    fn value(&mut self, value: &'a Value, used: bool) {
        match value {
            Value::Number(_) => {}
            Value::Address(name, _) => {
                self.has_pointers = true;
                self.mention(name, used);
            }
            Value::Array(elements) => elements.iter().for_each(|it| self.value(it, used)),
        }
    }

    /// Reads `CacheLines=x,x1;y,y1`.
    fn cache_lines(&mut self, test: &'a Test) -> Result<Vec<Line<'a>>, Diagnostic> {
        let (mut lines, mut listed) = (Vec::<Line>::new(), BTreeSet::new());
        for Info { value, .. } in test.info(&["CacheLines", "CacheLine"]) {
            for group in value.it.split(';') {
                lines.push((Vec::new(), value.span));
                for name in items(group) {
                    if !listed.insert(name) {
                        return Err(Diagnostic::error(format!("`{name}` is listed twice"))
                            .primary(value.span, "a variable lies in one cache line"));
                    }
                    self.mention(name, false);
                    lines.last_mut().into_iter().for_each(|(line, _)| line.push(name));
                }
            }
        }
        Ok(lines)
    }

    /// Reads `MT=x:UC,y:WC`.
    fn memory_types(
        &mut self,
        test: &'a Test,
        lines: &[Line],
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<(), Diagnostic> {
        for Info { value, .. } in test.info(&["MT", "MemoryType"]) {
            let mut words = value.it.split(':').flat_map(items);
            while let Some(name) = words.next() {
                let typed = words.next().unwrap_or_default();
                let memory = MemoryType::named(typed).ok_or_else(|| {
                    Diagnostic::error(format!("`{name}:{typed}` gives no memory type of Ex86"))
                        .primary(value.span, "expected pairs such as `x:UC`")
                        .help("the types are WB, WT, UC and WC")
                })?;
                match self.variables.get_mut(name) {
                    Some(variable) => variable.memory = memory,
                    None => warnings.push(
                        Diagnostic::warning(format!("the test has no variable `{name}`"))
                            .primary(value.span, "given a memory type here")
                            .suggest(name, self.variables.keys()),
                    ),
                }
            }
        }
        let memory = |name: &&str| self.variables.get(name).map(|variable| variable.memory);
        match lines.iter().find(|(line, _)| line.iter().any(|it| memory(it) != memory(&line[0]))) {
            Some((line, span)) => Err(Diagnostic::error("one cache line has two memory types")
                .primary(*span, format!("{} share a line", line.join(", ")))
                .help("give them all the same type with `MT=`")),
            None => Ok(()),
        }
    }
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', ';', ' ', '\t']).filter(|item| !item.is_empty())
}
