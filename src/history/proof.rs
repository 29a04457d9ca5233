//! The shortest argument that a small history is invalid: TSOtool's two rules, applied until the
//! orders that they force make a cycle.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::links::{Consistency, Links};
use super::record::{Deed, History, INITIAL, OperationId};
use crate::budget::Budget;

/// Why one operation takes effect before another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ground {
    ProgramOrder,
    /// The second saw the first's value.
    ReadsFrom,
    /// The second is a later load of the same thread and location, which saw another value.
    LeftBuffer,
    /// The first saw a value that the second replaces: the initial one, or that of a store from
    /// which `because` leads to the second.
    SawOlder,
    /// `because` leads from the first, a store, to a reader of the second.
    Overwritten,
    /// This final value is the second's. If it is 0, then the second is the first.
    Final(OperationId),
    /// Nothing forces it, but the other way round also leads to a cycle.
    Supposed,
}

#[derive(Debug)]
pub(crate) struct Precedence {
    pub first: OperationId,
    pub second: OperationId,
    pub ground: Ground,
    pub because: Vec<Rc<Precedence>>,
    /// Roughly how many operations it takes to show this.
    cost: u32,
}

type Argument = Vec<Rc<Precedence>>;

impl Precedence {
    /// The steps of `path` and all that they rest on, each once.
    pub fn all(path: &[Rc<Precedence>]) -> Vec<&Precedence> {
        let (mut all, mut seen) = (Vec::new(), FxHashSet::default());
        let mut pending: Vec<_> = path.iter().collect();
        while let Some(step) = pending.pop() {
            if seen.insert(Rc::as_ptr(step)) {
                all.push(&**step);
                pending.extend(&step.because);
            }
        }
        all
    }
}

/// The cheapest paths from one store. The store's own entry is for a cycle.
struct Paths {
    start: OperationId,
    costs: Vec<u32>,
    last_steps: Vec<Option<Rc<Precedence>>>,
}

impl Paths {
    fn to(&self, end: OperationId) -> Argument {
        let step = |id: OperationId| self.last_steps[id as usize].clone();
        let before = |it: &Rc<Precedence>| step(it.first).filter(|_| it.first != self.start);
        let mut path: Argument = std::iter::successors(step(end), before).collect();
        path.reverse();
        path
    }
}

pub(super) struct Prover<'a> {
    history: &'a History,
    /// The steps that leave each operation.
    steps: Vec<Argument>,
    /// Where in `steps` each pair is.
    places: FxHashMap<(OperationId, OperationId), usize>,
    /// The loads, stores and updates of each location.
    accesses: Vec<Vec<OperationId>>,
    /// Only what costs less is worth knowing.
    bound: u32,
    cycle: Option<Argument>,
}

impl<'a> Prover<'a> {
    /// Its work is cubic in the number of operations.
    pub const MAX_OPERATIONS: usize = 700;

    pub fn new(history: &'a History, model: Consistency, bound: u32) -> Self {
        let mut accesses = vec![Vec::new(); history.locations.len()];
        for id in (0..history.length()).filter(|&id| history[id].deed != Deed::Fence) {
            accesses[history[id].location as usize].push(id);
        }
        let (steps, places) = (vec![Vec::new(); history.length() as usize], FxHashMap::default());
        let mut prover = Prover { history, steps, places, accesses, bound, cycle: None };
        let links = Links::of(history, model);
        history.ids().for_each(|id| prover.add_evident(&links, id));
        prover
    }

    fn writes_beside(&self, id: OperationId) -> Vec<OperationId> {
        let accesses = self.accesses[self.history[id].location as usize].iter().copied();
        accesses.filter(|&other| other != id && self.history[other].writes()).collect()
    }

    fn add_evident(&mut self, links: &Links, id: OperationId) {
        let (history, operation) = (self.history, self.history[id]);
        let mut evident = Vec::new();
        if operation.deed == Deed::Final {
            for store in self.writes_beside(id).into_iter().filter(|&it| it != operation.source) {
                evident.push((store, operation.writer().unwrap_or(store), Ground::Final(id), 2));
            }
        } else {
            let later = id + 1..history.threads[operation.thread as usize].1.end;
            let kept = later.filter(|&it| links.model.keeps(operation.deed, history[it].deed));
            evident.extend(kept.map(|later| (id, later, Ground::ProgramOrder, 1)));
            let [own, source] = links.awaited(id).map(|it| Some(it).filter(|&it| it < INITIAL));
            evident.extend(own.map(|own| (own, id, Ground::LeftBuffer, 1)));
            let is_own = |it: OperationId| it < id && history[it].thread == operation.thread;
            evident
                .extend(source.filter(|&it| !is_own(it)).map(|it| (it, id, Ground::ReadsFrom, 1)));
            if operation.source == INITIAL {
                let stores = self.writes_beside(id).into_iter();
                evident.extend(stores.map(|store| (id, store, Ground::SawOlder, 1)));
            }
        }
        for (first, second, ground, cost) in evident {
            self.add((first, second), ground, cost, Vec::new);
        }
    }

    /// Whether that is news.
    fn add(
        &mut self,
        (first, second): (OperationId, OperationId),
        ground: Ground,
        cost: u32,
        because: impl FnOnce() -> Argument,
    ) -> bool {
        let steps = &mut self.steps[first as usize];
        let place = self.places.get(&(first, second)).copied();
        if cost >= place.map_or(self.bound, |at| steps[at].cost) {
            return false;
        }
        let step = Rc::new(Precedence { first, second, ground, because: because(), cost });
        match place {
            Some(at) => steps[at] = step,
            None => {
                self.places.insert((first, second), steps.len());
                steps.push(step);
            }
        }
        true
    }

    /// Dijkstra's algorithm.
    fn paths_from(&self, start: OperationId) -> Paths {
        let length = self.steps.len();
        let (mut costs, mut last_steps) = (vec![self.bound; length], vec![None; length]);
        let mut queue = BinaryHeap::from([Reverse((0u32, start))]);
        while let Some(Reverse((cost, id))) = queue.pop() {
            if cost > 0 && (id == start || cost > costs[id as usize]) {
                continue;
            }
            for step in &self.steps[id as usize] {
                let (cost, next) = (cost.saturating_add(step.cost), step.second as usize);
                if cost < costs[next] {
                    (costs[next], last_steps[next]) = (cost, Some(step.clone()));
                    queue.push(Reverse((cost, step.second)));
                }
            }
        }
        Paths { start, costs, last_steps }
    }

    /// Applies the rules to what `store` precedes, and says whether that was news.
    fn infer_from(&mut self, store: OperationId) -> bool {
        let (history, paths) = (self.history, self.paths_from(store));
        if paths.costs[store as usize] < self.bound {
            (self.bound, self.cycle) = (paths.costs[store as usize], Some(paths.to(store)));
        }
        let accesses = self.accesses[history[store].location as usize].clone();
        let readers: Vec<_> = accesses.iter().filter(|&&it| history[it].source == store).collect();
        let mut is_news = false;
        for &later in accesses.iter().filter(|&&it| it != store) {
            let cost = paths.costs[later as usize].saturating_add(1);
            let because = || paths.to(later);
            if let Some(source) = history[later].writer().filter(|&it| it != store) {
                is_news |= self.add((store, source), Ground::Overwritten, cost, because);
            }
            for &&reader in readers.iter().filter(|&&&it| it != later && history[later].writes()) {
                is_news |= self.add((reader, later), Ground::SawOlder, cost, because);
            }
        }
        is_news
    }

    fn stores(&self) -> impl Iterator<Item = OperationId> + use<'a> {
        let history = self.history;
        (0..history.length()).filter(|&id| history[id].writes())
    }

    /// The cheapest cycle of forced orders that is found within the budget.
    pub fn forced_cycle(&mut self, budget: &Budget) -> Option<Argument> {
        loop {
            let stores = self.stores().take_while(|_| budget.spend(0, 0).is_ok());
            if !stores.fold(false, |is_news, store| self.infer_from(store) | is_news) {
                return self.cycle.take();
            }
        }
    }

    /// As [`Prover::forced_cycle`], but while there is none it supposes orders between stores.
    pub fn some_cycle(&mut self, budget: &Budget) -> Option<Argument> {
        loop {
            if let Some(cycle) = self.forced_cycle(budget) {
                return Some(cycle);
            }
            budget.spend(0, 0).ok()?;
            let paths: FxHashMap<_, _> =
                self.stores().map(|it| (it, self.paths_from(it))).collect();
            let precedes = |a, b: OperationId| paths[&a].costs[b as usize] < self.bound;
            let open = self.stores().find_map(|first| {
                let mut others = self.writes_beside(first).into_iter();
                Some((first, others.find(|&it| !precedes(first, it) && !precedes(it, first))?))
            })?;
            self.add(open, Ground::Supposed, 1, Vec::new);
        }
    }
}
