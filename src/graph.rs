//! Strongly connected components, of graphs too deep for recursion.

const NONE: u32 = u32::MAX;

/// The component of each of `count` nodes, by Tarjan's algorithm. Components are numbered from 0,
/// each after all those that it leads to.
pub(crate) fn components<I: Iterator<Item = u32>>(
    count: usize,
    successors: impl Fn(u32) -> I,
) -> Vec<u32> {
    let (mut component, mut discovered) = (vec![NONE; count], vec![NONE; count]);
    let (mut components, mut discoveries) = (0, 0..);
    let mut unassigned = Vec::new();
    // Each node on the path, with its remaining successors and the earliest node that it reaches.
    let mut path: Vec<(u32, I, u32)> = Vec::new();
    let mut roots = 0..count as u32;
    loop {
        let next = match path.last_mut() {
            Some((_, remaining, _)) => remaining.next(),
            None => roots.next(),
        };
        let reached = match next {
            Some(node) if discovered[node as usize] == NONE => {
                let number = discoveries.next().unwrap_or(NONE);
                discovered[node as usize] = number;
                unassigned.push(node);
                path.push((node, successors(node), number));
                continue;
            }
            Some(node) if component[node as usize] == NONE => discovered[node as usize],
            Some(_) => continue,
            None => {
                let Some((node, _, earliest)) = path.pop() else { return component };
                if earliest == discovered[node as usize] {
                    let first = unassigned.iter().rposition(|&it| it == node).unwrap_or(0);
                    unassigned.drain(first..).for_each(|it| component[it as usize] = components);
                    components += 1;
                }
                earliest
            }
        };
        if let Some((_, _, earliest)) = path.last_mut() {
            *earliest = reached.min(*earliest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_share_a_component_when_they_reach_each_other() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..200 {
            const N: usize = 8;
            let arcs: [[bool; N]; N] = [(); N].map(|()| [(); N].map(|()| random.u8(..6) == 0));
            let mut reaches = arcs;
            for via in 0..N {
                reaches[via][via] = true;
                for (a, b) in (0..N * N).map(|pair| (pair / N, pair % N)) {
                    reaches[a][b] |= reaches[a][via] && reaches[via][b];
                }
            }
            let successors = |a: u32| (0..N as u32).filter(move |&b| arcs[a as usize][b as usize]);
            let component = components(N, successors);
            for (a, b) in (0..N * N).map(|pair| (pair / N, pair % N)) {
                assert_eq!(component[a] == component[b], reaches[a][b] && reaches[b][a]);
                assert!(!reaches[a][b] || component[a] >= component[b]);
            }
        }
    }
}
