//! The cheapest set of insertions that repairs a program, where adding more never does harm.
//!
//! Each failure of a trial set yields a clause: insertions, none of them in that set, of which every
//! repair needs one. The next trial is the cheapest set that has one from each clause so far. No
//! repair is cheaper than a trial, so the first trial that works is the cheapest repair.

use crate::budget::{Budget, Exhausted};

/// Indices of insertions, in increasing order.
pub(super) type Set = Vec<usize>;

pub(super) trait Trials {
    type Error: From<Exhausted>;

    fn cost(&self, insertion: usize) -> u64;

    /// `None` if `set` is a repair.
    fn clause(&mut self, set: &Set) -> Result<Option<Set>, Self::Error>;
}

/// `None` if no set is a repair.
pub(super) fn cheapest_repair<T: Trials>(
    trials: &mut T,
    budget: &Budget,
) -> Result<Option<Set>, T::Error> {
    let (mut clauses, mut trial) = (Vec::new(), Set::new());
    while let Some(clause) = trials.clause(&trial)? {
        if clause.is_empty() {
            return Ok(None);
        }
        clauses.push(clause);
        trial = cheapest_hitting_set(&clauses, &|it| trials.cost(it), budget)?;
    }
    Ok(Some(trial))
}

/// A clause, from nothing but whether sets fail: grows the set `failing` for as long as it does,
/// and returns what is left of the insertions below `count`.
pub(super) fn clause_by_growth<E>(
    count: usize,
    failing: &Set,
    mut fails: impl FnMut(&Set) -> Result<bool, E>,
) -> Result<Set, E> {
    let others: Set = (0..count).filter(|it| !failing.contains(it)).collect();
    let (mut grown, mut clause, mut batches) = (failing.clone(), Set::new(), vec![&others[..]]);
    while let Some(batch) = batches.pop() {
        let mut larger = [&grown[..], batch].concat();
        larger.sort_unstable();
        match batch {
            _ if fails(&larger)? => grown = larger,
            [] | [_] => clause.extend(batch),
            _ => batches.extend([&batch[batch.len() / 2..], &batch[..batch.len() / 2]]),
        }
    }
    Ok(clause)
}

/// By branch and bound. Of equally cheap sets, it prefers that with the earlier insertions.
fn cheapest_hitting_set(
    clauses: &[Set],
    cost: &impl Fn(usize) -> u64,
    budget: &Budget,
) -> Result<Set, Exhausted> {
    let (mut best, mut least) = (Set::new(), u64::MAX);
    // Each partial set, with the insertions that earlier branches have covered.
    let mut open = vec![(Set::new(), Set::new())];
    while let Some((chosen, excluded)) = open.pop() {
        budget.spend(1, 0)?;
        let unhit = clauses.iter().filter(|clause| clause.iter().all(|it| !chosen.contains(it)));
        let allowed =
            |clause: &Set| clause.iter().copied().filter(|it| !excluded.contains(it)).collect();
        let mut unhit: Vec<Set> = unhit.map(allowed).collect();
        unhit.sort_by_key(Vec::len);
        let spent: u64 = chosen.iter().map(|&it| cost(it)).sum();
        match (unhit.first(), lower_bound(&unhit, cost)) {
            (_, bound) if spent.saturating_add(bound) >= least => {}
            (None, _) => (best, least) = (chosen, spent),
            (Some(clause), _) => open.extend((0..clause.len()).rev().map(|at| {
                ([&chosen[..], &clause[at..=at]].concat(), [&excluded[..], &clause[..at]].concat())
            })),
        }
    }
    best.sort_unstable();
    Ok(best)
}

/// Clauses that have nothing in common each need an insertion of their own.
fn lower_bound(clauses: &[Set], cost: &impl Fn(usize) -> u64) -> u64 {
    let (mut bound, mut used) = (0u64, Set::new());
    for clause in clauses {
        if clause.iter().all(|it| !used.contains(it)) {
            bound =
                bound.saturating_add(clause.iter().map(|&it| cost(it)).min().unwrap_or(u64::MAX));
            used.extend(clause);
        }
    }
    bound
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Eight insertions. A set is a repair if it has one from each of `needs`.
    struct Puzzle {
        costs: [u64; 8],
        needs: Vec<u8>,
    }

    fn members(bits: u8) -> Set {
        (0..8).filter(|at| bits >> at & 1 == 1).collect()
    }

    impl Puzzle {
        fn fails(&self, set: &Set) -> bool {
            self.needs.iter().any(|&need| members(need).iter().all(|it| !set.contains(it)))
        }
    }

    impl Trials for Puzzle {
        type Error = Exhausted;

        fn cost(&self, insertion: usize) -> u64 {
            self.costs[insertion]
        }

        fn clause(&mut self, set: &Set) -> Result<Option<Set>, Exhausted> {
            self.fails(set).then(|| clause_by_growth(8, set, |set| Ok(self.fails(set)))).transpose()
        }
    }

    #[test]
    fn no_set_is_cheaper_than_the_repair() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..300 {
            let needs = (0..random.usize(..7)).map(|_| random.u8(..) & random.u8(..)).collect();
            let mut puzzle = Puzzle { needs, costs: [(); 8].map(|()| random.u64(10..13)) };
            let repair = cheapest_repair(&mut puzzle, &Budget::default()).unwrap();
            assert!(repair.iter().all(|repair| !puzzle.fails(repair)));
            let total = |set: Set| set.iter().map(|&it| puzzle.cost(it)).sum::<u64>();
            let all = (0..=u8::MAX).map(members).filter(|set| !puzzle.fails(set));
            assert_eq!(repair.map(total), all.map(total).min());
        }
    }
}
