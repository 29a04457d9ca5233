//! Well-formed event structures. TPHOLs omits the conditions; these are the ones under which
//! `proofs/` proves its theorems.

use std::collections::BTreeSet;

use super::Check;
use super::candidate::{Candidate, find_pair};
use super::clause::{Clause, Finding, because};
use crate::execution::witness::Location;

pub(super) const IDENTITY: &[(Clause, Check)] = &[(Clause::UniqueIds, unique_ids)];

pub(super) const SHAPE: &[(Clause, Check)] = &[
    (Clause::KnownProcs, known_procs),
    (Clause::OwnRegisters, own_registers),
    (Clause::IntraCausalityLocal, intra_causality_local),
    (Clause::IntraCausalityOrder, intra_causality_order),
    (Clause::MemWritesLast, mem_writes_last),
    (Clause::NoInternalRaces, no_internal_races),
    (Clause::AtomicInstructions, atomic_instructions),
    (Clause::AtomicMemAccess, atomic_mem_access),
];

fn unique_ids(c: &Candidate) -> Option<Finding> {
    let id = |e: usize| (c.events[e].iiid, c.events[e].eiid);
    let twins = find_pair(&c.all, &c.all, |a, b| a < b && id(a) == id(b))?;
    Some(because("two events have the same iiid and eiid", &twins))
}

fn known_procs(c: &Candidate) -> Option<Finding> {
    let procs: BTreeSet<_> = c.structure.procs.iter().collect();
    let stray = c.events.iter().position(|e| !procs.contains(&e.iiid.proc))?;
    Some(because("an event's processor is not among procs", &[stray]))
}

fn own_registers(c: &Candidate) -> Option<Finding> {
    let stray = c.events.iter().position(
        |e| matches!(e.location(), Some(Location::Reg(owner, _)) if *owner != e.iiid.proc),
    )?;
    Some(because("an event accesses another processor's register", &[stray]))
}

fn intra_causality_local(c: &Candidate) -> Option<Finding> {
    let edge = find_pair(&c.all, &c.all, |a, b| {
        c.intra_causality.has(a, b) && c.events[a].iiid != c.events[b].iiid
    })?;
    Some(because("intra_causality relates events of different instructions", &edge))
}

/// Chains are transitive by definition, which leaves irreflexivity.
fn intra_causality_order(c: &Candidate) -> Option<Finding> {
    let &e = c.all.iter().find(|&&e| c.intra_causality.has(e, e))?;
    Some(because("intra_causality has a cycle through an event", &[e]))
}

fn mem_writes_last(c: &Candidate) -> Option<Finding> {
    let edge = find_pair(&c.mem_writes, &c.all, |ew, e| c.intra_causality.has(ew, e))?;
    Some(because("a memory write precedes an event in intra_causality", &edge))
}

fn no_internal_races(c: &Candidate) -> Option<Finding> {
    let race = find_pair(&c.writes, &c.all, |ew, e| {
        ew != e
            && c.events[ew].iiid == c.events[e].iiid
            && c.events[ew].location() == c.events[e].location()
            && !c.intra_causality.relates(ew, e)
    })?;
    Some(because("one instruction writes and accesses a location in no order", &race))
}

fn atomic_instructions(c: &Candidate) -> Option<Finding> {
    let pair = c.structure.atomicity.iter().find_map(|es| {
        let (&member, es) = (es.first()?, BTreeSet::from_iter(es));
        let in_instruction = |e: usize| c.events[e].iiid == c.events[member].iiid;
        find_pair(&[member], &c.all, |_, e| es.contains(&e) != in_instruction(e))
    })?;
    Some(because("an atomic set is not exactly the events of one instruction", &pair))
}

fn atomic_mem_access(c: &Candidate) -> Option<Finding> {
    let mut sets = c.structure.atomicity.iter();
    let es = sets.find(|es| !es.iter().any(|&e| c.events[e].is_mem_access()))?;
    Some(because("an atomic set has no memory access", &es[..es.len().min(1)]))
}
