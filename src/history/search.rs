//! The search for a memory order that gives every load its value.
//!
//! Values are unique, so a store may reach memory only once every reader of the value that it
//! replaces is done. The search builds the order from the front: it wants the agenda's next
//! operation, then whatever that waits for, and so on. Only one kind of step can be wrong, which is
//! letting a store go before another to its location. If it was, some operations end up waiting for
//! each other. The choices behind those waits become a lesson, and the search goes back to the
//! latest of them. So it infers a forced order only where the agenda contradicts one.
//!
//! This is exact. Each wait holds in every valid order that makes the wait's choices, and nothing
//! can be first among operations that all wait for each other, so a lesson is true of every valid
//! order. A lesson without choices leaves none. And no lesson is learnt twice, so the search ends.

use super::agenda::agenda;
use super::lessons::{Lesson, LessonBook, LessonId, StoreChoice};
use super::links::Links;
use super::progress::OrderPrefix;
use super::record::{Deed, INITIAL, NOBODY, OperationId};
use crate::budget::{Budget, Exhausted};

pub(super) enum Decision {
    Order(Vec<OperationId>),
    /// Operations that, with the stores whose values they saw, already have no valid order.
    Conflict(Vec<OperationId>),
}

/// Why an operation cannot go next.
#[derive(Clone, Copy)]
enum Hindrance {
    /// This one precedes it in any order.
    Forced(OperationId),
    /// This one has yet to read the value that it would replace.
    Reader(OperationId),
    /// It would complete the lesson's choices, unless one of the stores that it would pass goes first.
    Lesson(LessonId),
}

/// What a location holds.
#[derive(Clone, Copy)]
struct Content {
    value: u32,
    /// The store that started the value's chain of updates, or [`NOBODY`] if the initial 0 did.
    origin: OperationId,
}

struct OrderSearch<'a> {
    links: &'a Links<'a>,
    progress: OrderPrefix<'a>,
    memory: Vec<Content>,
    /// For each location, a place in its value's list of readers before which all are done.
    unread: Vec<OperationId>,
    /// What each write of the order replaced.
    replaced: Vec<Content>,
    lessons: LessonBook,
    /// Operations of which each waits for the next.
    wanted: Vec<OperationId>,
    is_wanted: Vec<bool>,
    /// The work since the budget was last asked.
    steps: u64,
}

pub(super) fn decide(links: &Links, budget: &Budget) -> Result<Decision, Exhausted> {
    budget.spend(0, links.bytes())?;
    let agenda = match agenda(links) {
        Ok(agenda) => agenda,
        Err(cycle) => return Ok(Decision::Conflict(cycle)),
    };
    let mut search = OrderSearch::new(links);
    match search.learn_finals() {
        Ok(()) => search.run(&agenda, budget),
        Err(conflict) => Ok(Decision::Conflict(conflict.into())),
    }
}

impl<'a> OrderSearch<'a> {
    fn new(links: &'a Links<'a>) -> Self {
        let length = links.history.length() as usize;
        let values = (0..links.history.locations.len() as u32).map(|it| links.initial(it));
        OrderSearch {
            links,
            progress: OrderPrefix::new(links),
            memory: values.clone().map(|value| Content { value, origin: NOBODY }).collect(),
            unread: values.map(|value| links.first_reader(value)).collect(),
            replaced: Vec::new(),
            lessons: LessonBook::new(length),
            wanted: Vec::new(),
            is_wanted: vec![false; length],
            steps: 0,
        }
    }

    /// A final value's store follows each thread's last store to the location. The error is a
    /// store to a location that ends as 0.
    fn learn_finals(&mut self) -> Result<(), [OperationId; 2]> {
        let history = self.links.history;
        let mut finals = vec![(NOBODY, NOBODY); history.locations.len()];
        history.finals().for_each(|id| finals[history[id].location as usize].0 = id);
        for second in (0..history.length()).rev().filter(|&id| history[id].writes()) {
            let (id, last_thread) = &mut finals[history[second].location as usize];
            let thread = history[second].thread;
            if *id == NOBODY || std::mem::replace(last_thread, thread) == thread {
                continue;
            }
            match history[*id].source {
                INITIAL => return Err([second, *id]),
                first if first == second || first == NOBODY => {}
                first => self.lessons.add(&Lesson {
                    choices: vec![StoreChoice { first, second }],
                    operations: vec![*id, second],
                    premises: Vec::new(),
                }),
            }
        }
        Ok(())
    }

    fn run(mut self, agenda: &[OperationId], budget: &Budget) -> Result<Decision, Exhausted> {
        // For each operation of the order, how much of the agenda was done before it.
        let (mut done, mut done_before) = (0, Vec::with_capacity(agenda.len()));
        while let Some(&goal) = agenda.get(done as usize) {
            self.steps += 1;
            if self.steps >= 16 * Budget::STRIDE {
                let bytes = self.links.bytes() + self.lessons.bytes() + 21 * agenda.len();
                budget.spend(std::mem::take(&mut self.steps), bytes)?;
            }
            if self.progress.is_done(goal) {
                done += 1;
                continue;
            }
            match self.ready_for(goal) {
                Ok(id) => {
                    self.perform(id);
                    done_before.push(done);
                }
                Err(lesson) => {
                    let places = lesson.choices.iter().map(|it| self.progress.place(it.first));
                    let Some(latest) = places.max().map(|place| place as usize) else {
                        return Ok(Decision::Conflict(self.lessons.grounds(lesson)));
                    };
                    self.lessons.add(&lesson);
                    self.go_back_to(latest);
                    done = done_before[latest];
                    done_before.truncate(latest);
                }
            }
        }
        Ok(Decision::Order(self.progress.order))
    }

    /// An operation that can go next and brings `goal` nearer, or else the lesson of a dead end.
    fn ready_for(&mut self, goal: OperationId) -> Result<OperationId, Lesson> {
        let mut id = self.wanted.pop().unwrap_or(goal);
        while let Some(wait) = self.wait(id) {
            self.is_wanted[id as usize] = true;
            self.wanted.push(id);
            id = self.waited_for(id, wait).next().expect("a wait is for some operation");
            if self.is_wanted[id as usize] {
                self.forget_wanted();
                let outcome = self.untangle(id);
                self.forget_wanted();
                return outcome;
            }
        }
        self.is_wanted[id as usize] = false;
        Ok(id)
    }

    fn forget_wanted(&mut self) {
        self.steps += self.wanted.len() as u64;
        self.wanted.drain(..).for_each(|id| self.is_wanted[id as usize] = false);
    }

    /// Follows every wait from `start`, since a lesson may offer more than one way out.
    fn untangle(&mut self, start: OperationId) -> Result<OperationId, Lesson> {
        let mut lesson = Lesson::default();
        let mut pending = vec![start];
        while let Some(id) = pending.pop() {
            if std::mem::replace(&mut self.is_wanted[id as usize], true) {
                continue;
            }
            self.wanted.push(id);
            let Some(wait) = self.wait(id) else { return Ok(id) };
            pending.extend(self.waited_for(id, wait));
            match wait {
                Hindrance::Forced(_) => {}
                Hindrance::Reader(_) => {
                    let operation = &self.links.history[id];
                    let first = self.memory[operation.location as usize].origin;
                    // An update replaces its source, and all stores follow the initial value.
                    if operation.source == NOBODY && first != NOBODY {
                        lesson.choices.push(StoreChoice { first, second: id });
                    }
                }
                Hindrance::Lesson(premise) => {
                    let choices = self.lessons.choices(premise).iter();
                    lesson.choices.extend(choices.filter(|it| it.first != id));
                    lesson.premises.push(premise);
                }
            }
        }
        lesson.choices.sort_unstable();
        lesson.choices.dedup();
        lesson.operations.clone_from(&self.wanted);
        Err(lesson)
    }

    /// Prefers a wait that rests on few choices, as that makes for a stronger lesson.
    #[inline]
    fn wait(&mut self, id: OperationId) -> Option<Hindrance> {
        if let Some(missing) = self.progress.missing(id) {
            return Some(Hindrance::Forced(missing));
        }
        let OrderSearch { links, progress, lessons, unread, steps, .. } = self;
        let operation = &links.history[id];
        if !operation.writes() {
            return None;
        }
        let is_made = |&StoreChoice { first, second }: &StoreChoice| match first == id {
            true => !progress.is_done(second),
            false => progress.place(first) < progress.place(second),
        };
        let mentions = lessons.about(id).inspect(|_| *steps += 1);
        let lesson = mentions
            .filter(|&it| lessons.choices(it).iter().all(is_made))
            .min_by_key(|&it| lessons.choices(it).len());
        if let Some(lesson) = lesson.filter(|&it| lessons.choices(it).len() == 1) {
            return Some(Hindrance::Lesson(lesson));
        }
        let unread = &mut unread[operation.location as usize];
        *unread = links.readers_from(*unread).find(|&it| !progress.is_done(it)).unwrap_or(NOBODY);
        let reader = links.readers_from(*unread).find(|&it| it != id && !progress.is_done(it));
        reader.map(Hindrance::Reader).or(lesson.map(Hindrance::Lesson))
    }

    /// One of these must go before `id`.
    fn waited_for(&self, id: OperationId, wait: Hindrance) -> impl Iterator<Item = OperationId> {
        let (only, choices) = match wait {
            Hindrance::Forced(other) | Hindrance::Reader(other) => (Some(other), &[][..]),
            Hindrance::Lesson(lesson) => (None, self.lessons.choices(lesson)),
        };
        only.into_iter().chain(choices.iter().filter(move |it| it.first == id).map(|it| it.second))
    }

    fn perform(&mut self, id: OperationId) {
        self.progress.push(id);
        let operation = &self.links.history[id];
        if operation.writes() {
            let location = operation.location as usize;
            let old = self.memory[location];
            let origin = if operation.source == NOBODY { id } else { old.origin };
            self.replaced.push(old);
            self.memory[location] = Content { value: id, origin };
            self.unread[location] = self.links.first_reader(id);
        }
    }

    fn go_back_to(&mut self, length: usize) {
        while self.progress.order.len() > length
            && let Some(id) = self.progress.pop()
        {
            let operation = &self.links.history[id];
            let location = operation.location as usize;
            if operation.writes() {
                self.memory[location] = self.replaced.pop().expect("each write replaced a value");
            }
            if operation.deed != Deed::Fence {
                self.unread[location] = self.links.first_reader(self.memory[location].value);
            }
        }
    }
}
