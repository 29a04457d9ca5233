//! Seeded random programs, which reach what no cycle describes: branches and unlocked updates.

use fastrand::Rng;
use iced_x86::Register;

use super::builder::{Builder, memory, number, register, variable};
use super::cycle::Impossible;
use super::edge::Edge;
use super::enumerate::Family;
use crate::litmus::{Cell, Dialect, Operand, Place, Test};

struct Generator<'a> {
    family: &'a Family,
    rng: Rng,
    builder: Builder,
    /// How many values each location has been given. Distinct values show what a read saw.
    written: Vec<usize>,
    last_loaded: Option<Register>,
    labels: usize,
}

impl Family {
    /// Program `index` of the series `seed`, with up to `steps` steps a thread. It asks no question,
    /// but lists every location and every loaded register.
    pub fn random(&self, dialect: Dialect, (seed, index): (u64, u64), steps: usize) -> Test {
        let mut rng = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ Rng::with_seed(!index).u64(..));
        let threads = rng.u32(*self.threads.start() as u32..=*self.threads.end() as u32);
        let written = vec![0; rng.u32(2..=threads + 1) as usize];
        let mut builder = Builder::new(dialect, format!("random-{seed}-{index}"));
        builder
            .memory_types(written.iter().filter_map(|_| rng.choice(&self.memory_types).copied()));
        let variables =
            (0..written.len()).map(|location| Place::Variable(variable(location)).into());
        builder.test.locations.extend(variables);
        let mut generator =
            Generator { family: self, rng, builder, written, last_loaded: None, labels: 0 };
        (0..threads).for_each(|_| generator.thread(steps));
        generator.builder.test
    }
}

impl Generator<'_> {
    fn thread(&mut self, most_steps: usize) {
        self.builder.start_thread();
        self.last_loaded = None;
        for _ in 0..self.rng.usize(most_steps.div_ceil(2)..=most_steps) {
            let skip = self.last_loaded.filter(|_| self.rng.u8(..6) == 0).map(|it| self.branch(it));
            // A step for which no register is left is dropped.
            let _ = self.step();
            if let Some(label) = skip {
                self.builder.cell(Cell::Label(label.into()));
            }
        }
    }

    /// Returns the label that the branch goes to.
    fn branch(&mut self, tested: Register) -> String {
        let label = format!("L{}", self.labels);
        self.labels += 1;
        self.builder.sized(false, "cmp", register(tested), number(0));
        let jump = if self.rng.bool() { "je" } else { "jne" };
        self.builder.plain(jump, vec![Operand::Name(label.clone())]);
        label
    }

    fn step(&mut self) -> Result<(), Impossible> {
        let location = self.rng.usize(..self.written.len());
        let value = self.written[location] + 1;
        match self.rng.u8(..12) {
            0..4 => return self.builder.load(location).map(|loaded| self.observe(loaded)),
            4 => {
                self.barrier(location);
                return Ok(());
            }
            5 => self.builder.exchange(location, value).map(|old| self.observe(old))?,
            6 => self.builder.sized(self.rng.bool(), "add", memory(location), number(10 * value)),
            7 | 8 if self.family.non_temporal => self.builder.stream(location, value)?,
            _ => self.builder.mov(memory(location), number(value)),
        }
        self.written[location] = value;
        Ok(())
    }

    fn observe(&mut self, loaded: Register) {
        self.last_loaded = Some(loaded);
        self.builder.test.locations.push(self.builder.place(loaded));
    }

    fn barrier(&mut self, location: usize) {
        let edges = self.family.edges.phrases.iter().flat_map(|phrase| phrase.edges());
        let barriers = edges.filter_map(|edge| match edge {
            Edge::Fenced(barrier, ..) => Some(barrier),
            _ => None,
        });
        if let Some(barrier) = self.rng.choice(barriers.collect::<Vec<_>>()) {
            self.builder.barrier(barrier, location);
        }
    }
}
