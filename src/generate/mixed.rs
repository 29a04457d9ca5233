//! The test of a cycle whose accesses differ in size or offset. As in diy, a location's `n`th write
//! puts `n` in each of its bytes, so that a read shows where each of its own came from.

use iced_x86::Register;

use super::builder::{Builder, register, variable};
use super::cycle::{Cycle, Impossible};
use super::edge::Edge;
use super::mark::{Annotation, Slice};
use crate::litmus::{
    Address, Init, Observable, Operand, Place, RegisterName, Spanned, Type, Value,
};

const WORD: usize = 8;

/// A variable's bytes after each number of its writes.
struct Snapshots(Vec<Vec<u8>>);

impl Snapshots {
    fn of(cycle: &Cycle, nodes: &[usize]) -> Self {
        let nodes = nodes.iter().map(|&node| cycle.nodes()[node]);
        let length = nodes.clone().map(|node| node.slice.bytes().end).max().unwrap_or(0);
        let mut all = vec![vec![0; length.next_multiple_of(WORD)]];
        for write in nodes.filter(|node| node.writes()) {
            let mut bytes = all[all.len() - 1].clone();
            bytes[write.slice.bytes()].fill(all.len() as u8);
            all.push(bytes);
        }
        Snapshots(all)
    }

    fn value(&self, writes: usize, slice: Slice) -> u64 {
        self.0[writes][slice.bytes()].iter().rfold(0, |value, &byte| value << 8 | u64::from(byte))
    }
}

/// Makes accesses for the thread that the builder is at.
pub(super) struct MixedAccesses<'a> {
    cycle: &'a Cycle,
    locations: &'a [Vec<usize>],
    snapshots: Vec<Snapshots>,
    /// The registers that hold an address, by thread and location.
    pointers: Vec<((usize, usize), Register)>,
}

impl<'a> MixedAccesses<'a> {
    pub fn declare(cycle: &'a Cycle, locations: &'a [Vec<usize>], builder: &mut Builder) -> Self {
        let snapshots = Vec::from_iter(locations.iter().map(|nodes| Snapshots::of(cycle, nodes)));
        for (location, Snapshots(all)) in snapshots.iter().enumerate() {
            let length = Some((all[0].len() / WORD) as u32).filter(|&words| words > 1);
            let place = Place::Variable(variable(location)).into();
            builder.test.init.push(Init { length, ..declaration(place) });
        }
        MixedAccesses { cycle, locations, snapshots, pointers: Vec::new() }
    }

    /// `writes` is how many writes the location has had, with this access.
    pub fn access(
        &mut self,
        builder: &mut Builder,
        index: usize,
        (location, writes): (usize, usize),
    ) -> Result<(), Impossible> {
        let node = self.cycle.nodes()[index];
        let (slice, is_exchange) = (node.slice, node.edge == Edge::Rmw);
        let memory = self.operand(builder, location, slice)?;
        let holder = if is_exchange || node.writes() {
            let value = self.snapshots[location].value(writes + usize::from(is_exchange), slice);
            let value = Operand::Immediate(Value::Number(value.into()));
            if node.annotation == Annotation::Plain && !is_exchange && slice.size < 8 {
                builder.of_size(slice.size, "mov", memory, value);
                return Ok(());
            }
            let holder = builder.fresh_register()?;
            builder.of_size(slice.size, "mov", sized(holder, slice), value);
            match node.annotation {
                Annotation::NonTemporal => {
                    builder.plain("movnti", vec![memory, sized(holder, slice)])
                }
                Annotation::Plain if !is_exchange => {
                    builder.of_size(slice.size, "mov", memory, sized(holder, slice))
                }
                _ => builder.of_size(slice.size, "xchg", memory, sized(holder, slice)),
            }
            holder
        } else {
            load(builder, memory, slice)?
        };
        if self.cycle.shows_value(index) {
            require(builder, holder, self.snapshots[location].value(writes, slice));
        }
        Ok(())
    }

    /// The final value shows each byte's last write. Where another write covers an older one, an
    /// observer reads its bytes just before it and just after.
    pub fn pin_coherence(
        &mut self,
        builder: &mut Builder,
        location: usize,
    ) -> Result<(), Impossible> {
        let nodes = self.locations[location].iter().map(|&node| self.cycle.nodes()[node]);
        let slices = Vec::from_iter(nodes.filter(|node| node.writes()).map(|node| node.slice));
        let Snapshots(all) = &self.snapshots[location];
        let (last, words) = (slices.len(), all[0].len() / WORD);
        let is_hidden = |&write: &usize| {
            let hides =
                |byte: usize| all[write][byte] > 0 && usize::from(all[last][byte]) != write + 1;
            slices[write].bytes().any(hides)
        };
        let hidden = Vec::from_iter((0..last).filter(is_hidden));
        if !hidden.is_empty() {
            builder.start_thread();
        }
        for (write, writes) in hidden.into_iter().flat_map(|it| [(it, it), (it, it + 1)]) {
            let memory = self.operand(builder, location, slices[write])?;
            let holder = load(builder, memory, slices[write])?;
            require(builder, holder, self.snapshots[location].value(writes, slices[write]));
        }
        for word in (0..words).filter(|_| last > 1) {
            let name = variable(location);
            let place =
                if words > 1 { Place::Element(name, word as u32) } else { Place::Variable(name) };
            let slice = Slice { size: WORD as u8, offset: (word * WORD) as u8 };
            builder.require(place.into(), self.snapshots[location].value(last, slice) as usize);
        }
        Ok(())
    }

    /// herd7 takes an offset only from a register.
    fn operand(
        &mut self,
        builder: &mut Builder,
        location: usize,
        slice: Slice,
    ) -> Result<Operand, Impossible> {
        if slice.offset == 0 {
            return Ok(super::builder::memory(location));
        }
        let key = (builder.test.threads.len(), location);
        let pointer = match self.pointers.iter().find(|it| it.0 == key) {
            Some(&(_, pointer)) => pointer,
            None => {
                let pointer = builder.fresh_register()?;
                let value = Some(Value::Address(variable(location), 0).into());
                let init = Init { declared: None, value, ..declaration(builder.place(pointer)) };
                builder.test.init.push(init);
                self.pointers.push((key, pointer));
                pointer
            }
        };
        let base = Some(RegisterName::Real(pointer.full_register()));
        Ok(Operand::Memory(Address {
            base,
            displacement: slice.offset.into(),
            ..Address::default()
        }))
    }
}

fn declaration(place: Spanned<Place>) -> Init {
    Init { place, declared: Some(Type::ALL[0]), pointer: false, length: None, value: None }
}

fn sized(holder: Register, slice: Slice) -> Operand {
    register(Observable::resize(holder, slice.size))
}

fn load(builder: &mut Builder, memory: Operand, slice: Slice) -> Result<Register, Impossible> {
    let holder = builder.fresh_register()?;
    builder.of_size(slice.size, "mov", sized(holder, slice), memory);
    Ok(holder)
}

fn require(builder: &mut Builder, holder: Register, value: u64) {
    builder.test.init.push(declaration(builder.place(holder)));
    builder.require(builder.place(holder), value as usize);
}
