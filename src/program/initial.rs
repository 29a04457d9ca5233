//! Applies the initial state to memory and registers.

use iced_x86::Register;

use super::{Layout, Thread, set_register};
use crate::diagnostic::{Diagnostic, Span};
use crate::execution::{Bytes, mask};
use crate::litmus::{Init, Observable, Place, Spanned, Test, Type, Value, fits};
use crate::machine::Memory;

/// `symbolic` holds, for each thread, the registers picked for its symbolic ones.
pub(super) fn initialise(
    test: &Test,
    layout: &Layout,
    symbolic: &[Vec<(&str, Register)>],
    threads: &mut [Thread],
    warnings: &mut Vec<Diagnostic>,
) -> Result<Memory, Diagnostic> {
    let mut memory = Memory::default();
    let valued: Vec<_> =
        test.init.iter().filter_map(|item| Some((item, item.value.as_ref()?))).collect();
    refuse_repeats(test, valued.iter().map(|(item, _)| &item.place))?;
    for (item, value) in valued {
        let bits = layout.number(&value.it) as u128;
        match &item.place.it {
            Place::Variable(_) | Place::Element(..) => {
                for bytes in memory_image(item, value, layout, warnings)? {
                    memory.write(bytes);
                }
            }
            _ if matches!(value.it, Value::Array(_)) => return Err(not_an_array(value.span)),
            Place::Register(proc, register) => {
                let count = threads.len();
                let thread = threads.get_mut(*proc).ok_or_else(|| no_thread(&item.place, count))?;
                set_register(&mut thread.initial, *register, bits);
            }
            Place::Symbolic(name) => {
                for (thread, picked) in threads.iter_mut().zip(symbolic) {
                    for (_, register) in picked.iter().filter(|(known, _)| known == name) {
                        set_register(&mut thread.initial, Observable::Register(*register), bits);
                    }
                }
            }
        }
    }
    Ok(memory)
}

fn refuse_repeats<'a>(
    test: &Test,
    places: impl Iterator<Item = &'a Spanned<Place>>,
) -> Result<(), Diagnostic> {
    let mut seen = rustc_hash::FxHashMap::default();
    for place in places {
        let name = test.dialect.show(&place.it).to_string();
        if let Some(earlier) = seen.insert(name.clone(), place.span) {
            return Err(Diagnostic::error(format!("`{name}` is initialised twice"))
                .primary(place.span, "again here")
                .secondary(earlier, "first here"));
        }
    }
    Ok(())
}

fn memory_image(
    item: &Init,
    value: &Spanned<Value>,
    layout: &Layout,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<Bytes>, Diagnostic> {
    let elements = elements(&item.place, layout)?;
    let values = match &value.it {
        Value::Array(values) if values.len() <= elements.len() => &values[..],
        Value::Array(_) => return Err(not_an_array(value.span)),
        scalar => std::slice::from_ref(scalar),
    };
    let image = elements.into_iter().zip(values).map(|((address, element), given)| {
        let number = layout.number(given);
        // An `int` only by default may be accessed as 64 bits, and -1 should then still be -1.
        let undeclared = item.declared.is_none() && matches!(item.place.it, Place::Variable(_));
        let size = if undeclared && element == Type::INT { 8 } else { element.size };
        if !fits(number, size) {
            let message = format!("the value does not fit `{}`", element.name);
            warnings.push(Diagnostic::warning(message).primary(value.span, "loses its upper bits"));
        }
        Bytes { address, size, value: number as u128 & mask(size.into()) }
    });
    Ok(image.collect())
}

/// The address and type of each element of a variable, or of the one element named.
pub(super) fn elements(
    place: &Spanned<Place>,
    layout: &Layout,
) -> Result<Vec<(u64, Type)>, Diagnostic> {
    let (name, index) = match &place.it {
        Place::Variable(name) => (name, None),
        Place::Element(name, index) => (name, Some(*index)),
        Place::Register(..) | Place::Symbolic(_) => return Ok(Vec::new()),
    };
    let Some(variable) = layout.variable(name) else { return Ok(Vec::new()) };
    let length = variable.length.unwrap_or(1);
    let indices = match index {
        None => 0..length,
        Some(index) if index < length => index..index + 1,
        Some(index) => {
            return Err(Diagnostic::error(format!("`{name}` has no element {index}"))
                .primary(place.span, format!("its length is {length}"))
                .help(format!("declare it as `int {name}[{}]`", u64::from(index) + 1)));
        }
    };
    Ok(indices.map(|index| (variable.element_address(index), variable.element)).collect())
}

pub(super) fn not_an_array(value: Span) -> Diagnostic {
    Diagnostic::error("the list has the wrong number of values")
        .primary(value, "one is needed for each element")
        .help("declare an array as `int t[2]={1,2}`")
}

pub(super) fn no_thread(place: &Spanned<Place>, threads: usize) -> Diagnostic {
    Diagnostic::error("there is no such thread")
        .primary(place.span, format!("the last thread is P{}", threads - 1))
        .help("threads are counted from 0")
}
