//! A shadow of one thread's call stack: for backtraces, for telling apart two uses of one
//! function, and for knowing where trust in the runtime begins and ends.

use std::sync::Arc;

/// An instruction together with the calls that led to it, as a hash.
pub(crate) type CallPoint = u64;

#[derive(Clone, Copy, Debug)]
pub(crate) struct CallFrame {
    /// Twice the address of the call, plus 1 if the callee is trusted.
    site: u64,
    return_address: u64,
    /// Where the return address is kept.
    pub stack_pointer: u64,
    /// Of the callers.
    outer_hash: u64,
}

impl CallFrame {
    pub fn call_site(&self) -> u64 {
        self.site >> 1
    }

    #[inline]
    fn hash(&self) -> u64 {
        mix(self.outer_hash, self.site)
    }
}

/// The lent words of a thread's stack that are marked as belonging to calls that have returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ReturnedFrames {
    /// They are all those below this address.
    pub below: u64,
    /// The thread has made a call since.
    pub has_called: bool,
}

/// A call in progress, some words of whose frame are on loan to other threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct LendingCall {
    pub call: u64,
    pub stack_pointer: u64,
    /// The others can see that they are.
    pub is_marked: bool,
}

/// The stack that a call in progress uses, below its return address.
#[derive(Clone, Debug)]
pub(crate) struct FrameExtent {
    pub call: u64,
    pub addresses: std::ops::Range<u64>,
}

#[derive(Debug)]
struct OuterCall {
    frame: CallFrame,
    caller: Option<Arc<OuterCall>>,
}

/// Unlinks one frame at a time, since deep recursion makes a long list.
impl Drop for OuterCall {
    fn drop(&mut self) {
        let mut caller = self.caller.take();
        while let Some(mut outer) = caller.and_then(Arc::into_inner) {
            caller = outer.caller.take();
        }
    }
}

/// The outermost frame is the thread itself, and no call.
#[derive(Clone, Debug)]
pub(crate) struct Calls {
    innermost: CallFrame,
    /// The frames around it, outermost first, that are not yet [shared](Calls::share).
    recent: Vec<CallFrame>,
    older: Option<Arc<OuterCall>>,
}

impl Calls {
    pub fn root(trusted: bool) -> Self {
        let innermost = CallFrame {
            site: trusted.into(),
            return_address: 0,
            stack_pointer: u64::MAX,
            outer_hash: 0,
        };
        Calls { innermost, recent: Vec::new(), older: None }
    }

    /// Whether the thread is inside the runtime's code for starting and ending threads, or printing.
    #[inline]
    pub fn trusted(&self) -> bool {
        self.innermost.site & 1 == 1
    }

    #[inline]
    pub fn point(&self, instruction: u64) -> CallPoint {
        mix(self.innermost.hash(), instruction)
    }

    /// The frames of the calls in progress, innermost first.
    pub fn frames(&self) -> impl Iterator<Item = &CallFrame> {
        let older = std::iter::successors(self.older.as_deref(), |it| it.caller.as_deref());
        let newer = std::iter::once(&self.innermost).chain(self.recent.iter().rev());
        newer.chain(older.map(|it| &it.frame)).filter(|frame| frame.stack_pointer != u64::MAX)
    }

    /// Makes copies cheap.
    pub fn share(&mut self) {
        for frame in std::mem::take(&mut self.recent) {
            self.older = Some(Arc::new(OuterCall { frame, caller: self.older.take() }));
        }
    }

    #[inline]
    pub fn enter(&mut self, call_site: u64, return_address: u64, at: u64, trusted: bool) {
        let outer_hash = self.innermost.hash();
        self.recent.push(self.innermost);
        self.innermost = CallFrame {
            site: call_site << 1 | u64::from(trusted),
            return_address,
            stack_pointer: at,
            outer_hash,
        };
    }

    /// Trusts the rest of the current call.
    pub fn trust(&mut self) {
        self.innermost.site |= 1;
    }

    pub fn distrust(&mut self) {
        self.innermost.site &= !1;
    }

    /// Leaves the current call, if this return is its own and not a switch of context.
    #[inline]
    pub fn leave(&mut self, to: u64, from: u64) -> bool {
        (self.innermost.return_address, self.innermost.stack_pointer) == (to, from) && self.pop()
    }

    /// Forgets the calls that an exception or `longjmp` has abandoned.
    #[inline]
    pub fn abandon_below(&mut self, stack_pointer: u64) {
        while self.innermost.stack_pointer < stack_pointer && self.pop() {}
    }

    #[inline]
    fn pop(&mut self) -> bool {
        let caller = self.recent.pop().or_else(|| {
            let older = self.older.take()?;
            self.older.clone_from(&older.caller);
            Some(older.frame)
        });
        caller.map(|frame| self.innermost = frame).is_some()
    }
}

#[inline]
fn mix(hash: u64, value: u64) -> u64 {
    let spread = (hash.rotate_left(23) ^ value).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (spread ^ spread >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}
