//! Bytes and values in the test's own words.

use std::ops::Range;

use iced_x86::Mnemonic::{Clflush, Clflushopt, Clwb};

use crate::execution::{Bytes, common};
use crate::litmus::Type;
use crate::program::{Program, Variable};

impl Program {
    /// `x`, `t[1]` or `x(bytes 2-3)`. Ranges that do not overlap have different names, and an
    /// empty one, which is what a flush has, is named after its variable.
    pub fn name_of(&self, bytes: Range<u64>) -> String {
        let Some(variable) = self.layout.variable_at(bytes.start) else {
            return "the stack".into();
        };
        let (name, first) = (&variable.name, bytes.start - variable.address);
        match (self.is_element(variable, &bytes), variable.length, bytes.end - bytes.start) {
            (true, Some(_), _) => format!("{name}[{}]", first / u64::from(variable.element.size)),
            (true, None, _) | (false, _, 0) => name.clone(),
            (false, _, 1) => format!("{name}(byte {first})"),
            (false, _, size) => format!("{name}(bytes {first}-{})", first + size - 1),
        }
    }

    /// An address by its name, a value that is accessed in parts in hexadecimal, and any other in
    /// decimal.
    pub fn value_of(&self, bytes: Bytes) -> String {
        if let Some(pointer) = self.pointer(bytes.value) {
            return pointer;
        }
        let variable = self.layout.variable_at(bytes.address);
        match variable.filter(|variable| self.is_element(variable, &bytes.range())) {
            Some(variable) if !self.is_split(variable) && variable.element.signed => {
                Type::sized(bytes.size, true).wrap(bytes.value).to_string()
            }
            Some(variable) if !self.is_split(variable) => bytes.value.to_string(),
            _ if bytes.value < 10 => bytes.value.to_string(),
            _ => format!("{:#x}", bytes.value),
        }
    }

    /// `&x`, if the value is an address.
    pub fn pointer(&self, value: u128) -> Option<String> {
        let address = u64::try_from(value).ok().filter(|_| self.layout.has_pointers)?;
        self.layout.pointee(address).map(|_| format!("&{}", self.layout.describe(address)))
    }

    /// `x=1`
    pub fn assignment(&self, bytes: Bytes) -> String {
        format!("{}={}", self.name_of(bytes.range()), self.value_of(bytes))
    }

    /// The declared scalar or array element that holds all of `bytes`, or else `bytes`.
    pub fn element_around(&self, bytes: Range<u64>) -> Range<u64> {
        let Some(variable) = self.layout.variable_at(bytes.start) else { return bytes };
        let size = u64::from(variable.element.size);
        let offset = (bytes.start - variable.address) / size * size;
        let element = variable.address + offset..variable.address + offset + size;
        let fits = offset < variable.declared_bytes() && bytes.end <= element.end;
        if fits { element } else { bytes }
    }

    /// The size of one element of `variable`: as declared, unless the code always uses another.
    pub fn width_of(&self, variable: &Variable) -> u8 {
        let first = self.accessed(variable).next().filter(|it| self.is_element(variable, it));
        first.map_or(variable.element.size, |bytes| (bytes.end - bytes.start) as u8)
    }

    /// Whether `bytes` is one whole element, or is the only way that the code accesses a scalar.
    fn is_element(&self, variable: &Variable, bytes: &Range<u64>) -> bool {
        let (offset, size) = (bytes.start - variable.address, bytes.end - bytes.start);
        let declared = size == u64::from(variable.element.size);
        match variable.length {
            Some(_) => declared && offset.is_multiple_of(size),
            None => {
                let as_accessed = || self.accessed(variable).all(|it| it == *bytes);
                offset == 0 && (declared || size.is_power_of_two() && as_accessed())
            }
        }
    }

    fn is_split(&self, variable: &Variable) -> bool {
        self.accessed(variable).any(|bytes| !self.is_element(variable, &bytes))
    }

    /// The loads and stores of `variable` whose addresses are constant.
    fn accessed(&self, variable: &Variable) -> impl Iterator<Item = Range<u64>> {
        let accesses = self.threads.iter().flat_map(|thread| {
            let flushes =
                |at: usize| matches!(thread.code[at].mnemonic(), Clflush | Clflushopt | Clwb);
            thread.accesses.iter().filter(move |access| !flushes(access.instruction))
        });
        let within = |bytes: &Range<u64>| !common(bytes.clone(), variable.bytes()).is_empty();
        accesses.filter_map(|access| access.bytes.clone()).filter(within)
    }
}
