//! Each premise of each rule, alone. The engines only try rules that are likely to apply, so their
//! tests miss some of these.

use std::ops::Range;

use super::{Buffer, Entry, Memory, PersistQueues, Rules, Storage, Units};
use crate::execution::{Bytes, Kind, MemoryType, Op};
use crate::isa::{Fence, Flush, Hint};

/// `X` and `BESIDE_X` share a cache line.
const X: u64 = 0x1000;
const BESIDE_X: u64 = X + 8;
const Y: u64 = 0x2000;

struct Words;

impl Units for Words {
    fn unit(&self, address: u64) -> Range<u64> {
        address / 8 * 8..address / 8 * 8 + 8
    }
}

fn load(address: u64) -> Op {
    Op::new(Kind::Read, address, 8)
}

fn store(address: u64) -> Op {
    Op::new(Kind::Write(Hint::Temporal), address, 8)
}

fn stream(address: u64) -> Op {
    Op::new(Kind::Write(Hint::NonTemporal), address, 8)
}

fn flush(kind: Flush, address: u64) -> Op {
    Op::new(Kind::Flush(kind), address, 0)
}

fn two_threads(rules: Rules, persistent: bool) -> Storage {
    Storage::new(rules, persistent, Memory::default(), 2)
}

/// Buffers `op` on thread 0, and says whether it could then leave.
fn perform(storage: &mut Storage, op: Op, value: u128) -> bool {
    storage.write(0, op, value).unwrap();
    storage.dequeue(0, 0, &Words).is_some()
}

#[test]
fn the_lock_blocks_other_threads_reads_and_dequeues() {
    let mut storage = two_threads(Rules::Tso, false);
    assert_eq!(storage.unlock(0), None);
    storage.lock(0).unwrap();
    assert_eq!((storage.lock(1), storage.unlock(1), storage.lock_holder()), (None, None, Some(0)));
    assert_eq!([0, 1].map(|p| storage.read(p, load(X))), [Some(0), None]);
    storage.write(1, store(X), 1).unwrap();
    assert_eq!(storage.dequeue(1, 0, &Words), None);
    storage.unlock(0).unwrap();
    assert!(storage.dequeue(1, 0, &Words).is_some());
}

#[test]
fn lock_unlock_and_barrier_need_an_empty_buffer() {
    let (mut storage, mfence) = (two_threads(Rules::Tso, false), Op::fence(Fence::Memory));
    storage.write(0, store(X), 1).unwrap();
    assert_eq!([0, 1].map(|p| storage.barrier(p, mfence, &Words)), [None, Some(())]);
    assert_eq!(storage.lock(0), None);
    storage.lock(1).unwrap();
    storage.write(1, store(X), 2).unwrap();
    assert_eq!(storage.unlock(1), None);
}

#[test]
fn stores_leave_oldest_first_and_are_forwarded_meanwhile() {
    let mut storage = two_threads(Rules::Tso, false);
    let empty = storage.bytes();
    for (address, value) in [(X, 1), (Y, 2), (X, 3)] {
        storage.write(0, store(address), value).unwrap();
    }
    assert_eq!([0, 1].map(|p| storage.read(p, load(X))), [Some(3), Some(0)]);
    assert_eq!(storage.buffer(0).leaving(Rules::Tso).collect::<Vec<_>>(), [0]);
    assert_eq!(storage.dequeue(0, 1, &Words), None);
    storage.dequeue(0, 0, &Words).unwrap();
    assert_eq!(storage.read(1, load(X)), Some(1));
    // Two entries, and one word of memory with its address.
    assert_eq!(storage.bytes() - empty, 2 * size_of::<Entry>() + 16);
}

#[test]
fn stronger_models_hold_a_thread_back() {
    for (rules, may_go_on) in [
        (Rules::Sc, [false, false, false]),
        (Rules::TsoNoForward, [false, true, true]),
        (Rules::Tso, [true, true, true]),
    ] {
        let mut storage = two_threads(rules, false);
        storage.write(0, store(X), 1).unwrap();
        let [same, other] = [X, Y].map(|at| storage.read(0, load(at)).is_some());
        assert_eq!([same, other, storage.write(0, store(Y), 1).is_some()], may_go_on, "{rules:?}");
    }
}

#[test]
fn only_ex86_sees_hints_types_and_flushes() {
    let uncached = |op| Op { memory: MemoryType::Uncached, ..op };
    let cases = [
        (stream(X), Some(store(X))),
        (uncached(load(X)), Some(load(X))),
        (Op::fence(Fence::Store), None),
        (flush(Flush::Ordered, X), None),
    ];
    for (op, under_tso) in cases {
        assert_eq!([Rules::Ex86, Rules::Tso].map(|rules| rules.view(op)), [Some(op), under_tso]);
    }
    assert_eq!(Rules::Ex86.view(Op::fence(Fence::Load)), None);
}

#[test]
fn a_cached_store_is_visible_before_it_persists() {
    let mut storage = two_threads(Rules::Ex86, true);
    assert!(perform(&mut storage, store(X), 1) && perform(&mut storage, stream(Y), 2));
    let persisted = |storage: &Storage| [X, Y].map(|at| storage.memory().read(at, 8).value);
    assert_eq!((storage.read(1, load(X)), persisted(&storage)), (Some(1), [0, 2]));
    assert_eq!(
        [Y, X, X].map(|unit| storage.persist(unit).map(|it| it.value)),
        [None, Some(1), None]
    );
    assert_eq!(persisted(&storage), [1, 2]);
}

#[test]
fn clflush_awaits_its_line_and_a_streaming_store_its_unit() {
    let clflush = |address| flush(Flush::Ordered, address);
    let cases = [
        (clflush(BESIDE_X), true),
        (clflush(Y), false),
        (stream(X), true),
        (stream(BESIDE_X), false),
    ];
    for (op, waits) in cases {
        let mut storage = two_threads(Rules::Ex86, true);
        assert!(perform(&mut storage, store(X), 1));
        assert_eq!(perform(&mut storage, op, 2), !waits, "{op:?}");
    }
}

#[test]
fn a_fence_awaits_what_its_own_threads_clflushopt_found() {
    let mfence = Op::fence(Fence::Memory);
    let mut storage = two_threads(Rules::Ex86, true);
    for op in [store(Y), store(X), flush(Flush::Optimised, BESIDE_X), store(X)] {
        assert!(perform(&mut storage, op, 1));
    }
    assert_eq!([0, 1].map(|p| storage.barrier(p, mfence, &Words)), [None, Some(())]);
    storage.persist(X).unwrap();
    assert_eq!(storage.barrier(0, mfence, &Words), Some(()));
    assert_eq!(storage.queues().unwrap().pending().collect::<Vec<_>>(), [X, Y]);
}

#[test]
fn a_marker_replaces_only_its_own_threads() {
    let marked = |threads: &[usize]| {
        let mut queues = PersistQueues::default();
        queues.push_value(Bytes::of(store(X), 1), (), &Words);
        threads.iter().for_each(|&p| queues.push_marker(p, store(X).line()));
        queues
    };
    assert_eq!(marked(&[0, 1, 0]), marked(&[1, 0]));
    assert_eq!(marked(&[0, 1]).awaited_by(0, Op::fence(Fence::Store), &Words), Some(X));
}

#[test]
fn a_wide_store_has_a_part_in_each_unit() {
    assert_eq!(Words.units(X + 4..X + 16).collect::<Vec<_>>(), [X..X + 8, X + 8..X + 16]);
}

#[test]
fn entries_of_one_group_leave_in_any_order() {
    let mut random = fastrand::Rng::with_seed(1);
    // Each entry's tag is the number of its group.
    let (mut buffer, mut group) = (Buffer::<u32>::default(), 0);
    for _ in 0..2000 {
        let op = store(X + 8 * random.u64(..4));
        match random.u8(..8) {
            0 => {
                buffer.push(Entry { op, value: 0, tag: group + 1 });
                group += 2;
            }
            1 => {
                buffer.end_group();
                group += 1;
            }
            2..4 => buffer.push_in_group(Entry { op, value: 0, tag: group }),
            _ if buffer.is_empty() => {}
            _ => drop(buffer.remove(random.usize(..buffer.entries().len()))),
        }
        for (index, entry) in buffer.entries().iter().enumerate() {
            let mut older = buffer.entries()[..index].iter();
            let is_free = older.all(|it| it.tag == entry.tag && it.op != entry.op);
            assert_eq!(buffer.may_leave(Rules::Tso, index), is_free, "{index} of {buffer:?}");
        }
    }
}
