//! A run from top to bottom, with a bar for as long as each store waits.

use super::canvas::{Canvas, FAINT, Font, cut, cut_to};
use super::geometry::{Curve, Rect, at};
use crate::analysis::Move;
use crate::render::narration::Narration;

const ROW: f64 = 26.0;
const GAP: f64 = 18.0;
const LEGEND: [(Mark, &str); 2] = [
    (Mark::Overtakes, "takes effect ahead of something that its thread did earlier"),
    (Mark::Lost, "lost in the crash: it had not persisted, and recovery looks for it"),
];
const STRIPE: &str = "#f6f7f9";
/// Ink and fill for each thread in turn.
const THREADS: [(&str, &str); 5] = [
    ("#1d4ed8", "#dbeafe"),
    ("#9a3412", "#ffe4cc"),
    ("#047857", "#d1fae5"),
    ("#86198f", "#f5dcfa"),
    ("#374151", "#e5e7eb"),
];
/// A lane with more bars side by side has no room for their labels.
const MAX_LABELLED_TRACKS: usize = 4;
const MAX_BAR_LABEL: usize = 18;

#[derive(Clone, Debug, Default)]
pub(super) struct Timeline {
    pub title: String,
    /// The places where stores wait, such as `P0's buffer`. Those that stay empty are not drawn.
    pub lanes: Vec<String>,
    pub memory_heading: String,
    pub moments: Vec<Moment>,
    pub waits: Vec<Wait>,
}

/// One row.
#[derive(Clone, Debug, Default)]
pub(super) struct Moment {
    pub number: Option<usize>,
    /// The thread's index and name.
    pub thread: Option<(usize, String)>,
    /// An instruction, or a source line.
    pub code: String,
    pub what: String,
    pub memory: String,
    pub mark: Option<Mark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Overtakes,
    Lost,
    Fails,
}

impl Mark {
    fn fill(self) -> &'static str {
        match self {
            Mark::Overtakes => "#fef3c7",
            Mark::Lost => "#ddd6fe",
            Mark::Fails => "#fecaca",
        }
    }
}

/// One bar.
#[derive(Clone, Debug)]
pub(super) struct Wait {
    pub lane: usize,
    pub thread: usize,
    pub label: String,
    /// Indices of moments.
    pub from: usize,
    pub until: usize,
    /// Whether it moves on at `until`, and is not just still waiting.
    pub drains: bool,
}

impl Timeline {
    pub(super) fn of(narration: &Narration, title: String) -> Timeline {
        let Narration { program, run, rows, .. } = narration;
        let mut moments = vec![Moment { what: "at the start".into(), ..Moment::default() }];
        if narration.shows_all_memory() {
            moments[0].memory = narration.assignments(&narration.memory(&run.initial));
        }
        moments.extend((1..).zip(rows).map(|(number, row)| Moment {
            number: Some(number),
            thread: row.proc.map(|proc| (proc, format!("P{proc}"))),
            code: narration.code(row),
            what: row.what.clone(),
            memory: narration.assignments(&narration.shown_memory(row)),
            mark: row.overtakes.then_some(Mark::Overtakes),
        }));
        if narration.crashes() {
            moments.push(Moment {
                what: "the power fails".into(),
                mark: Some(Mark::Fails),
                ..Moment::default()
            });
        }
        let moment = |step: usize| rows.iter().position(|row| row.index == step).map(|at| at + 1);
        let when = |what: Move| moment(run.steps.iter().position(|step| step.what == what)?);
        let wait = |lane, event, from: Option<usize>, until: Option<usize>| {
            Some(Wait {
                lane,
                thread: run.event(event).proc,
                label: narration.entry(event),
                from: from?,
                until: until.unwrap_or(moments.len() - 1),
                drains: until.is_some(),
            })
        };
        let buffered = (0..run.execution.events.len()).filter(|&it| run.event(it).op.is_buffered());
        let mut waits = Vec::from_iter(buffered.filter_map(|event| {
            wait(
                run.event(event).proc,
                event,
                when(Move::Execute(event)),
                when(Move::Dequeue(event)),
            )
        }));
        let (cache, cached) = (program.threads.len(), run.persistence().into_iter());
        let cached = cached
            .filter(|&(_, visible, persisted)| narration.crashes() && persisted != Some(visible));
        waits.extend(cached.filter_map(|(event, from, until)| {
            wait(cache, event, moment(from), until.and_then(moment))
        }));
        let lanes =
            (0..cache).map(|proc| format!("P{proc}'s buffer")).chain(["Cache".into()]).collect();
        Timeline { title, lanes, memory_heading: narration.memory_heading(), moments, waits }
    }

    pub fn svg(&self) -> String {
        let widest = |font: Font, text: fn(&Moment) -> String| {
            let width =
                self.moments.iter().map(|it| font.width(&cut(&text(it)))).fold(0.0, f64::max);
            if width > 0.0 { width + GAP } else { 0.0 }
        };
        let thread_x =
            6.0 + widest(Font::SMALL, |it| it.number.map_or(String::new(), |it| it.to_string()));
        let code_x = thread_x + widest(Font::STRONG, |it| it.thread.clone().unwrap_or_default().1);
        let what_x = code_x + widest(Font::SMALL, |it| it.code.clone());
        let mut bars = Canvas::default();
        let lanes_x = what_x + widest(Font::PLAIN, |it| it.what.clone());
        let memory_x =
            (0..self.lanes.len()).fold(lanes_x, |x, lane| self.draw_lane(lane, x, &mut bars));
        let memory_width = widest(Font::PLAIN, |it| it.memory.clone());
        let width = (memory_x + memory_width.max(Font::STRONG.width(&self.memory_heading) + 6.0))
            .max(520.0);

        let mut canvas = Canvas::default();
        canvas.text(at(memory_x, ROW / 2.0), &self.memory_heading, Font::STRONG);
        for (index, moment) in self.moments.iter().enumerate() {
            let y = middle(index);
            if let Some(fill) = moment.mark.map(Mark::fill).or((index % 2 == 0).then_some(STRIPE)) {
                canvas.rect(Rect::new(at(0.0, y - ROW / 2.0), width, ROW), 0.0, fill, "none");
            }
            moment
                .number
                .inspect(|number| canvas.text(at(6.0, y), &number.to_string(), Font::SMALL));
            if let Some((thread, name)) = &moment.thread {
                canvas.text(
                    at(thread_x, y),
                    &cut(name),
                    Font { colour: colours(*thread).0, ..Font::STRONG },
                );
            }
            canvas.text(at(code_x, y), &cut(&moment.code), Font::SMALL);
            canvas.text(at(what_x, y), &cut(&moment.what), Font::PLAIN);
            let changed = index > 0 && self.moments[index - 1].memory != moment.memory;
            let font = if changed {
                Font { bold: true, ..Font::PLAIN }
            } else {
                Font { colour: FAINT, ..Font::PLAIN }
            };
            canvas.text(at(memory_x, y), &cut(&moment.memory), font);
        }
        canvas.append(bars);
        let mut height = middle(self.moments.len()) - ROW / 2.0;
        for (mark, meaning) in LEGEND {
            if self.moments.iter().any(|moment| moment.mark == Some(mark)) {
                canvas.rect(
                    Rect::new(at(0.0, height + 14.0), 34.0, 14.0),
                    0.0,
                    mark.fill(),
                    "none",
                );
                canvas.text(at(42.0, height + 21.0), meaning, Font::SMALL);
                height += 28.0;
            }
        }
        canvas.finish(&self.title, width, height)
    }

    /// Puts each bar in the first track that is free. Returns where the next lane starts.
    fn draw_lane(&self, lane: usize, left: f64, canvas: &mut Canvas) -> f64 {
        let mut waits: Vec<_> = self.waits.iter().filter(|wait| wait.lane == lane).collect();
        waits.sort_by_key(|wait| wait.from);
        let mut tracks: Vec<Vec<&Wait>> = Vec::new();
        for wait in waits {
            let has_ended = |last: &&Wait| last.until < wait.from;
            match tracks.iter_mut().find(|track| track.last().is_some_and(has_ended)) {
                Some(track) => track.push(wait),
                None => tracks.push(vec![wait]),
            }
        }
        if tracks.is_empty() {
            return left;
        }
        let label = |wait: &Wait| match tracks.len() <= MAX_LABELLED_TRACKS {
            true => cut_to(&wait.label, MAX_BAR_LABEL),
            false => String::new(),
        };
        let mut x = left;
        for track in &tracks {
            let width =
                track.iter().map(|it| Font::SMALL.width(&label(it))).fold(0.0, f64::max) + 10.0;
            track.iter().for_each(|wait| draw_bar(wait, &label(wait), x, width, canvas));
            x += width + 4.0;
        }
        canvas.text(at(left, ROW / 2.0), &self.lanes[lane], Font::STRONG);
        x.max(left + Font::STRONG.width(&self.lanes[lane])) + GAP
    }
}

/// A store that moves on has an arrowhead.
fn draw_bar(wait: &Wait, label: &str, left: f64, width: f64, canvas: &mut Canvas) {
    let ((ink, fill), top) = (colours(wait.thread), middle(wait.from) - 10.0);
    let bottom = middle(wait.until) + if wait.drains { -3.0 } else { ROW / 2.0 };
    let bar = Rect { left, top, right: left + width, bottom };
    canvas.rect(bar, 3.0, fill, ink);
    canvas.centred(at(bar.centre().x, middle(wait.from)), label, Font::label(ink));
    if wait.drains {
        let foot = at(bar.centre().x, bottom);
        canvas.arrow(&Curve::from(foot), foot.moved(0.0, 10.0), ink, 1.0, false);
    }
}

/// Of a moment's row, below the row of headings.
fn middle(moment: usize) -> f64 {
    (moment as f64 + 1.5) * ROW
}

fn colours(thread: usize) -> (&'static str, &'static str) {
    THREADS[thread % THREADS.len()]
}
