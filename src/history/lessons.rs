//! What the search has learnt from its dead ends.

use std::ops::Range;

use super::record::{NOBODY, OperationId};

/// That one store reaches memory before another to the same location.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StoreChoice {
    pub first: OperationId,
    pub second: OperationId,
}

pub(super) type LessonId = u32;

/// Choices that no valid order makes all of. A lesson of one choice is a forced order.
#[derive(Default)]
pub(super) struct Lesson {
    pub choices: Vec<StoreChoice>,
    /// It follows from these operations, the stores whose values they saw, and `premises`.
    pub operations: Vec<OperationId>,
    pub premises: Vec<LessonId>,
}

/// Where a lesson's parts start.
#[derive(Clone, Copy, Default)]
struct Starts {
    choices: usize,
    operations: usize,
    premises: usize,
}

pub(super) struct LessonBook {
    /// All lessons, end to end.
    all: Lesson,
    /// One more than there are lessons.
    starts: Vec<Starts>,
    /// For each store, a list through `mentions` of the lessons in which it is a `first`.
    first_mention: Vec<u32>,
    mentions: Vec<(LessonId, u32)>,
}

impl LessonBook {
    pub fn new(operations: usize) -> Self {
        let (all, mentions) = Default::default();
        let (starts, first_mention) = (vec![Starts::default()], vec![NOBODY; operations]);
        LessonBook { all, starts, first_mention, mentions }
    }

    /// The lesson's choices are sorted.
    pub fn add(&mut self, lesson: &Lesson) {
        let id = self.starts.len() as LessonId - 1;
        for choices in lesson.choices.chunk_by(|a, b| a.first == b.first) {
            let first = &mut self.first_mention[choices[0].first as usize];
            let next = std::mem::replace(first, self.mentions.len() as u32);
            self.mentions.push((id, next));
        }
        let Lesson { choices, operations, premises } = &mut self.all;
        choices.extend(&lesson.choices);
        operations.extend(&lesson.operations);
        premises.extend(&lesson.premises);
        self.starts.push(Starts {
            choices: choices.len(),
            operations: operations.len(),
            premises: premises.len(),
        });
    }

    fn part(&self, id: LessonId, start: fn(&Starts) -> usize) -> Range<usize> {
        start(&self.starts[id as usize])..start(&self.starts[id as usize + 1])
    }

    pub fn choices(&self, id: LessonId) -> &[StoreChoice] {
        &self.all.choices[self.part(id, |it| it.choices)]
    }

    /// The lessons that may keep `store` from going next, newest first.
    pub fn about(&self, store: OperationId) -> impl Iterator<Item = LessonId> {
        let mention = |at: u32| self.mentions.get(at as usize);
        let first = mention(self.first_mention[store as usize]);
        std::iter::successors(first, move |it| mention(it.1)).map(|it| it.0)
    }

    /// The operations of `lesson` and of all that it rests on.
    pub fn grounds(&self, lesson: Lesson) -> Vec<OperationId> {
        let Lesson { mut operations, mut premises, .. } = lesson;
        let mut is_used = vec![false; self.starts.len()];
        while let Some(id) = premises.pop() {
            if !std::mem::replace(&mut is_used[id as usize], true) {
                operations.extend(&self.all.operations[self.part(id, |it| it.operations)]);
                premises.extend(&self.all.premises[self.part(id, |it| it.premises)]);
            }
        }
        operations
    }

    pub fn bytes(&self) -> usize {
        let Lesson { choices, operations, premises } = &self.all;
        let ids = operations.len() + premises.len() + self.first_mention.len();
        4 * ids + 8 * (choices.len() + self.mentions.len()) + size_of_val(&self.starts[..])
    }
}
