use super::*;
use crate::check::Saved;
use crate::source::Source;

/// An access of the author's, at a line and instruction of its own.
fn access(thread: ThreadId, line: u32, kind: StepKind, (address, value): (u64, u64)) -> TraceStep {
    TraceStep {
        thread,
        kind,
        text: format!("{kind:?} {address} = {value}"),
        value: Some(value.to_string()),
        address: Some(address),
        size: 1,
        instruction: line.into(),
        location: Some(CodeLocation { line: Some(line), ..CodeLocation::default() }),
        ..TraceStep::default()
    }
}

fn failing(mut steps: Vec<TraceStep>) -> FindingTrace {
    steps.push(TraceStep { kind: StepKind::Fault, ..TraceStep::default() });
    FindingTrace { steps, ..FindingTrace::default() }
}

fn shown(trace: &FindingTrace) -> Vec<usize> {
    trace.shown(false).iter().map(|it| it.index).collect()
}

#[test]
fn an_update_that_is_lost_in_the_middle_of_a_loop_is_shown() {
    let load = |thread, value| access(thread, 1, StepKind::Load, (0, value));
    let store = |thread, value| access(thread, 2, StepKind::Store, (0, value + 1));
    let adds = |values: Range<u64>| {
        values.flat_map(|it| [load(it as u8 % 2, it), store(it as u8 % 2, it)])
    };
    let race = [load(0, 100), load(1, 100), store(1, 100), store(0, 100)];
    let shown = shown(&failing(adds(0..100).chain(race).chain(adds(101..200)).collect()));
    assert!([200, 202, 203].iter().all(|it| shown.contains(it)) && shown.len() < 30, "{shown:?}");
}

#[test]
fn a_spin_of_two_loads_is_one_round_and_a_cited_step_stays() {
    let round = [0, 1].map(|address| access(0, 1, StepKind::Load, (address, 0)));
    let mut trace = failing(round.iter().cycle().take(100).cloned().collect());
    let spins = |trace: &FindingTrace| Vec::from_iter(trace.shown(false).iter().map(|it| it.spin));
    assert_eq!(spins(&trace), [None, Some((2, 50)), None]);
    trace.notes.push("It happens at step 41.".into());
    assert_eq!(shown(&trace), [0, 1, 40, 41, 100]);
    assert_eq!(spins(&trace), [None, Some((2, 20)), None, Some((2, 30)), None]);
}

/// The search for this hang takes too long for a test, so its trace is kept.
#[test]
fn the_signal_that_glibc_loses_is_shown_from_its_cause() {
    let sample = include_str!("../../../../tests/samples/lost-signal-steps.json");
    let trace: FindingTrace = serde_json::from_str(sample).unwrap();
    let steps: Vec<_> = shown(&trace).into_iter().map(|it| &trace.steps[it]).collect();
    let find = |text: &str, function: &str| {
        steps.iter().position(|it| it.text == text && it.callee() == Some(function)).expect(text)
    };
    let put_back = find("update posted.g_signals[0]: 0 -> 2", "pthread_cond_wait");
    assert!(put_back < find("wake nobody on posted.g_signals[0]", "pthread_cond_signal"));
    assert!(3 * steps.len() < trace.steps.len());
}

#[test]
fn a_trace_of_the_first_release_is_shown_whole() {
    let sample = include_str!("../../../../tests/samples/trace-v1.json");
    let trace = Saved::parse(&Source::new("sample", sample)).unwrap().report.trace.unwrap();
    assert_eq!(shown(&trace), Vec::from_iter(0..trace.steps.len()));
}

#[test]
fn any_trace_keeps_its_ending_its_cited_steps_and_their_drains() {
    let kinds = [StepKind::Load, StepKind::Store, StepKind::Update, StepKind::Sleep];
    for seed in 0..200 {
        let (mut random, mut steps) = (fastrand::Rng::with_seed(seed), Vec::<TraceStep>::new());
        for _ in 0..random.usize(1..300) {
            let (kind, bytes) = (kinds[random.usize(..4)], (random.u64(..3), random.u64(..2)));
            let mut step = access(random.u8(..3), random.u32(..4), kind, bytes);
            step.inside = random.bool().then(|| "library".into());
            step.buffered = kind == StepKind::Store && random.bool();
            let (kind, drains) = (StepKind::Drain, Some(steps.len()));
            let drain = TraceStep { kind, drains, buffered: false, ..step.clone() };
            steps.extend([step.clone()].into_iter().chain(step.buffered.then_some(drain)));
        }
        let (cited, mut trace) = (random.usize(..steps.len()), failing(steps));
        trace.notes.push(format!("See step {}.", cited + 1));
        let shown = shown(&trace);
        assert!(shown.contains(&cited) && shown.contains(&(trace.steps.len() - 1)), "{seed}");
        for &at in shown.iter().filter(|&&at| trace.steps[at].buffered) {
            assert!(shown.contains(&(at + 1)), "{seed}");
        }
    }
}
