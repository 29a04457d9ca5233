//! What a test asks: which parts of a state are observed, and the filter and condition on them.

use std::ops::Range;

use iced_x86::Register;

use super::initial::{elements, no_thread, not_an_array};
use super::{Layout, Thread, register_value};
use crate::diagnostic::{Diagnostic, Span};
use crate::execution::Proc;
use crate::isa::Cpu;
use crate::litmus::{Dialect, Observable, Place, Proposition, Spanned, Test, Type, Value, fits};

/// Added to an observed value that is an address, so that addresses sort after numbers.
const POINTER: i128 = 1 << 100;

/// Where one observed value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Register(Proc, Observable),
    Memory(u64),
    /// herd7's tests name RIP and the segment registers, which keep their initial values.
    Constant(u128),
}

/// One number in a state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub origin: Origin,
    pub declared: Type,
}

/// An observed place. An array has several slots.
#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub place: Place,
    pub slots: Range<usize>,
    pub is_array: bool,
}

#[derive(Clone, Debug)]
enum Formula {
    Is(usize, i128),
    Same(usize, usize),
    Not(Box<Formula>),
    All(Vec<Formula>),
    Any(Vec<Formula>),
}

impl Formula {
    fn holds(&self, state: &[i128]) -> bool {
        match self {
            Formula::Is(slot, value) => state[*slot] == *value,
            Formula::Same(left, right) => state[*left] == state[*right],
            Formula::Not(inner) => !inner.holds(state),
            Formula::All(parts) => parts.iter().all(|part| part.holds(state)),
            Formula::Any(parts) => parts.iter().any(|part| part.holds(state)),
        }
    }
}

/// A state is one `i128` a slot.
#[derive(Clone, Debug)]
pub(crate) struct Question {
    /// The printed slots, then those that only the filter needs.
    pub slots: Vec<Slot>,
    /// The printed places, in herd7's order.
    pub columns: Vec<Column>,
    filter: Option<Formula>,
    condition: Formula,
}

impl Question {
    pub(super) fn new(
        test: &Test,
        layout: &Layout,
        threads: &[Thread],
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        let mut asker = Asker { test, layout, threads, warnings, slots: vec![], columns: vec![] };
        asker.observe(&test.condition.proposition, &test.locations)?;
        let printed = asker.columns.len();
        test.filter.iter().try_for_each(|filter| asker.observe(filter, &[]))?;
        let filter = test.filter.as_ref().map(|filter| asker.formula(filter)).transpose()?;
        let condition = asker.formula(&test.condition.proposition)?;
        asker.columns.truncate(printed);
        Ok(Question { slots: asker.slots, columns: asker.columns, filter, condition })
    }

    pub fn printed_slots(&self) -> usize {
        self.columns.last().map_or(0, |column| column.slots.end)
    }

    /// Fills `state` from each thread's final registers, and from memory by address and size.
    #[inline]
    pub fn observe<'a>(
        &self,
        layout: &Layout,
        registers: impl Fn(Proc) -> &'a Cpu,
        memory: impl Fn(u64, u8) -> u128,
        state: &mut Vec<i128>,
    ) {
        state.resize(self.slots.len(), 0);
        for (slot, number) in self.slots.iter().zip(state) {
            let bits = match slot.origin {
                Origin::Register(proc, register) => register_value(registers(proc), register),
                Origin::Memory(address) => memory(address, slot.declared.size),
                Origin::Constant(bits) => bits,
            };
            *number = slot.number(bits, layout);
        }
    }

    pub fn passes_filter(&self, state: &[i128]) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.holds(state))
    }

    /// Whether the condition's proposition holds, whatever its quantifier.
    pub fn satisfied_by(&self, state: &[i128]) -> bool {
        self.condition.holds(state)
    }
}

impl Slot {
    #[inline]
    fn number(&self, bits: u128, layout: &Layout) -> i128 {
        let number = self.declared.wrap(bits);
        let points = layout.has_pointers
            && self.declared.size <= 8
            && u64::try_from(number).is_ok_and(|address| layout.variable_at(address).is_some());
        if points { number + POINTER } else { number }
    }

    /// The address that a state's `number` stands for, if it is one.
    pub fn address(&self, number: i128) -> Option<u64> {
        (self.declared.size <= 8 && number >= POINTER).then(|| (number - POINTER) as u64)
    }
}

/// Builds a [`Question`].
struct Asker<'a> {
    test: &'a Test,
    layout: &'a Layout,
    threads: &'a [Thread],
    warnings: &'a mut Vec<Diagnostic>,
    slots: Vec<Slot>,
    columns: Vec<Column>,
}

/// Orders places as herd7 prints them.
fn rank(place: &Place) -> (u8, Proc, &str, usize) {
    match place {
        Place::Register(proc, register) => (0, *proc, "", register.rank()),
        Place::Variable(name) | Place::Symbolic(name) => (1, 0, name, 0),
        Place::Element(name, index) => (2, 0, name, *index as usize),
    }
}

impl Asker<'_> {
    /// Gives a column to each place that has none yet.
    fn observe(
        &mut self,
        proposition: &Proposition,
        listed: &[Spanned<Place>],
    ) -> Result<(), Diagnostic> {
        let mut places: Vec<_> = listed.iter().collect();
        proposition.each_place(&mut |place, _| places.push(place));
        places.sort_by_cached_key(|place| rank(&place.it));
        places.dedup_by_key(|place| &place.it);
        let usual =
            |place: &Spanned<Place>| Spanned { it: self.usual(&place.it), span: place.span };
        let mut places: Vec<_> = places.into_iter().map(usual).collect();
        places.sort_by(|a, b| rank(&a.it).cmp(&rank(&b.it)));
        for place in places {
            if self.columns.iter().all(|column| column.place != place.it) {
                let start = self.slots.len();
                self.add_slots(&place)?;
                let is_array = matches!(&place.it, Place::Variable(name)
                    if self.layout.variable(name).is_some_and(|it| it.length.is_some()));
                let slots = start..self.slots.len();
                self.columns.push(Column { place: place.it, slots, is_array });
            }
        }
        Ok(())
    }

    /// In X86_64, `0:eax` is what herd7 calls `0:rax`, unless that is declared otherwise.
    fn usual(&self, place: &Place) -> Place {
        if let Place::Register(proc, Observable::Register(register)) = *place
            && self.test.dialect == Dialect::X86_64
            && register.is_gpr32()
        {
            let whole = Observable::Register(register.full_register());
            if self.register_type(proc, whole).size == 4 {
                return Place::Register(proc, whole);
            }
        }
        place.clone()
    }

    fn register_type(&self, proc: Proc, observed: Observable) -> Type {
        let Observable::Register(register) = observed else { return Type::INT };
        let declared = |register| {
            let place = Place::Register(proc, Observable::Register(register));
            let mut items = self.test.init.iter().filter(|item| item.place.it == place);
            items.find_map(|it| if it.pointer { Some(Type::sized(8, false)) } else { it.declared })
        };
        let narrow = Observable::resize(register, 4);
        declared(register).unwrap_or_else(|| match (register.size(), self.test.dialect) {
            (8, Dialect::X86) => Type::sized(8, true),
            (8, Dialect::X86_64) => declared(narrow).unwrap_or(Type::INT),
            (4, _) => Type::INT,
            (size, _) => Type::sized(size as u8, false),
        })
    }

    fn add_slots(&mut self, place: &Spanned<Place>) -> Result<(), Diagnostic> {
        match &place.it {
            Place::Symbolic(_) => Err(Diagnostic::error("a symbolic register cannot be observed")
                .primary(place.span, "name a real register with its thread, such as `0:rax`")),
            Place::Register(..) if self.test.condition.crash => {
                Err(Diagnostic::error("registers do not survive a crash")
                    .primary(place.span, "a crash question names only variables")
                    .help("store the register to a variable, and ask about that"))
            }
            &Place::Register(proc, register) => {
                let origin = self.register_origin(place, proc, register)?;
                self.slots.push(Slot { origin, declared: self.register_type(proc, register) });
                Ok(())
            }
            Place::Variable(name) | Place::Element(name, _) => {
                self.warn_if_unused(name, place.span, "so it is always 0");
                let slot = |(address, declared)| Slot { origin: Origin::Memory(address), declared };
                self.slots.extend(elements(place, self.layout)?.into_iter().map(slot));
                Ok(())
            }
        }
    }

    fn register_origin(
        &mut self,
        place: &Spanned<Place>,
        proc: Proc,
        observed: Observable,
    ) -> Result<Origin, Diagnostic> {
        let thread = self.threads.get(proc).ok_or_else(|| no_thread(place, self.threads.len()))?;
        let origin = Origin::Register(proc, observed);
        let Observable::Register(register) = observed else { return Ok(origin) };
        let whole = register.full_register();
        let initial = self.test.init.iter().find_map(|item| match item.place.it {
            Place::Register(p, Observable::Register(it))
                if (p, it.full_register()) == (proc, whole) =>
            {
                item.value.as_ref()
            }
            _ => None,
        });
        if !register.is_gpr() && !register.is_xmm() {
            let bits = initial.map_or(0, |value| self.layout.number(&value.it));
            return Ok(Origin::Constant(bits as u128));
        }
        if initial.is_none() && !thread.written.contains(register) {
            let name = |register| {
                let place = Place::Register(proc, Observable::Register(register));
                self.test.dialect.show(&place).to_string()
            };
            let written =
                (0..16u32).map(|i| Register::RAX + i).find(|&it| thread.written.contains(it));
            let mut warning = Diagnostic::warning(format!("nothing sets `{}`", name(register)))
                .primary(place.span, "so it is always 0");
            if let Some(other) = written {
                let other = name(Observable::resize(other, register.size() as u8));
                warning = warning.help(format!("did you mean `{other}`?"));
            }
            self.warnings.push(warning);
        }
        Ok(origin)
    }

    fn warn_if_unused(&mut self, name: &str, span: Span, so: &str) {
        if self.layout.variable(name).is_some_and(|variable| !variable.used) {
            let used = self.layout.variables().iter().filter(|variable| variable.used);
            self.warnings.push(
                Diagnostic::warning(format!(
                    "neither the code nor the initial state names `{name}`"
                ))
                .primary(span, so)
                .suggest(name, used.map(|variable| &variable.name)),
            );
        }
    }

    fn slots_of(&self, place: &Place) -> Range<usize> {
        let find = |place: &Place| self.columns.iter().find(|column| column.place == *place);
        find(place).or_else(|| find(&self.usual(place))).map_or(0..0, |it| it.slots.clone())
    }

    fn formula(&mut self, proposition: &Proposition) -> Result<Formula, Diagnostic> {
        let mut each = |parts: &[Proposition]| -> Result<_, _> {
            parts.iter().map(|part| self.formula(part)).collect()
        };
        Ok(match proposition {
            Proposition::And(parts) => Formula::All(each(parts)?),
            Proposition::Or(parts) => Formula::Any(each(parts)?),
            Proposition::Not(inner) => Formula::Not(self.formula(inner)?.into()),
            Proposition::Implies(premise, conclusion) => {
                let unless = Formula::Not(self.formula(premise)?.into());
                Formula::Any(vec![unless, self.formula(conclusion)?])
            }
            Proposition::Same(left, right) => {
                let (lefts, rights) = (self.slots_of(&left.it), self.slots_of(&right.it));
                if lefts.len() != rights.len() {
                    return Err(Diagnostic::error("these have different numbers of elements")
                        .primary(left.span.to(right.span), "compared here"));
                }
                Formula::All(lefts.zip(rights).map(|(a, b)| Formula::Same(a, b)).collect())
            }
            Proposition::Is(place, value) => {
                let slots = self.slots_of(&place.it);
                match &value.it {
                    Value::Array(values) if values.len() == slots.len() => {
                        let is = |(slot, element)| self.comparison(slot, element, value);
                        Formula::All(slots.zip(values).map(is).collect())
                    }
                    Value::Array(_) => return Err(not_an_array(value.span)),
                    _ if slots.len() != 1 => return Err(not_an_array(value.span)),
                    scalar => self.comparison(slots.start, scalar, value),
                }
            }
        })
    }

    /// A constant is read as the slot's type, so that `0xffffffff` and `-1` are one `int`.
    fn comparison(&mut self, at: usize, value: &Value, typed: &Spanned<Value>) -> Formula {
        if let Value::Address(name, _) = value {
            self.warn_if_unused(name, typed.span, "so nothing can hold its address");
        }
        let (slot, number) = (self.slots[at], self.layout.number(value));
        if fits(number, slot.declared.size) {
            return Formula::Is(at, slot.number(number as u128, self.layout));
        }
        self.warnings.push(
            Diagnostic::warning(format!("no `{}` has this value", slot.declared.name))
                .primary(typed.span, "so the comparison is always false")
                .help("declare a wider type in the initial state, such as `uint64_t 0:rax;`"),
        );
        Formula::Any(Vec::new())
    }
}
