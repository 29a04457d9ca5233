//! For each clause, a witness that only it rejects, beside the nearest one that is valid.

use serde_json::json;

use super::{Clause, STAGES, violations};
use crate::execution::witness::{Action, Dirn, Event, Iiid, Value, Witness};

/// Events written as `PROC.POI ACTION` and numbered in order. Whatever is read starts as 0.
fn events(listing: &str) -> Witness {
    let mut witness = Witness::default();
    for (eiid, entry) in (0..).zip(listing.split(", ")) {
        let words: Vec<_> = entry.split([' ', '.', '=']).collect();
        let action = match words[2..] {
            [dirn, at, value] => json!({"dirn": dirn, "location": at, "value": value}),
            _ => json!({"barrier": words[2]}),
        };
        let action = serde_json::from_value(action).unwrap();
        if let Action::Access(Dirn::R, location, _) = &action {
            witness.execution_witness.initial_state.insert(location.clone(), Value(0));
        }
        let iiid = Iiid { proc: words[0].parse().unwrap(), poi: words[1].parse().unwrap() };
        witness.event_structure.events.push(Event { iiid, eiid, action });
    }
    witness.procs(&[0, 1, 2])
}

impl Witness {
    fn procs(mut self, procs: &[u32]) -> Self {
        self.event_structure.procs = procs.into();
        self
    }

    fn eiid(mut self, event: usize, eiid: u32) -> Self {
        self.event_structure.events[event].eiid = eiid;
        self
    }

    fn iico(mut self, chain: &[usize]) -> Self {
        self.event_structure.intra_causality.push(chain.into());
        self
    }

    fn atomic(mut self, set: &[usize]) -> Self {
        self.event_structure.atomicity.push(set.into());
        self
    }

    fn mo(mut self, chain: &[usize]) -> Self {
        self.execution_witness.memory_order.push(chain.into());
        self
    }

    fn rf(mut self, ew: usize, er: usize) -> Self {
        self.execution_witness.rfmap.push((ew, er));
        self
    }

    fn ends(mut self, location: &str, value: u128) -> Self {
        self.final_state.insert(serde_json::from_value(json!(location)).unwrap(), Value(value));
        self
    }
}

/// A clause, a witness that only it rejects, and a valid neighbour.
pub(super) type Case = (Clause, Witness, Witness);

fn ill_formed() -> Vec<Case> {
    use Clause::*;
    let load = || events("0.0 R [x]=0, 0.0 W 0:EAX=0");
    let store = || events("0.0 W [x]=0, 0.0 R 0:EAX=0");
    let update = || events("0.0 R 0:EAX=0, 0.0 W 0:EAX=1");
    let twice = || events("0.0 W 0:EAX=1, 0.0 W 0:EAX=2");
    let two = || events("0.0 R [x]=0, 0.1 LFENCE");
    vec![
        (UniqueIds, load().eiid(1, 0), two().eiid(1, 0)),
        (KnownProcs, load().procs(&[1]), load().procs(&[0])),
        (OwnRegisters, events("0.0 W 1:EAX=1"), events("1.0 W 1:EAX=1")),
        (IntraCausalityLocal, two().iico(&[0, 1]), load().iico(&[0, 1])),
        (IntraCausalityOrder, load().iico(&[0, 1, 0]), load().iico(&[1, 0])),
        (MemWritesLast, store().iico(&[0, 1]), store().iico(&[1, 0])),
        (NoInternalRaces, update(), update().iico(&[0, 1])),
        (NoInternalRaces, twice(), twice().iico(&[1, 0])),
        (AtomicInstructions, load().atomic(&[0]), load().atomic(&[0, 1])),
        (AtomicInstructions, two().atomic(&[0, 1]), two().atomic(&[0])),
        (AtomicMemAccess, two().atomic(&[1]), two()),
        (AtomicMemAccess, two().atomic(&[]), two()),
    ]
}

fn badly_ordered() -> Vec<Case> {
    use Clause::*;
    let reads = || events("0.0 R [x]=0, 1.0 R [y]=0, 1.1 LFENCE");
    let writes = || events("0.0 W [x]=1, 1.0 W [y]=1");
    let lb = || events("0.0 R [x]=1, 0.1 W [y]=1, 1.0 R [y]=1, 1.1 W [x]=1").rf(3, 0).rf(1, 2);
    let mp = |x| events(&format!("0.0 W [x]=1, 0.1 W [y]=1, 1.0 R [y]=1, 1.1 R [x]={x}")).rf(1, 2);
    let sb = |fence| {
        let first = "0.0 W [x]=1, 0.2 R [y]=0, 1.0 W [y]=1, 1.2 R [x]=0";
        events(&format!("{first}, 0.1 {fence}, 1.1 MFENCE")).mo(&[1, 2, 3, 0])
    };
    let bypass = || events("0.0 W [x]=1, 0.1 R [y]=0");
    let inc = || events("0.0 R [x]=0, 0.0 W [x]=1, 1.0 W [x]=2").iico(&[0, 1]).atomic(&[0, 1]);
    let read_write = || events("0.0 R [x]=0, 0.1 W [y]=1");
    vec![
        (PartialOrder, reads().mo(&[0, 1, 0]), reads().mo(&[0, 1])),
        (PartialOrder, reads().mo(&[1, 2]), reads()),
        (LinearOrder, writes(), writes().mo(&[1, 0])),
        (MoPoReadAccess, lb().mo(&[1, 2, 3, 0]), read_write().mo(&[0, 1])),
        (MoPoReadAccess, mp(0).mo(&[3, 0, 1, 2]), mp(1).rf(0, 3).mo(&[0, 1, 2, 3])),
        (MoPoWriteWrite, mp(0).mo(&[1, 2, 3, 0]), mp(1).rf(0, 3).mo(&[0, 1, 2, 3])),
        (MoPoMfence, sb("MFENCE"), sb("SFENCE")),
        (MoPoAccessLock, bypass().mo(&[1, 0]).atomic(&[0]), bypass().mo(&[1, 0])),
        (MoPoAccessLock, bypass().mo(&[1, 0]).atomic(&[1]), bypass().mo(&[0, 1]).atomic(&[1])),
        (MoAtomicity, inc().mo(&[0, 2, 1]), inc().mo(&[0, 1, 2])),
        (MoAtomicity, reads().atomic(&[0]), reads().atomic(&[0]).mo(&[1, 0])),
    ]
}

fn badly_valued() -> Vec<Case> {
    use Clause::*;
    let forward = |v| events(&format!("0.0 W [x]=1, 0.1 R [x]={v}")).mo(&[1, 0]);
    let remote = |v| events(&format!("0.0 W [x]=1, 1.0 R [x]={v}"));
    let tso1 = |v| events(&format!("0.0 W [x]=1, 1.0 W [x]=2, 0.1 R [x]={v}")).mo(&[0, 1, 2]);
    let register = |v| events(&format!("0.0 W 0:EAX=1, 0.1 W 0:EAX=2, 0.2 R 0:EAX={v}"));
    let both = |dirn| events(&format!("0.0 W [x]=1, 0.1 {dirn} [x]=1")).mo(&[0, 1]);
    let unwritten = || events("0.0 R [x]=0");
    vec![
        (ReadsFromMapCandidates, forward(2).rf(0, 1), forward(1).rf(0, 1)),
        (ReadsFromMapCandidates, both("W").rf(0, 1), both("R").rf(0, 1)),
        (CheckRfmapWritten, remote(1).rf(0, 1).mo(&[1, 0]), remote(1).rf(0, 1).mo(&[0, 1])),
        (CheckRfmapWritten, tso1(1).rf(0, 2), tso1(2).rf(1, 2)),
        (CheckRfmapWritten, register(1).rf(0, 2), register(2).rf(1, 2)),
        (CheckRfmapInitial, events("0.0 R [x]=1"), unwritten()),
        (CheckRfmapInitial, forward(0), remote(0)),
        (CheckRfmapInitial, remote(0).mo(&[0, 1]), remote(0).mo(&[1, 0])),
        (FinalState, tso1(2).rf(1, 2).ends("[x]", 1), tso1(2).rf(1, 2).ends("[x]", 2)),
        (FinalState, register(2).rf(1, 2).ends("0:EAX", 1), register(2).rf(1, 2).ends("0:EAX", 2)),
        (FinalState, unwritten().ends("[y]", 0), unwritten().ends("[x]", 0)),
    ]
}

pub(super) fn cases() -> Vec<Case> {
    [ill_formed(), badly_ordered(), badly_valued()].concat()
}

fn broken(witness: &Witness) -> Vec<Clause> {
    violations(witness).iter().map(|violation| violation.clause).collect()
}

#[test]
fn each_clause_alone_rejects_a_witness() {
    let cases = cases();
    for (clause, rejected, accepted) in &cases {
        assert_eq!(broken(rejected), [*clause], "{}", rejected.to_json_line());
        assert_eq!(broken(accepted), [], "beside {clause}: {}", accepted.to_json_line());
    }
    for (clause, _) in STAGES.concat() {
        assert!(cases.iter().any(|case| case.0 == clause), "{clause} has no case");
    }
}

#[test]
fn n7_needs_a_read_before_its_own_write() {
    // TPHOLs §3.2, "Interpreting 'not reordered with'".
    let n7 = || {
        events("0.0 W [x]=1, 0.1 R [x]=1, 0.2 R [y]=0, 1.0 W [y]=1, 2.0 R [y]=1, 2.1 R [x]=0")
            .rf(0, 1)
            .rf(3, 4)
    };
    assert_eq!(broken(&n7().mo(&[1, 2, 3, 4, 5, 0])), []);
    assert_eq!(broken(&n7().mo(&[0, 1, 2, 3, 4, 5])), [Clause::CheckRfmapInitial]);
}

#[test]
fn a_violation_shows_its_events() {
    let witness = events("0.0 W [x]=1, 0.1 W [y]=2").mo(&[1, 0]);
    assert_eq!(
        violations(&witness)[0].to_string(),
        "mo_po_write_write: memory_order does not keep a write before a later write
    event 0: proc:0 poi:0 W [x]=1
    event 1: proc:0 poi:1 W [y]=2"
    );
    assert_eq!(violations(&events("0.0 MFENCE, 0.0 LFENCE").eiid(1, 0))[0].events, [0, 1]);
}
