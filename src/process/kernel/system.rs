//! What the kernel says of the machine.

use linux_raw_sys::errno::{EINVAL, ENOSYS};
use linux_raw_sys::general::{GRND_INSECURE, GRND_NONBLOCK, GRND_RANDOM};

use super::user::{MOST_COPIED, fill, fill_part, fill_words, offer_words};
use super::{CallAnswer, Caller, ensure, fail, has, time};
use crate::process::pretence::Pretence;

const MEMORY_BYTES: u64 = 16 << 30;

pub(super) fn name(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallAnswer {
    // Older loaders ask only to see that the kernel is new enough.
    if !caller.is_in_loader() && !caller.is_within("_dl_discover_osversion") {
        caller.pretend(Pretence::FixedMachine);
    }
    let fields = ["Linux", "tso", "6.1.0", "", "x86_64", ""];
    fill(caller, result, fields.map(|field| format!("{field:\0<65}")).concat().as_bytes())
}

pub(super) fn statistics(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallAnswer {
    // `qsort` asks only to choose where to keep its scratch space.
    if !caller.is_within("qsort_r") {
        caller.pretend(Pretence::FixedMachine);
    }
    let mut fields = [0; 14];
    (fields[0], fields[4], fields[5], fields[10], fields[13]) =
        (1, MEMORY_BYTES, MEMORY_BYTES / 2, 1, 1);
    fill_words(caller, result, &fields)
}

pub(super) fn usage(caller: &mut dyn Caller, [who, result, ..]: [u64; 6]) -> CallAnswer {
    ensure((-1..=1).contains(&(who as i32)), EINVAL)?;
    fill_words(caller, result, &[0; 18])
}

pub(super) fn times(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallAnswer {
    let ticks = time::tick(caller)? / (time::SECOND / 100);
    offer_words(caller, result, &[0; 4]).map(|_| ticks)
}

/// glibc registers each thread, and uses that only in place of `getcpu`.
pub(super) fn rseq(caller: &mut dyn Caller, _: [u64; 6]) -> CallAnswer {
    if caller.is_within("syscall") || caller.is_imported("__rseq_offset") {
        caller.pretend(Pretence::NoRseq);
    }
    fail(ENOSYS)
}

/// The bytes depend only on the thread, and on how often it has asked.
pub(super) fn random_bytes(caller: &mut dyn Caller, size: u64) -> Vec<u8> {
    // glibc's own `malloc` draws only a key that tells a block freed twice.
    if !caller.is_within("ptmalloc_init") {
        caller.pretend(Pretence::FixedRandomness);
    }
    let (mut bytes, task) = (vec![0; size.min(MOST_COPIED) as usize], caller.task());
    task.random_draws = task.random_draws.wrapping_add(1);
    fastrand::Rng::with_seed(u64::from(task.id) << 32 | u64::from(task.random_draws))
        .fill(&mut bytes);
    bytes
}

pub(super) fn getrandom(
    caller: &mut dyn Caller,
    [result, size, flags, ..]: [u64; 6],
) -> CallAnswer {
    let is_known = !has(flags, !(GRND_NONBLOCK | GRND_RANDOM | GRND_INSECURE));
    ensure(is_known && !(has(flags, GRND_RANDOM) && has(flags, GRND_INSECURE)), EINVAL)?;
    let bytes = random_bytes(caller, size);
    fill_part(caller, result, size, &bytes)
}
