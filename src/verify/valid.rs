//! TPHOLs §3.2, `valid_execution`, in the paper's order. Its two conditions on infinite
//! executions hold of every finite one.

use std::collections::BTreeSet;

use super::Check;
use super::candidate::{Candidate, find_pair};
use super::clause::{Clause, Finding, because};
use super::order::Order;
use crate::execution::witness::{EventIndex, Location, Value};

pub(super) const CLAUSES: &[(Clause, Check)] = &[
    (Clause::PartialOrder, partial_order),
    (Clause::LinearOrder, linear_order),
    (Clause::ReadsFromMapCandidates, reads_from_map_candidates),
    (Clause::CheckRfmapWritten, check_rfmap_written),
    (Clause::CheckRfmapInitial, check_rfmap_initial),
    (Clause::MoPoReadAccess, mo_po_read_access),
    (Clause::MoPoWriteWrite, mo_po_write_write),
    (Clause::MoPoMfence, mo_po_mfence),
    (Clause::MoPoAccessLock, mo_po_access_lock),
    (Clause::MoAtomicity, mo_atomicity),
    (Clause::FinalState, final_state),
];

/// Chains are transitive by definition, which leaves the domain and irreflexivity.
fn partial_order(c: &Candidate) -> Option<Finding> {
    if let Some(&e) = c.all.iter().find(|&&e| c.memory_order.has(e, e)) {
        return Some(because("memory_order has a cycle through an event", &[e]));
    }
    let edge = find_pair(&c.all, &c.all, |a, b| {
        c.memory_order.has(a, b) && !(c.events[a].is_mem_access() && c.events[b].is_mem_access())
    })?;
    Some(because("memory_order relates an event that is not a memory access", &edge))
}

fn linear_order(c: &Candidate) -> Option<Finding> {
    let unordered = |ew1, ew2| ew1 != ew2 && !c.memory_order.relates(ew1, ew2);
    let writes = find_pair(&c.mem_writes, &c.mem_writes, unordered)?;
    Some(because("memory_order leaves two memory writes unordered", &writes))
}

fn reads_from_map_candidates(c: &Candidate) -> Option<Finding> {
    c.execution.rfmap.iter().find_map(|&(ew, er)| {
        let (write, read) = (&c.events[ew], &c.events[er]);
        let reason = if !(write.is_write() && read.is_read()) {
            "a pair of rfmap is not a write and a read"
        } else if write.location() != read.location() {
            "a write is read at another location"
        } else if write.value() != read.value() {
            "a write is read with another value"
        } else {
            return None;
        };
        Some(because(reason, &[ew, er]))
    })
}

/// What keeps `e` from being one of the maximal elements of `set`, if it is in the set.
fn successor(e: EventIndex, set: &[EventIndex], order: &Order) -> Option<EventIndex> {
    set.iter().copied().find(|&other| other != e && order.has(e, other))
}

fn check_rfmap_written(c: &Candidate) -> Option<Finding> {
    c.execution.rfmap.iter().find_map(|&(ew, er)| {
        let (previous, order) = if c.events[ew].is_mem_access() {
            (c.previous_writes(er, &[&c.memory_order, &c.po_iico]), &c.memory_order)
        } else {
            (c.previous_writes(er, &[&c.po_iico]), &c.po_iico)
        };
        if !previous.contains(&ew) {
            return Some(because("a read's source is not among its previous writes", &[er, ew]));
        }
        let newer = successor(ew, &previous, order)?;
        Some(because(
            "a read takes an older write though a newer one precedes it",
            &[er, ew, newer],
        ))
    })
}

fn check_rfmap_initial(c: &Candidate) -> Option<Finding> {
    let range: BTreeSet<_> = c.execution.rfmap.iter().map(|&(_, er)| er).collect();
    c.reads.iter().filter(|er| !range.contains(er)).find_map(|&er| {
        let read = &c.events[er];
        if read.value() != c.execution.initial_state.get(read.location()?).copied() {
            return Some(because("a read has no source, nor the value in initial_state", &[er]));
        }
        let &ew = c.previous_writes(er, &[&c.memory_order, &c.po_iico]).first()?;
        Some(because("a read takes the initial state though a write precedes it", &[er, ew]))
    })
}

/// A pair that is in program order but not in memory order.
fn reordered(c: &Candidate, firsts: &[EventIndex], seconds: &[EventIndex]) -> Option<[usize; 2]> {
    find_pair(firsts, seconds, |e1, e2| c.po_iico.has(e1, e2) && !c.memory_order.has(e1, e2))
}

fn mo_po_read_access(c: &Candidate) -> Option<Finding> {
    let pair = reordered(c, &c.mem_reads, &c.mem_accesses)?;
    Some(because("memory_order does not keep a read before a later access", &pair))
}

fn mo_po_write_write(c: &Candidate) -> Option<Finding> {
    let pair = reordered(c, &c.mem_writes, &c.mem_writes)?;
    Some(because("memory_order does not keep a write before a later write", &pair))
}

fn mo_po_mfence(c: &Candidate) -> Option<Finding> {
    let fenced = c.po_iico.through(&c.mfences);
    let overtaken = |ew, er| fenced.has(ew, er) && !c.memory_order.has(ew, er);
    let pair = find_pair(&c.mem_writes, &c.mem_reads, overtaken)?;
    Some(because("memory_order does not keep a write before a read beyond an MFENCE", &pair))
}

/// The memory accesses of each atomic set, in increasing order.
fn locked_accesses(c: &Candidate) -> BTreeSet<Vec<EventIndex>> {
    let accesses = |es: &Vec<EventIndex>| {
        let accesses = es.iter().copied().filter(|&e| c.events[e].is_mem_access());
        Vec::from_iter(BTreeSet::from_iter(accesses))
    };
    c.structure.atomicity.iter().map(accesses).collect()
}

fn mo_po_access_lock(c: &Candidate) -> Option<Finding> {
    let pair = locked_accesses(c).iter().find_map(|es| {
        reordered(c, es, &c.mem_accesses).or_else(|| reordered(c, &c.mem_accesses, es))
    })?;
    Some(because("memory_order does not keep program order at a LOCK'd instruction", &pair))
}

fn mo_atomicity(c: &Candidate) -> Option<Finding> {
    locked_accesses(c).iter().find_map(|es| {
        let mut others = c.mem_accesses.iter().filter(|e| es.binary_search(e).is_err());
        let &e = others.find(|&&e| {
            !es.iter().all(|&locked| c.memory_order.has(e, locked))
                && !es.iter().all(|&locked| c.memory_order.has(locked, e))
        })?;
        let reason = "an access is neither before nor after the whole of a LOCK'd instruction";
        Some(because(reason, &[&[e], &es[..]].concat()))
    })
}

/// The paper's final state: the last write to each location, or else the initial state.
fn final_state(c: &Candidate) -> Option<Finding> {
    c.final_state.iter().find_map(|(location, &claimed)| {
        let writes: Vec<_> = c.writes_to(Some(location)).collect();
        let order = match location {
            Location::Mem(_) => &c.memory_order,
            Location::Reg(..) => &c.po_iico,
        };
        let mut last = writes.clone();
        last.retain(|&ew| successor(ew, &writes, order).is_none());
        let is_claimed = |value: Option<Value>| value == Some(claimed);
        let holds = if writes.is_empty() {
            is_claimed(c.execution.initial_state.get(location).copied())
        } else {
            last.iter().any(|&ew| is_claimed(c.events[ew].value()))
        };
        (!holds).then(|| because(format!("{location} does not end as {claimed}"), &last))
    })
}
