//! A thread as an automaton, built on demand: nodes are actions, and edges are the values read.
//! A thread's next action depends only on its own state, so the engines need run each
//! instruction only once for each such state.

use std::ops::Range;

use hashbrown::HashTable;
use rustc_hash::FxHashMap;

use super::stepper::{Fault, Local, Progress, Wanted};
use super::{Cutoff, Program};
use crate::execution::{Kind, Op, Proc};
use crate::isa::Cpu;
use crate::machine::Rules;

/// A loop that never touches shared memory yields after this many instructions.
const QUIET_RUN: u64 = 4096;
/// A thread may compute privately for this many instructions in all.
const MAX_QUIET_INSTRUCTIONS: u64 = 1 << 26;

pub(crate) type NodeId = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Ready to do this. The value is a store's.
    Perform(Op, u128),
    /// In a long loop that no other thread can see. Its one edge is labelled 0.
    Compute,
    Finished,
    Stuck(Cutoff),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    /// What the action wrote.
    pub written: u128,
    pub to: NodeId,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub action: Action,
    /// The index of the instruction that the action belongs to.
    pub instruction: usize,
    /// The lowest instruction that the thread may yet run.
    pub lowest_reachable: usize,
    /// The indices of the [`super::Locations`] that the action accesses.
    pub locations: Range<usize>,
    /// Whether the action and the one before are parts of one access, which keep no order.
    pub is_later_part: bool,
    /// If the action is the first part of such a load, all of its parts.
    pub parts: Box<[Op]>,
    /// Its edges for the smallest values, which are all that most nodes have, in [`Automaton::edges`].
    small_edges: [u32; 8],
}

#[derive(Clone)]
pub(crate) struct Automaton<'a> {
    program: &'a Program,
    proc: Proc,
    rules: Option<Rules>,
    nodes: Vec<Node>,
    locals: Vec<Local>,
    by_local: HashTable<NodeId>,
    edges: Vec<Edge>,
    more_edges: FxHashMap<(NodeId, u128), Edge>,
    quiet_instructions: u64,
    /// Whether some vendor promises less than Ex86 of an action that has come up.
    pub may_depend_on_vendor: bool,
}

impl<'a> Automaton<'a> {
    pub const START: NodeId = 0;

    /// Actions are as `rules` sees them, without those that do nothing there. With no rules, they
    /// are all kept as they are.
    pub fn new(program: &'a Program, proc: Proc, rules: Option<Rules>) -> Self {
        debug_assert!(rules.and_then(Rules::vendor).is_none_or(|it| Some(it) == program.vendor));
        let expected = 4 * program.threads[proc].code.len().min(16) + 2;
        let mut automaton = Automaton {
            program,
            proc,
            rules,
            nodes: Vec::with_capacity(expected),
            locals: Vec::with_capacity(expected),
            by_local: HashTable::with_capacity(expected),
            edges: Vec::with_capacity(expected),
            more_edges: FxHashMap::default(),
            quiet_instructions: 0,
            may_depend_on_vendor: false,
        };
        automaton.locals.push(Local::new(&program.threads[proc]));
        automaton.run();
        automaton
    }

    /// One for each thread of `program`.
    pub fn of_threads(program: &'a Program, rules: Option<Rules>) -> Vec<Self> {
        (0..program.threads.len()).map(|proc| Automaton::new(program, proc, rules)).collect()
    }

    #[inline]
    pub fn node(&self, node: NodeId) -> &Node {
        &self.nodes[node as usize]
    }

    /// The registers before the node's instruction.
    #[inline]
    pub fn cpu(&self, node: NodeId) -> &Cpu {
        &self.locals[node as usize].cpu
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// Roughly the memory held.
    pub fn bytes(&self) -> usize {
        self.nodes.capacity() * (size_of::<Node>() + size_of::<Local>())
            + self.edges.capacity() * size_of::<Edge>()
            + self.more_edges.capacity() * size_of::<((NodeId, u128), Edge)>()
    }

    /// Performs the node's action, given the value that it reads, or 0.
    #[inline(always)]
    pub fn follow(&mut self, node: NodeId, read: u128) -> Edge {
        let known =
            match usize::try_from(read).ok().and_then(|it| self.node(node).small_edges.get(it)) {
                Some(&index) => self.edges.get(index as usize),
                None => self.more_edges.get(&(node, read)),
            };
        match known {
            Some(&edge) => edge,
            None => self.add_edge(node, read),
        }
    }

    #[inline(never)]
    fn add_edge(&mut self, node: NodeId, read: u128) -> Edge {
        self.locals.extend_from_within(node as usize..=node as usize);
        let mut written = 0;
        if let Action::Perform(op, value) = self.node(node).action {
            let local = &mut self.locals[self.nodes.len()];
            local.answer(read);
            written = value;
            if op.kind == Kind::Update
                && let Progress::Completed(actions) = local.step(self.program, self.proc)
            {
                written = actions.last().map_or(0, |update| update.written);
            }
        }
        let edge = Edge { written, to: self.run() };
        let small_edges = &mut self.nodes[node as usize].small_edges;
        match usize::try_from(read).ok().and_then(|it| small_edges.get_mut(it)) {
            Some(index) => {
                *index = self.edges.len() as u32;
                self.edges.push(edge);
            }
            None => drop(self.more_edges.insert((node, read), edge)),
        }
        edge
    }

    /// Runs the one local state that has no node yet up to its next action. It is too large to move about.
    fn run(&mut self) -> NodeId {
        let (mut quiet, mut is_later_part) = (0, false);
        let action = loop {
            let local = &mut self.locals[self.nodes.len()];
            let at = local.instruction();
            match local.step(self.program, self.proc) {
                Progress::Wants(wanted) => {
                    self.may_depend_on_vendor |= wanted.may_depend_on_vendor();
                    if let Some(op) = self.view(wanted.op) {
                        is_later_part = wanted.is_later_part && self.program.vendor.is_some();
                        break Action::Perform(op, wanted.value);
                    }
                    self.locals[self.nodes.len()].answer(0);
                }
                Progress::Completed(_) if quiet < QUIET_RUN || local.instruction() > at => {
                    quiet += 1
                }
                Progress::Completed(_) => {
                    self.quiet_instructions += quiet;
                    let endless = self.quiet_instructions > MAX_QUIET_INSTRUCTIONS;
                    break if endless {
                        Action::Stuck(Cutoff::Computation(self.proc))
                    } else {
                        Action::Compute
                    };
                }
                Progress::Finished => break Action::Finished,
                Progress::Fault(fault) => break self.stuck(at, fault),
            }
        };
        self.intern(action, is_later_part)
    }

    fn view(&self, op: Op) -> Option<Op> {
        self.rules.map_or(Some(op), |rules| rules.view(op))
    }

    /// The parts of the load that begins with `first`, if it has several. Their addresses do not
    /// depend on what they read.
    fn parts(&self, local: &Local, first: Op) -> Box<[Op]> {
        let (mut local, mut parts) = (local.clone(), vec![first]);
        local.answer(0);
        while let Progress::Wants(Wanted { op, is_later_part: true, .. }) =
            local.step(self.program, self.proc)
        {
            parts.extend(self.view(op));
            local.answer(0);
        }
        if parts.len() > 1 { parts.into() } else { Box::default() }
    }

    fn stuck(&self, instruction: usize, fault: Fault) -> Action {
        Action::Stuck(Cutoff::Fault { proc: self.proc, instruction, fault })
    }

    fn intern(&mut self, action: Action, is_later_part: bool) -> NodeId {
        let local = &self.locals[self.nodes.len()];
        let hash = local.quick_hash();
        // A loop's head may be both a `Compute` node and the node of an action.
        let same =
            |&id: &NodeId| self.locals[id as usize] == *local && self.node(id).action == action;
        if let Some(&known) = self.by_local.find(hash, same) {
            self.locals.pop();
            return known;
        }
        let (id, instruction) = (self.nodes.len() as NodeId, local.instruction());
        let may_begin_parts = self.program.vendor.is_some() && !is_later_part;
        let parts = match action {
            Action::Perform(op, _) if may_begin_parts && op.kind == Kind::Read => {
                self.parts(local, op)
            }
            _ => Box::default(),
        };
        self.nodes.push(Node {
            is_later_part,
            parts,
            action,
            instruction,
            lowest_reachable: match action {
                Action::Finished | Action::Stuck(_) => usize::MAX,
                _ => self.program.threads[self.proc].lowest_reachable[instruction],
            },
            locations: match action {
                Action::Perform(op, _) => self.program.locations.within(op.bytes()),
                _ => 0..0,
            },
            small_edges: [u32::MAX; 8],
        });
        self.by_local.insert_unique(hash, id, |&id| self.locals[id as usize].quick_hash());
        id
    }
}
