//! Growing the automaton by one step.

use std::sync::{Arc, OnceLock};

use super::Interruption;
use super::automaton::{
    Automaton, Core, CoreId, Life, Move, Node, NodeId, Transition, TransitionId,
};
use super::footprint::{Cell, Footprint, Uses};
use super::waits;
use super::world::World;
use crate::execution::Op;
use crate::process::{
    Buffer, End, Fingerprinter, Mode, Outcome, Piece, Process, Thread, Touch, bits,
};

/// The budget is consulted about once in this many instructions.
const INSTRUCTIONS_A_CHECK: u64 = 1 << 16;

/// A step that writes more cells than this is filling memory, and its cells are not worth watching.
const FEW_OUTPUTS: usize = 64;

/// The core that a step leads to.
struct Arrival {
    core: CoreId,
    undoes_round: bool,
    skips_counts: bool,
}

impl Arrival {
    fn at(core: CoreId) -> Self {
        Arrival { core, undoes_round: false, skips_counts: false }
    }
}

impl Automaton {
    pub fn start(&mut self, thread: Thread) -> NodeId {
        let core = self.intern_core(thread, None);
        self.intern_node(core, Life::Running, Buffer::default())
    }

    pub fn emulate(
        &mut self,
        from: NodeId,
        what: Move,
        world: &mut World,
    ) -> Result<TransitionId, Interruption> {
        if self.lessons.void_memo {
            return Err(Interruption::Relearn);
        }
        let (node, action) = (self.node(from), self.action(from, what));
        let start = (self.core(node.core).thread.clone(), node.buffer.clone());
        let cells = &self.cells;
        let changed = |word| cells.find(word).and_then(|cell| world.known_value(cell));
        let outcome = self.process.step(start, &action, &changed, Mode::Search);
        if outcome.end == End::Relearn {
            (self.lessons.outdate_memo, self.lessons.void_memo) = (true, true);
            return Err(Interruption::Relearn);
        }

        let before = self.instructions / INSTRUCTIONS_A_CHECK;
        self.instructions += outcome.notes.instructions + 64;
        let inputs: Vec<_> = outcome.inputs.iter().map(|&input| self.input(input)).collect();
        let transition = self.describe(from, what, outcome, world);
        world.catch_up(&self.cells);
        self.memo.remember(transition, &inputs, world);
        if self.instructions / INSTRUCTIONS_A_CHECK != before {
            self.spend(0)?;
        }
        Ok(self.memo.transitions.len() as TransitionId - 1)
    }

    fn cell(&mut self, word: u64) -> Cell {
        self.cells.intern(word, &self.process)
    }

    fn input(&mut self, (piece, value): (Piece, u64)) -> (Cell, u8, u64) {
        if self.process.survives_crash(piece.word) {
            self.survivors_read.insert(piece.word);
        }
        (self.cell(piece.word), piece.bytes, value)
    }

    fn describe(
        &mut self,
        from: NodeId,
        what: Move,
        mut outcome: Outcome,
        world: &World,
    ) -> Transition {
        let touches: Vec<_> =
            outcome.touches.iter().map(|it| (self.cell(it.piece.word), *it)).collect();
        let uses = |(cell, touch): &(Cell, Touch)| (*cell, Uses::of(touch));
        let mut footprint: Footprint = touches.iter().map(uses).collect();
        let quiet_touches: Box<[_]> = touches.into_iter().filter(|(_, it)| it.quiet).collect();
        let output =
            |&(piece, value): &(Piece, u64)| (self.cell(piece.word), bits(piece.bytes), value);
        let outputs: Box<[_]> = outcome.outputs.iter().map(output).collect();
        let is_telling = !outcome.notes.trusted_runtime && outputs.len() <= FEW_OUTPUTS;
        for &(cell, bits, value) in outputs.iter().filter(|_| is_telling) {
            self.dead_cells.note_write(cell, value & bits);
        }
        let persistence =
            outcome.outputs.iter().find(|it| it.0.word == Process::persistence_word());
        let persistence = persistence.map(|&(_, name)| name);

        let node = self.node(from);
        let thread = self.core(node.core).thread.id();
        let is_idle = waits::is_idle(&outcome, &node.buffer);
        let (end, notes) = (outcome.end.clone(), outcome.notes);
        let stopped_at =
            matches!(end, End::Unsupported(_)).then(|| outcome.thread.position().into());
        let child = outcome.child.take().map(|child| (child.id(), self.start(child)));

        let (to, arrival, is_weak_store) = if let Move::Drain(index) = what {
            let Node { core, life, buffer, .. } = self.node(from);
            let (core, op) = (*core, buffer.entries()[usize::from(index)].op);
            (self.intern_node(core, *life, outcome.buffer), Arrival::at(core), is_weak(op))
        } else {
            let (to, arrival) = self.arrive(from, what, outcome, world);
            self.note_future(from, to, child.map(|(_, node)| node), &footprint);
            (to, arrival, false)
        };
        if from == to && outputs.is_empty() {
            // Trust lets two steps be taken in either order. It does not let one go on sleeping.
            footprint =
                footprint.uses().iter().map(|&(cell, uses)| (cell, uses.distrusted())).collect();
        }
        let Arrival { undoes_round, skips_counts, .. } = arrival;
        let quiet = quiet_touches.iter().map(uses).collect();
        Transition {
            thread,
            from,
            to,
            what,
            child,
            outputs,
            footprint,
            quiet,
            quiet_touches,
            end,
            stopped_at,
            notes,
            is_idle,
            undoes_round,
            skips_counts,
            is_weak_store,
            is_solitary: OnceLock::new(),
            persistence,
        }
    }

    /// Finds the node that a run leads to, and tells the sites about it.
    fn arrive(
        &mut self,
        from: NodeId,
        what: Move,
        mut outcome: Outcome,
        world: &World,
    ) -> (NodeId, Arrival) {
        let Node { core, site, ref buffer, .. } = *self.node(from);
        let is_idle = waits::is_idle(&outcome, buffer);
        let life = match outcome.end {
            End::ThreadExited => Life::Exited,
            End::ProcessExited | End::Fault(_) | End::Unsupported(_) => Life::Halted,
            _ => Life::Running,
        };
        let (usage, buffer) =
            (std::mem::take(&mut outcome.usage), std::mem::take(&mut outcome.buffer));
        let arrival = match life {
            Life::Running if is_idle && what == Move::Run(0) => {
                self.after_idle_step(core, outcome, world)
            }
            Life::Running => Arrival::at(self.intern_core(outcome.thread, None)),
            _ => Arrival::at(core),
        };
        let to = self.intern_node(arrival.core, life, buffer);
        self.sites.add_step(site, (life == Life::Running).then_some(self.node(to).site), &usage);
        (to, arrival)
    }

    /// A store is part of the future from before it is issued.
    fn note_future(&mut self, from: NodeId, to: NodeId, child: Option<NodeId>, own: &Footprint) {
        let node = |id: NodeId| &self.memo.nodes[id as usize];
        let issued = node(to).entries.iter().skip(node(from).entries.len());
        let uses = own.uses().iter().chain(issued.flat_map(|(effect, _)| effect.uses()));
        let next = [to].into_iter().chain(child).map(node).filter(|it| it.life == Life::Running);
        let thread = self.core(node(from).core).thread.id();
        self.futures.add_step(thread, node(from).site, uses.copied(), next.map(|node| node.site));
    }

    /// Keeps track of the round of a wait, and undoes it if it ends with only its counters changed.
    fn after_idle_step(&mut self, from: CoreId, outcome: Outcome, world: &World) -> Arrival {
        let Outcome { thread, notes, .. } = outcome;
        let (core, site) = (&self.memo.cores[from as usize], self.sites.of(&thread));
        if notes.instructions == 0 && thread.differences(&core.thread, None).is_some() {
            return Arrival::at(from);
        }
        let start = core.round_start.unwrap_or(from);
        let head = self.core(start);
        let Some(wait) = &self.sites[head.site].waiting.wait else {
            if notes.paused || thread.has_jumped_back_from(&core.thread) {
                self.look_for_wait(&thread, world);
            }
            return Arrival::at(self.intern_core(thread, None));
        };
        if site != head.site {
            let is_in_round = wait.body.contains(&thread.point());
            return Arrival::at(self.intern_core(thread, is_in_round.then_some(start)));
        }
        match thread.differences(&head.thread, self.sites[site].kept.as_ref()) {
            Some(changes) if changes.iter().all(|(slot, _)| wait.counters.get(slot) != 0) => {
                Arrival { core: start, undoes_round: true, skips_counts: !changes.is_empty() }
            }
            _ => Arrival::at(self.intern_core(thread, None)),
        }
    }

    fn look_for_wait(&mut self, thread: &Thread, world: &World) {
        let site = self.sites.of(thread);
        if !self.reductions.waits || !self.sites[site].waiting.suspect() {
            return;
        }
        let (cells, sharing) = (&self.cells, self.process.sharing.clone());
        let changed = |word| cells.find(word).and_then(|cell| world.known_value(cell));
        if let Some(wait) = waits::investigate(&mut self.process, thread, &changed) {
            self.sites[site].waiting.learned = Some(Arc::new(wait));
            self.lessons.outdate_memo = true;
        }
        // Whatever those steps guessed or withdrew is left for real steps to find.
        self.process.sharing = sharing;
    }

    fn intern_core(&mut self, thread: Thread, round_start: Option<CoreId>) -> CoreId {
        let site = self.sites.of(&thread);
        let round = round_start.map_or(0, |start| self.core(start).fingerprint.rotate_left(1));
        let fingerprint = thread.fingerprint(self.sites[site].kept.as_ref()) ^ round;
        let memo = &mut self.memo;
        *memo.core_ids.entry(fingerprint).or_insert_with(|| {
            memo.bytes += thread.bytes() + 160;
            memo.cores.push(Core { thread, site, round_start, fingerprint });
            memo.cores.len() as CoreId - 1
        })
    }

    fn intern_node(&mut self, core: CoreId, life: Life, buffer: Buffer) -> NodeId {
        let Core { ref thread, site, round_start, fingerprint } = *self.core(core);
        let private = if life == Life::Running { fingerprint } else { thread.id().into() };

        let fingerprint = Fingerprinter::of((private, life, &buffer));
        if let Some(&known) = self.memo.node_ids.get(&fingerprint) {
            return known;
        }
        let rules = self.process.setup.rules;
        let entries = buffer.entries().iter().enumerate();
        let entries: Box<[_]> = entries
            .map(|(index, it)| (self.effect(it.op), buffer.may_leave(rules, index)))
            .collect();
        let wait = self.sites[site].waiting.wait.as_ref().filter(|_| round_start.is_none());
        let may_finish_wait = wait.is_some_and(|wait| wait.gives_up_after.is_some());
        let (memo, known) = (&mut self.memo, Default::default());
        memo.bytes += size_of::<Node>() + 64 + 128 * entries.len();
        memo.node_ids.insert(fingerprint, memo.nodes.len() as NodeId);
        memo.nodes.push(Node {
            core,
            site,
            life,
            buffer,
            entries,
            may_finish_wait,
            fingerprint,
            known,
        });
        memo.nodes.len() as NodeId - 1
    }

    /// What a buffered entry will write when it leaves.
    fn effect(&mut self, op: Op) -> Footprint {
        let setup = &self.process.setup;
        let persists = setup.may_crash && (!op.writes() || setup.is_persistent(op.address));
        let stored = Piece::split(op.address, op.size).filter(|_| op.writes());
        let pieces = stored.chain(persists.then(|| Piece::whole(Process::persistence_word())));
        pieces.map(|piece| (self.cell(piece.word), Uses::new(piece.bytes, true, false))).collect()
    }
}

/// Whether the op is a store that is not kept in order with ordinary ones.
pub(super) fn is_weak(op: Op) -> bool {
    op.writes() && !op.is_cached_write()
}
