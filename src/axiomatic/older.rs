//! The models that TPHOLs §2 argues against. The paper defines neither: docs/older-models.md
//! gives our rules, and says how sure each is.

use super::candidates::Judge;
use crate::budget::{Budget, Exhausted};
use crate::cat::{Base, Facts, Failure};
use crate::execution::Relation;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Older {
    /// x86-CC (§2.2).
    Causal,
    /// Revision 29 of Intel's manual (§2.3).
    Rev29,
}

/// Two events that a witness must order, one way or the other, in one of its orders.
struct Open {
    order: usize,
    pair: (usize, usize),
}

pub(crate) struct OlderJudge {
    model: Older,
    /// Program order on reads and writes, in which an instruction reads before it writes.
    po: Relation,
    ppo: Relation,
    /// Relates the events that these models take for one: the parts of an access, and the reads
    /// and writes of a locked instruction.
    one: Relation,
    /// The set of each processor's events.
    processors: Vec<Relation>,
    /// For each processor, the pairs of writes on which `co_p` may differ from `co`: it made
    /// exactly one of the two. They matter only if it reads their location.
    free: Vec<Relation>,
}

impl OlderJudge {
    pub fn new(model: Older) -> Self {
        let (po, ppo, one) = Default::default();
        OlderJudge { model, po, ppo, one, processors: Vec::new(), free: Vec::new() }
    }

    fn is_acyclic(&self, edges: &Relation) -> bool {
        (edges - &self.one).then(&self.one).is_acyclic()
    }

    /// The orders that a witness adds to `rf` and `co`, as far as `co` decides them: for x86-CC,
    /// `lo` on the locked instructions, and for revision 29, each processor's `co_p`.
    fn decided(&self, facts: &dyn Facts) -> Vec<Relation> {
        match self.model {
            Older::Causal => vec![facts.base(Base::Empty).clone()],
            Older::Rev29 => {
                self.free.iter().map(|free| facts.base(Base::Coherence) - free).collect()
            }
        }
    }

    /// The pairs that those orders leave open, and that matter.
    fn open(&self, facts: &dyn Facts) -> Vec<Open> {
        let [rf, co, locked] =
            [Base::ReadsFrom, Base::Coherence, Base::Locked].map(|it| facts.base(it));
        let pairs = match self.model {
            Older::Causal => {
                let hb = self.one.then(&(&self.ppo | rf | co)).then(&self.one).closure();
                let unordered = |a, b| a < b && !hb.contains(a, b) && !hb.contains(b, a);
                vec![
                    locked.then(&Relation::from_fn(facts.events(), unordered)).then(locked)
                        - &self.one,
                ]
            }
            Older::Rev29 => self.free.iter().map(|free| co & free).collect(),
        };
        let orders = pairs.iter().enumerate();
        orders
            .flat_map(|(order, pairs)| pairs.pairs().map(move |pair| Open { order, pair }))
            .collect()
    }

    /// Whether the axioms hold. If they do not, they fail for larger `rf`, `co` and `orders` too.
    fn axioms_hold(&self, facts: &dyn Facts, orders: &[Relation]) -> bool {
        let [rf, co, external] =
            [Base::ReadsFrom, Base::Coherence, Base::External].map(|it| facts.base(it));
        let source = rf.inverse();
        let fr = source.then(co);
        let atomic = (fr.then(co) & facts.base(Base::ReadModifyWrite)).is_empty();
        atomic
            && match self.model {
                Older::Causal => {
                    let hb = &self.ppo | rf | co | &orders[0];
                    self.processors.iter().all(|p| self.is_acyclic(&(p.then(&fr) | &hb)))
                }
                Older::Rev29 => {
                    let po_loc = &self.po & facts.base(Base::SameLocation);
                    let mut shared = rf & external | &self.ppo | co;
                    self.processors.iter().zip(orders).all(|(p, co_p)| {
                        let fr_p = p.then(&source).then(co_p);
                        shared |= &(&fr_p & external);
                        self.is_acyclic(&(p.then(&po_loc) | rf.then(p) | co_p | fr_p))
                    }) && self.is_acyclic(&shared)
                }
            }
    }

    /// Whether the open pairs can be ordered so that the axioms hold, by backtracking.
    fn has_witness(&self, facts: &dyn Facts, budget: &Budget) -> Result<bool, Exhausted> {
        let (mut orders, open) = (self.decided(facts), self.open(facts));
        // For each pair that has been ordered, whether that was backwards.
        let mut reversed: Vec<bool> = Vec::new();
        loop {
            if self.axioms_hold(facts, &orders) {
                let Some(&Open { order, pair: (a, b) }) = open.get(reversed.len()) else {
                    return Ok(true);
                };
                orders[order].insert(a, b);
                reversed.push(false);
                continue;
            }
            budget.spend(1, 0)?;
            loop {
                let Some(was_reversed) = reversed.pop() else { return Ok(false) };
                let Open { order, pair: (a, b) } = open[reversed.len()];
                orders[order].remove(a, b);
                orders[order].remove(b, a);
                if !was_reversed {
                    orders[order].insert(b, a);
                    reversed.push(true);
                    break;
                }
            }
        }
    }
}

impl Judge for OlderJudge {
    /// The view orders of the whole, less those events, are a witness.
    fn is_closed_under_removal(&self) -> bool {
        true
    }

    fn prepare(&mut self, facts: &dyn Facts, _: &Budget) -> Result<bool, Exhausted> {
        let base = |base| facts.base(base);
        let between = |from: &Relation, edges: &Relation, to: &Relation| from.then(edges).then(to);
        let (reads, writes, locked) = (base(Base::Reads), base(Base::Writes), base(Base::Locked));
        let (accesses, same_location) = (reads | writes, base(Base::SameLocation));
        let (plain_reads, plain_writes) = (reads - locked, writes - locked);
        let within = between(reads, base(Base::SameInstance), writes);
        let po = between(&accesses, base(Base::ProgramOrder), &accesses) | within;
        let write_read = between(&plain_writes, &po, &plain_reads);
        let unkept = match self.model {
            Older::Causal => write_read - same_location,
            Older::Rev29 => {
                let barriers = locked | base(Base::Mfences);
                let fenced = between(base(Base::ProgramOrder), &barriers, base(Base::ProgramOrder));
                let depends = base(Base::Address) | base(Base::Data) | base(Base::Control);
                let read_write = between(&plain_reads, &po, &plain_writes) & same_location;
                (write_read | (read_write - depends)) - fenced
            }
        };
        self.one = between(locked, base(Base::SameInstance), locked)
            | base(Base::SameAccess)
            | base(Base::Identity);
        (self.ppo, self.po) = (&po - unkept, po);
        let internal = base(Base::Internal);
        let firsts =
            (0..facts.events()).filter(|&event| internal.successors(event).next() == Some(event));
        let processor =
            |first| Relation::diagonal(facts.events(), |event| internal.contains(first, event));
        self.processors = firsts.map(processor).collect();
        let made = writes - base(Base::InitialWrites);
        let rivals = between(&made, base(Base::External), &made);
        let free = |p: &Relation| {
            (p.then(&rivals) | rivals.then(p)) & between(same_location, &(p & reads), same_location)
        };
        self.free = self.processors.iter().map(free).collect();
        Ok(true)
    }

    fn may_allow(&mut self, facts: &dyn Facts) -> bool {
        self.axioms_hold(facts, &self.decided(facts))
    }

    fn executions(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<u64, Failure> {
        self.has_witness(facts, budget).map(u64::from).map_err(Failure::Exhausted)
    }
}
