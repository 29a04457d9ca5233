//! A shadow of one thread's call stack: for backtraces, for telling apart two uses of one
//! function, and for knowing where trust in the runtime begins and ends.

use std::sync::Arc;

/// An instruction together with the calls that led to it, as a hash.
pub(crate) type Point = u64;

#[derive(Debug)]
pub(crate) struct Frame {
    caller: Option<Arc<Frame>>,
    pub call_site: u64,
    pub return_address: u64,
    /// Where the return address is kept.
    pub stack_pointer: u64,
    trusted: bool,
    hash: u64,
}

/// Unlinks one frame at a time, since deep recursion makes a long list.
impl Drop for Frame {
    fn drop(&mut self) {
        let mut caller = self.caller.take();
        while let Some(mut frame) = caller.and_then(Arc::into_inner) {
            caller = frame.caller.take();
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Calls(Arc<Frame>);

impl Calls {
    pub(super) fn root(trusted: bool) -> Self {
        Self::on(None, (0, 0, u64::MAX), trusted)
    }

    fn on(caller: Option<Arc<Frame>>, call: (u64, u64, u64), trusted: bool) -> Self {
        let (call_site, return_address, stack_pointer) = call;
        let outer = caller.as_ref().map_or(0, |frame| frame.hash);
        let hash = mix(outer, call_site << 1 | u64::from(trusted));
        Calls(Arc::new(Frame { caller, call_site, return_address, stack_pointer, trusted, hash }))
    }

    /// Whether the thread is inside the runtime's code for starting and ending threads, or printing.
    pub fn trusted(&self) -> bool {
        self.0.trusted
    }

    pub fn point(&self, instruction: u64) -> Point {
        mix(self.0.hash, instruction)
    }

    /// The frames of the calls in progress, innermost first.
    pub fn frames(&self) -> impl Iterator<Item = &Frame> {
        let all = std::iter::successors(Some(&*self.0), |frame| frame.caller.as_deref());
        all.filter(|frame| frame.caller.is_some())
    }

    pub(super) fn is_root(&self) -> bool {
        self.0.caller.is_none()
    }

    pub(super) fn enter(&mut self, site: u64, return_address: u64, at: u64, trusted: bool) {
        *self = Self::on(Some(self.0.clone()), (site, return_address, at), trusted);
    }

    /// Trusts the rest of the current call.
    pub(super) fn trust(&mut self) {
        let Frame { ref caller, call_site, return_address, stack_pointer, trusted, .. } = *self.0;
        if !trusted {
            *self = Self::on(caller.clone(), (call_site, return_address, stack_pointer), true);
        }
    }

    /// Leaves the current call, if this return is its own and not a switch of context.
    pub(super) fn leave(&mut self, to: u64, from: u64) -> bool {
        (self.0.return_address, self.0.stack_pointer) == (to, from) && self.pop()
    }

    /// Forgets the calls that an exception or `longjmp` has abandoned.
    pub(super) fn abandon_below(&mut self, stack_pointer: u64) {
        while self.0.stack_pointer < stack_pointer && self.pop() {}
    }

    fn pop(&mut self) -> bool {
        self.0.caller.clone().map(|caller| self.0 = caller).is_some()
    }
}

#[inline]
fn mix(hash: u64, value: u64) -> u64 {
    let spread = (hash.rotate_left(23) ^ value).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (spread ^ spread >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}
