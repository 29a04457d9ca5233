//! From a cycle to the test whose condition holds just when an execution has that cycle.

use super::builder::{Builder, memory, number, variable};
use super::cycle::{Cycle, Impossible};
use super::edge::{Edge, Flushed, Scope};
use super::mark::Annotation;
use super::mixed::MixedAccesses;
use super::name::name;
use crate::litmus::{Dialect, Place, Test};

/// Where a node accesses, and what it reads or writes. A location's writes count up from 1.
#[derive(Clone, Copy, Default)]
struct Access {
    location: usize,
    value: usize,
}

struct Realiser<'a> {
    cycle: &'a Cycle,
    locations: &'a [Vec<usize>],
    accesses: Vec<Access>,
    builder: Builder,
    /// Takes over the accesses, if they are not all alike.
    mixed: Option<MixedAccesses<'a>>,
}

impl Cycle {
    pub fn test(&self, dialect: Dialect) -> Result<Test, Impossible> {
        if self.is_mixed() && dialect == Dialect::X86 {
            return Err(Impossible::MixedDialect);
        }
        let locations = &self.locations();
        let mut accesses = vec![Access::default(); self.nodes().len()];
        for (location, nodes) in locations.iter().enumerate() {
            let mut value = 0;
            for &node in nodes {
                value += usize::from(self.nodes()[node].writes());
                accesses[node] = Access { location, value };
            }
        }
        let mut builder = Builder::new(dialect, name(self));
        builder.info("Cycle", self.to_string());
        builder.memory_types(locations.iter().map(|nodes| self.nodes()[nodes[0]].memory));
        let mixed = self.is_mixed().then(|| MixedAccesses::declare(self, locations, &mut builder));
        Realiser { cycle: self, locations, accesses, builder, mixed }.finish()
    }
}

impl Realiser<'_> {
    fn finish(mut self) -> Result<Test, Impossible> {
        for node in 0..self.accesses.len() {
            if self.cycle.edge_into(node).is_external() {
                self.builder.start_thread();
            }
            self.access(node)?;
            self.barrier(node);
        }
        for location in 0..self.locations.len() {
            match &mut self.mixed {
                Some(mixed) => mixed.pin_coherence(&mut self.builder, location)?,
                None => self.pin_coherence(location)?,
            }
        }
        Ok(self.builder.asking_whether_required())
    }

    fn access(&mut self, index: usize) -> Result<(), Impossible> {
        let (node, entry) = (self.cycle.nodes()[index], self.cycle.edge_into(index));
        let Access { location, value } = self.accesses[index];
        if entry == Edge::Rmw {
            // The XCHG of the read has made this write.
        } else if let Some(mixed) = &mut self.mixed {
            mixed.access(&mut self.builder, index, (location, value))?;
        } else if !node.writes() {
            let register = match node.edge {
                Edge::Rmw => self.builder.exchange(location, value + 1)?,
                _ => self.builder.load(location)?,
            };
            if self.cycle.shows_value(index) {
                self.builder.require(self.builder.place(register), value);
            }
        } else {
            match node.annotation {
                Annotation::Plain => self.builder.mov(memory(location), number(value)),
                Annotation::NonTemporal => self.builder.stream(location, value)?,
                Annotation::Locked => self.builder.exchange(location, value).map(drop)?,
            }
        }
        Ok(())
    }

    fn barrier(&mut self, index: usize) {
        if let Edge::Fenced(barrier, ..) = self.cycle.nodes()[index].edge {
            let location = match barrier.flushed {
                None | Some(Flushed::Previous) => self.accesses[index].location,
                Some(Flushed::Next) => self.accesses[index + 1].location,
                Some(Flushed::Other) => self.locations.len(),
            };
            self.builder.barrier(barrier, location);
        }
    }

    /// Makes the condition say in which order the location's writes reached memory. The final
    /// value shows the last. An earlier pair that only a `Coe` or `Fre` orders needs an observer:
    /// one more thread, which reads both values.
    fn pin_coherence(&mut self, location: usize) -> Result<(), Impossible> {
        let nodes = &self.locations[location];
        let last = self.accesses[nodes[nodes.len() - 1]].value;
        let unwitnessed = nodes.iter().filter(|&&node| {
            let edge = self.cycle.nodes()[node].edge;
            matches!(edge, Edge::Co(Scope::External) | Edge::Fr(Scope::External))
        });
        let mut watched: Vec<_> = unwitnessed
            .map(|&node| self.accesses[node].value)
            .filter(|&value| value > 0 && value + 1 < last)
            .flat_map(|value| [value, value + 1])
            .collect();
        watched.dedup();
        if !watched.is_empty() {
            self.builder.start_thread();
        }
        for value in watched {
            let register = self.builder.load(location)?;
            self.builder.require(self.builder.place(register), value);
        }
        if last > 1 {
            self.builder.require(Place::Variable(variable(location)).into(), last);
        }
        Ok(())
    }
}
