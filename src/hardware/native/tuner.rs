//! Climbs towards the setting that shows the sought outcome most often a second.

use std::time::Duration;

use fastrand::Rng;

use super::setting::Setting;

/// One part in this many of the time goes to trying other settings.
const EXPLORATION: u32 = 5;
/// A challenger must lead for this many rounds, or luck would keep unseating the best.
const ROUNDS_TO_WIN: u32 = 4;
/// The weight that a record keeps at each new round. Machines change, virtual ones above all.
const MEMORY: f64 = 0.95;

#[derive(Clone, Copy, Default)]
struct Record {
    setting: Setting,
    hits: f64,
    seconds: f64,
    rounds: u32,
}

impl Record {
    fn add(&mut self, hits: u64, time: Duration) {
        self.hits = MEMORY * self.hits + hits as f64;
        self.seconds = MEMORY * self.seconds + time.as_secs_f64();
        self.rounds = self.rounds.saturating_add(1);
    }

    fn rate(&self) -> f64 {
        self.hits / self.seconds.max(f64::MIN_POSITIVE)
    }
}

pub(super) struct Tuner {
    rng: Rng,
    threads: usize,
    lines: usize,
    best: Record,
    challenger: Option<Record>,
    exploring: Duration,
    total: Duration,
}

impl Tuner {
    pub fn new(rng: Rng, threads: usize, lines: usize) -> Self {
        let (exploring, total) = Default::default();
        Tuner { rng, threads, lines, best: Record::default(), challenger: None, exploring, total }
    }

    /// The setting for the next round. Until the outcome has appeared, each is a new one.
    pub fn propose(&mut self) -> Setting {
        let is_blind = self.best.hits < 0.5;
        if self.challenger.is_none() && (is_blind || self.exploring * EXPLORATION < self.total) {
            let setting = match is_blind || self.rng.u8(..4) == 0 {
                true => Setting::random(&mut self.rng),
                false => self.best.setting.mutated(&mut self.rng, self.threads, self.lines),
            };
            self.challenger = Some(Record { setting, ..Record::default() });
        }
        self.challenger.unwrap_or(self.best).setting
    }

    /// For a round whose time says nothing. On a busy machine that may be every round, and the
    /// setting should then still vary.
    pub fn disregard(&mut self) {
        self.challenger.take_if(|challenger| challenger.rounds == 0);
    }

    /// Records how the proposed setting did.
    pub fn learn(&mut self, hits: u64, time: Duration) {
        self.total += time;
        let Some(mut challenger) = self.challenger.take() else {
            return self.best.add(hits, time);
        };
        self.exploring += time;
        challenger.add(hits, time);
        match challenger.rate() > self.best.rate() {
            true if challenger.rounds >= ROUNDS_TO_WIN => self.best = challenger,
            true => self.challenger = Some(challenger),
            false => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn most_rounds_go_to_a_setting_that_needs_three_knobs_right() {
        let mut tuner = Tuner::new(Rng::with_seed(1), 2, 2);
        let mut best_rounds = 0;
        for _ in 0..5000 {
            let setting = tuner.propose();
            let right = [setting.burst() == 8, setting.ballast(1) == 6, setting.delay(0) == 128];
            best_rounds += u32::from(right == [true; 3]);
            tuner.learn(right.map(u64::from).iter().sum(), Duration::from_micros(10));
        }
        assert!(best_rounds > 3000, "{best_rounds}");
    }
}
