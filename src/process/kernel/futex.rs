//! Futexes.

use linux_raw_sys::errno::{EAGAIN, EINVAL};
use linux_raw_sys::general::{
    FUTEX_BITSET_MATCH_ANY, FUTEX_CMD_MASK, FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAIT_BITSET,
    FUTEX_WAKE, FUTEX_WAKE_BITSET,
};

use super::{CallResult, Caller, fail, has, time, unsupported, wait};
use crate::process::thread::WaitQueue;

/// Leaves out the flags for a private futex and for the real-time clock.
fn command(operation: u64) -> u32 {
    operation as u32 & FUTEX_CMD_MASK as u32
}

/// Whether an operation has a timeout or a bit set as this argument.
pub(super) fn takes(operation: u64, argument: usize) -> bool {
    matches!(
        (command(operation), argument),
        (FUTEX_WAIT | FUTEX_WAIT_BITSET, 3) | (FUTEX_WAIT_BITSET | FUTEX_WAKE_BITSET, 5)
    )
}

pub(super) fn futex(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    let [futex, operation, value, time, _, bitset] = arguments;
    let queue = WaitQueue::Futex { address: futex, is_private: has(operation, FUTEX_PRIVATE_FLAG) };
    let command = command(operation);
    match command {
        FUTEX_WAIT_BITSET | FUTEX_WAKE_BITSET if bitset as u32 != FUTEX_BITSET_MATCH_ANY => {
            unsupported("a futex operation with a bit set")
        }
        _ if futex % 4 != 0 => fail(EINVAL),
        FUTEX_WAIT | FUTEX_WAIT_BITSET => {
            let Ok(timeout) = time::timeout(caller, time, command == FUTEX_WAIT_BITSET)? else {
                return fail(EINVAL);
            };
            caller.synchronise()?;
            if caller.load(futex, 4)? as u32 != value as u32 {
                return fail(EAGAIN);
            }
            wait::block(caller, queue, timeout)
        }
        // Linux wakes one thread even when asked for none.
        FUTEX_WAKE | FUTEX_WAKE_BITSET => wait::wake(caller, queue, (value as i32).max(1) as usize),
        _ => unsupported(format!("futex operation {command}")),
    }
}
