//! A guess at the order in which the operations took effect. Only the search's speed depends on it.

use super::links::Links;
use super::progress::OrderPrefix;
use super::record::{Deed, NOBODY, OperationId};

/// Every operation, by how early it and all its readers can be over. The error is a cycle, which
/// rules out every order.
pub(super) fn agenda(links: &Links) -> Result<Vec<OperationId>, Vec<OperationId>> {
    let depths = depths(links)?;
    let end = |id| links.readers(id).chain([id]).map(|it| depths[it as usize]).max().unwrap_or(0);
    let ends: Vec<_> = (0..links.history.length()).map(end).collect();
    // A counting sort, as no depth exceeds the number of operations.
    let mut starts = depths;
    starts.fill(0);
    ends.iter().for_each(|&end| starts[end as usize - 1] += 1);
    starts.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
    let mut agenda = vec![0; ends.len()];
    for (id, end) in (0..).zip(ends) {
        let start = &mut starts[end as usize - 1];
        agenda[*start as usize] = id;
        *start += 1;
    }
    Ok(agenda)
}

/// For each operation, how many are on the longest path to it, by program order and reads-from.
fn depths(links: &Links) -> Result<Vec<u32>, Vec<OperationId>> {
    let history = links.history;
    let mut progress = OrderPrefix::new(links);
    // An operation that is not done has a depth just while it is on the stack.
    let mut depths = vec![0; history.length() as usize];
    // The depths of each thread's latest store, and of its latest other operation.
    let mut latest = vec![(0, 0); history.threads.len()];
    let mut stack = Vec::new();
    for goal in 0..history.length() {
        stack.extend((!progress.is_done(goal)).then_some(goal));
        while let Some(&id) = stack.last() {
            if let Some(missing) = progress.missing(id) {
                depths[id as usize] = 1;
                if depths[missing as usize] > 0 {
                    return Err(stack.into_iter().skip_while(|&it| it != missing).collect());
                }
                stack.push(missing);
                continue;
            }
            let deed = history[id].deed;
            let (store, other) = &mut latest[history[id].thread as usize];
            let awaited = links.awaited(id).into_iter().filter(|&it| it != NOBODY);
            let kept = links.model.keeps(Deed::Store, deed).then_some(*store);
            let depth =
                1 + awaited.map(|it| depths[it as usize]).chain(kept).fold(*other, u32::max);
            *(if deed == Deed::Store { store } else { other }) = depth;
            depths[id as usize] = depth;
            progress.push(id);
            stack.pop();
        }
    }
    Ok(depths)
}
