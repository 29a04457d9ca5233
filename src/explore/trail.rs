//! How a breadth-first search first came to each state.

/// For each state but the first, in the order of their numbers: its parent, and the step from there.
pub(crate) struct Trail<Step>(Vec<(u32, Step)>);

impl<Step> Default for Trail<Step> {
    fn default() -> Self {
        Trail(Vec::new())
    }
}

impl<Step: Copy> Trail<Step> {
    /// Remembers the step if `to` is new.
    pub fn note(&mut self, from: u32, step: Step, to: u32) {
        if to as usize > self.0.len() {
            self.0.push((from, step));
        }
    }

    /// The steps from the first state.
    pub fn to(&self, state: u32) -> Vec<Step> {
        let arrival = |state: u32| Some(self.0[state.checked_sub(1)? as usize]);
        let arrivals = std::iter::successors(arrival(state), |&(parent, _)| arrival(parent));
        let mut steps: Vec<_> = arrivals.map(|(_, step)| step).collect();
        steps.reverse();
        steps
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }
}
