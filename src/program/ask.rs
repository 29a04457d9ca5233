//! Resolves the places that a test asks about, and warns of those that look misspelt.

use std::ops::Range;

use iced_x86::Register;

use super::initial::{elements, no_thread, not_an_array};
use super::question::{Column, Formula, Origin, Question, Slot};
use super::{Layout, Thread};
use crate::diagnostic::{Diagnostic, Span};
use crate::execution::Proc;
use crate::litmus::{
    Dialect, Init, Observable, Place, Proposition, Spanned, Test, Type, Value, fits,
};

impl Question {
    pub(super) fn new(
        test: &Test,
        layout: &Layout,
        threads: &[Thread],
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        let (slots, columns) = (Vec::with_capacity(8), Vec::with_capacity(8));
        let mut asker = Asker { test, layout, threads, warnings, slots, columns };
        asker.observe(&test.condition.proposition, &test.locations)?;
        let printed = asker.columns.len();
        test.filter.iter().try_for_each(|filter| asker.observe(filter, &[]))?;
        let filter = test.filter.as_ref().map(|filter| asker.formula(filter)).transpose()?;
        let condition = asker.formula(&test.condition.proposition)?;
        asker.columns.truncate(printed);
        Ok(Question { slots: asker.slots, columns: asker.columns, filter, condition })
    }
}

/// In X86_64, `0:eax` is what herd7 calls `0:rax`, unless that is declared with another size.
pub(super) fn use_herd_register_names(test: &mut Test) {
    if test.dialect == Dialect::X86 {
        return;
    }
    let Test { init, locations, filter, condition, .. } = test;
    let mut rename = |place: &mut Place| {
        if let Place::Register(proc, Observable::Register(register)) = place
            && register.is_gpr32()
            && declared_type(init, *proc, register.full_register()).is_none_or(|it| it.size == 4)
        {
            *register = register.full_register();
        }
    };
    locations.iter_mut().for_each(|place| rename(&mut place.it));
    filter.iter_mut().for_each(|filter| filter.rename(&mut rename));
    condition.proposition.rename(&mut rename);
}

fn declared_type(init: &[Init], proc: Proc, register: Register) -> Option<Type> {
    let place = Place::Register(proc, Observable::Register(register));
    let mut items = init.iter().filter(|item| item.place.it == place);
    items.find_map(|it| if it.pointer { Some(Type::sized(8, false)) } else { it.declared })
}

fn register_type(test: &Test, proc: Proc, observed: Observable) -> Type {
    let Observable::Register(register) = observed else { return Type::INT };
    let declared = |register| declared_type(&test.init, proc, register);
    declared(register).unwrap_or_else(|| match (register.size(), test.dialect) {
        (8, Dialect::X86) => Type::sized(8, true),
        (8, Dialect::X86_64) => declared(Observable::resize(register, 4)).unwrap_or(Type::INT),
        (4, _) => Type::INT,
        (size, _) => Type::sized(size as u8, false),
    })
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
fn rank(place: &Place) -> (u8, Proc, &str, Option<usize>) {
    match place {
        Place::Register(proc, register) => (0, *proc, "", register.rank()),
        Place::Variable(name) | Place::Symbolic(name) => (1, 0, name, None),
        Place::Element(name, index) => (2, 0, name, Some(*index as usize)),
    }
}

impl Asker<'_> {
    /// Gives a column to each place that has none yet.
    fn observe(
        &mut self,
        proposition: &Proposition,
        listed: &[Spanned<Place>],
    ) -> Result<(), Diagnostic> {
        let mut places = Vec::with_capacity(16);
        places.extend(listed);
        proposition.each_place(&mut |place, _| places.push(place));
        places.sort_by_cached_key(|place| rank(&place.it));
        places.dedup_by_key(|place| &place.it);
        for place in places {
            if self.columns.iter().all(|column| column.place != place.it) {
                let start = self.slots.len();
                self.add_slots(place)?;
                let is_array = matches!(&place.it, Place::Variable(name)
                    if self.layout.variable(name).is_some_and(|it| it.length.is_some()));
                let slots = start..self.slots.len();
                self.columns.push(Column { place: place.it.clone(), slots, is_array });
            }
        }
        Ok(())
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
                self.slots
                    .push(Slot { origin, declared: register_type(self.test, proc, register) });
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
        let column = self.columns.iter().find(|column| column.place == *place);
        column.map_or(0..0, |column| column.slots.clone())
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
        let Type { name, size, .. } = slot.declared;
        if !fits(number, size) {
            self.warnings.push(
                Diagnostic::warning(format!("no `{name}` has this value"))
                    .primary(
                        typed.span,
                        format!("only its low {} bits are compared", 8 * u32::from(size)),
                    )
                    .help("declare a wider type in the initial state, such as `uint64_t 0:rax;`"),
            );
        }
        Formula::Is(at, slot.number(number as u128, self.layout))
    }
}
