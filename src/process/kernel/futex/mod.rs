//! Futexes.

mod owned;
mod sleepers;

pub(super) use owned::{release_robust_list, robust_list, set_robust_list};

use linux_raw_sys::errno::{EAGAIN, EFAULT, EINVAL, ENOSYS, ETIMEDOUT};
use linux_raw_sys::general::*;

use super::user::{fetch_int, fill_int};
use super::{CallAnswer, CallError, Caller, Restart, ensure, fail, has, records};
use super::{time, unsupported, wait};
use crate::process::events::{EventKind, Remark};
use crate::process::memory::in_space;
use crate::process::thread::{Blocked, Timeout, WaitQueue};
use sleepers::{FutexKey, Sleeper};

const ANY: u32 = FUTEX_BITSET_MATCH_ANY;

/// Leaves out the flags for a private futex and for the real-time clock.
fn command(operation: u64) -> u32 {
    operation as u32 & FUTEX_CMD_MASK as u32
}

/// Whether an operation looks at this argument, which is not one of the first three.
pub(super) fn takes(operation: u64, argument: usize) -> bool {
    matches!(
        (command(operation), argument),
        (FUTEX_WAIT | FUTEX_WAIT_BITSET | FUTEX_LOCK_PI | FUTEX_LOCK_PI2, 3)
            | (FUTEX_WAIT_BITSET | FUTEX_WAKE_BITSET, 5)
            | (FUTEX_REQUEUE, 3 | 4)
            | (FUTEX_CMP_REQUEUE | FUTEX_WAKE_OP, _)
    )
}

/// A futex as a call names it.
#[derive(Clone, Copy)]
pub(super) struct Futex {
    address: u64,
    is_private: bool,
    key: FutexKey,
}

impl Futex {
    pub fn at(caller: &mut dyn Caller, address: u64, is_private: bool) -> CallAnswer<Futex> {
        ensure(address.is_multiple_of(4), EINVAL)?;
        ensure(address < 1 << 47, EFAULT)?;
        let place = match is_private {
            true => in_space(caller.task().process, address),
            false => caller.locate(address)?,
        };
        Ok(Futex { address, is_private, key: FutexKey(place | u64::from(is_private)) })
    }

    fn queue(self, is_owned: bool) -> WaitQueue {
        WaitQueue::Futex { address: self.address, key: self.key.0, is_owned }
    }

    /// Returns how many it woke.
    pub fn wake(self, caller: &mut dyn Caller, most: usize, bits: u32) -> CallAnswer {
        let woken = self.key.take(caller, most, bits)?;
        let queue = self.queue(false);
        caller.tell(&mut || Some(EventKind::Wake { queue, woken: woken.clone() }));
        Ok(woken.len() as u64)
    }

    fn sleep(
        self,
        caller: &mut dyn Caller,
        timeout: Option<Timeout>,
        is_owned: bool,
    ) -> CallAnswer {
        let (id, asleep) =
            (caller.task().id, wait::fall_asleep(caller, self.queue(is_owned), timeout));
        if matches!(asleep, Err(CallError::Asleep)) {
            self.key.set_asleep(caller, id, true)?;
        }
        asleep
    }
}

pub(super) fn futex(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallAnswer {
    let [address, operation, value, fourth, other, last] = arguments;
    let (command, is_private) = (command(operation), has(operation, FUTEX_PRIVATE_FLAG));
    let has_clock = matches!(command, FUTEX_WAIT_BITSET | FUTEX_WAIT_REQUEUE_PI | FUTEX_LOCK_PI2);
    let timeout = match command {
        FUTEX_WAIT | FUTEX_WAIT_BITSET | FUTEX_LOCK_PI | FUTEX_LOCK_PI2 => {
            time::timeout(caller, fourth, command != FUTEX_WAIT)?
        }
        _ => None,
    };
    ensure(has_clock || !has(operation, FUTEX_CLOCK_REALTIME), ENOSYS)?;
    ensure(command <= FUTEX_LOCK_PI2 && command != FUTEX_FD, ENOSYS)?;
    let is_selective = matches!(command, FUTEX_WAIT_BITSET | FUTEX_WAKE_BITSET);
    let bits = if is_selective { last as u32 } else { ANY };
    ensure(bits != 0, EINVAL)?;
    caller.synchronise()?;
    let futex = Futex::at(caller, address, is_private)?;
    // Linux wakes one thread even when asked for none.
    let at_least_one = |count: u64| (count as i32).max(1) as usize;
    match command {
        FUTEX_WAIT | FUTEX_WAIT_BITSET => {
            ensure(fetch_int(caller, address)? == value as u32, EAGAIN)?;
            if !caller.is_trusted() {
                caller.remark(Remark::Slept);
            }
            let id = caller.task().id;
            records::set(caller, id, Sleeper { deaf_to: !bits, moved_to: None })?;
            futex.sleep(caller, timeout, false)
        }
        FUTEX_WAKE | FUTEX_WAKE_BITSET => futex.wake(caller, at_least_one(value), bits),
        FUTEX_REQUEUE | FUTEX_CMP_REQUEUE => {
            ensure(value as i32 >= 0 && fourth as i32 >= 0, EINVAL)?;
            let to = Futex::at(caller, other, is_private)?;
            ensure(command == FUTEX_REQUEUE || fetch_int(caller, address)? == last as u32, EAGAIN)?;
            let woken = futex.wake(caller, value as u32 as usize, ANY)?;
            Ok(woken + requeue(caller, futex, to, fourth as u32 as usize)?)
        }
        FUTEX_WAKE_OP => {
            let second = Futex::at(caller, other, is_private)?;
            let wakes_second = operate(caller, other, last as u32)?;
            let woken = futex.wake(caller, at_least_one(value), ANY)?;
            Ok(woken
                + if wakes_second { second.wake(caller, at_least_one(fourth), ANY)? } else { 0 })
        }
        FUTEX_LOCK_PI | FUTEX_LOCK_PI2 => owned::lock(caller, futex, Some(timeout)),
        FUTEX_TRYLOCK_PI => owned::lock(caller, futex, None),
        FUTEX_UNLOCK_PI => owned::unlock(caller, futex),
        _ => unsupported("the system call `futex`, to requeue onto a priority-inheriting lock"),
    }
}

fn requeue(caller: &mut dyn Caller, from: Futex, to: Futex, most: usize) -> CallAnswer {
    let moved = from.key.take(caller, most, ANY)?;
    for &thread in &moved {
        to.key.set_asleep(caller, thread, true)?;
        records::edit(caller, thread, |it: &mut Sleeper| it.moved_to = Some(to.key))?;
    }
    if !moved.is_empty() {
        let (count, scope) = (moved.len(), if to.is_private { "private" } else { "shared" });
        let text =
            format!("move {count} of the sleepers to the {scope} futex at {:#x}", to.address);
        caller.tell(&mut || Some(EventKind::Call(text.clone())));
    }
    Ok(moved.len() as u64)
}

/// Changes the word as `FUTEX_WAKE_OP` says, and returns how its old value compares.
fn operate(caller: &mut dyn Caller, address: u64, encoded: u32) -> CallAnswer<bool> {
    let (mut operand, bound) = ((encoded << 8) as i32 >> 20, (encoded << 20) as i32 >> 20);
    if encoded >> 28 & FUTEX_OP_OPARG_SHIFT != 0 {
        operand = 1 << (operand & 31);
    }
    let old = fetch_int(caller, address)? as i32;
    let new = [operand, old.wrapping_add(operand), old | operand, old & !operand, old ^ operand];
    let Some(&new) = new.get(encoded as usize >> 28 & 7) else { return fail(ENOSYS) };
    fill_int(caller, address, new as u32)?;
    let outcomes =
        [old == bound, old != bound, old < bound, old <= bound, old > bound, old >= bound];
    outcomes.get(encoded as usize >> 24 & 15).copied().ok_or(CallError::Errno(ENOSYS))
}

/// Goes on with a call that sleeps on the futex with this key.
pub(super) fn resume(
    caller: &mut dyn Caller,
    blocked: Blocked,
    key: u64,
    is_owned: bool,
) -> CallAnswer {
    let (Blocked { timeout, .. }, id) = (blocked, caller.task().id);
    let key = records::get::<Sleeper>(caller, id)?.moved_to.unwrap_or(FutexKey(key));
    if !key.has_asleep(caller, id)? {
        records::set(caller, id, Sleeper::default())?;
        caller.tell(&mut || Some(EventKind::Woken));
        return Ok(0);
    }
    let is_spurious = caller.setup().spurious_wakeups && !caller.is_trusted() && !is_owned;
    let restart = match timeout {
        _ if is_owned => Restart::Always,
        Some(_) => Restart::Never,
        None => Restart::IfAsked,
    };
    let times_out = wait::stay_asleep(caller, timeout, is_spurious, restart);
    if !matches!(times_out, Err(CallError::Stop(_) | CallError::Asleep)) {
        key.set_asleep(caller, id, false)?;
        records::set(caller, id, Sleeper::default())?;
    }
    if times_out? { fail(ETIMEDOUT) } else { Ok(0) }
}
