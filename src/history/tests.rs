use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;

use super::proof::Prover;
use super::*;

fn read(text: &str) -> History {
    Histories::of(text).next().unwrap().history.unwrap()
}

/// A run of a store-buffer machine, after which `changes` loads have been given another value.
pub(crate) fn random_text(random: &mut Rng, threads: u64, length: u64, changes: usize) -> String {
    let locations = random.u64(1..=threads + 1);
    let mut memory = vec![0; locations as usize];
    let mut buffers = vec![VecDeque::<(u64, u64)>::new(); threads as usize];
    let mut drain = |buffer: &mut VecDeque<_>, count: usize, location: u64| {
        let leaving = buffer.drain(..count.min(buffer.len()));
        leaving.for_each(|(location, value)| memory[location as usize] = value);
        memory[location as usize]
    };
    let mut all = Vec::new();
    for written in 1..=length {
        let (thread, location) = (random.u64(..threads), random.u64(..locations));
        let deeds = [[Deed::Load, Deed::Store]; 4].concat();
        let deed = *random.choice(&[deeds, vec![Deed::Fence, Deed::Update]].concat()).unwrap();
        let mut seen =
            drain(&mut buffers[random.usize(..threads as usize)], random.usize(..2), location);
        let own = &mut buffers[thread as usize];
        match deed {
            Deed::Load => seen = own.iter().rfind(|it| it.0 == location).map_or(seen, |it| it.1),
            Deed::Store => own.push_back((location, written)),
            _ => {
                seen = drain(own, usize::MAX, location);
                own.extend((deed == Deed::Update).then_some((location, written)));
                drain(own, 1, location);
            }
        }
        all.push(Stated { deed, thread, location, seen, written });
    }
    buffers.iter_mut().for_each(|buffer| _ = drain(buffer, usize::MAX, 0));
    for location in (0..locations).filter(|_| random.u8(..3) == 0) {
        let seen = memory[location as usize];
        all.push(Stated { deed: Deed::Final, thread: 0, location, seen, written: 0 });
    }
    for _ in 0..changes {
        let readers =
            (0..all.len()).filter(|&at| !matches!(all[at].deed, Deed::Store | Deed::Fence));
        let Some(at) = random.choice(Vec::from_iter(readers)) else { break };
        let stores = all[at.saturating_sub(40)..all.len().min(at + 10)].iter().filter(|it| {
            matches!(it.deed, Deed::Store | Deed::Update) && it.location == all[at].location
        });
        let values = Vec::from_iter(stores.map(|it| it.written).chain([0]));
        all[at].seen = random.choice(values).unwrap();
    }
    all.iter().map(|stated| format!("{stated}\n")).collect()
}

fn refutation(history: &History, model: Consistency) -> Option<Refutation> {
    match history.check(model, &Budget::default()) {
        Validity::Valid(_) => None,
        Validity::Invalid(refutation) => Some(refutation),
        Validity::Unknown(why) => panic!("{why}"),
    }
}

/// Whether some interleaving of the threads' stores and other operations replays.
fn some_order_replays(history: &History, model: Consistency, order: &[OperationId]) -> bool {
    let is_next = |&id: &OperationId, order: &[OperationId]| {
        let earlier = history.threads[history[id].thread as usize].1.start..id;
        let mut kept = earlier.filter(|&it| model.keeps(history[it].deed, history[id].deed));
        !order.contains(&id) && kept.all(|it| order.contains(&it))
    };
    let next = Vec::from_iter((0..history.length()).filter(|id| is_next(id, order)));
    let mut extended = next.iter().map(|&id| [order, &[id]].concat());
    extended.any(|order| some_order_replays(history, model, &order))
        || next.is_empty() && replay::gives(history, model, order)
}

#[test]
fn the_search_agrees_with_replaying_every_order() {
    let (mut random, mut invalid) = (Rng::with_seed(1), 0);
    for _ in 0..400 {
        let text = random_text(&mut random, 2, 6, 1);
        for model in [Consistency::Tso, Consistency::Sc] {
            let history = read(&text);
            let is_valid = refutation(&history, model).is_none();
            assert_eq!(is_valid, some_order_replays(&history, model, &[]), "{model:?}\n{text}");
            invalid += usize::from(!is_valid);
        }
    }
    assert!((150..650).contains(&invalid), "{invalid}");
}

/// The replay vouches for each `valid`. The plain rules do here for each `invalid`.
#[test]
fn a_conflict_is_minimal_and_has_a_cycle() {
    let (mut random, mut invalid) = (Rng::with_seed(2), 0);
    for round in 0..300 {
        let text = random_text(&mut random, 2 + round % 7, 80, 1);
        let model = if round % 3 == 0 { Consistency::Sc } else { Consistency::Tso };
        let Some(Refutation { excerpt, cycle }) = refutation(&read(&text), model) else { continue };
        invalid += 1;
        assert_eq!(cycle[0].first, cycle[cycle.len() - 1].second, "{text}");
        assert!(cycle.array_windows().all(|[a, b]| a.second == b.first), "{text}");
        assert!(excerpt.length() > 8 || !some_order_replays(&excerpt, model, &[]));
        for left_out in excerpt.ids() {
            let rest = Vec::from_iter(excerpt.ids().filter(|&id| id != left_out));
            let rest = excerpt.excerpt(&excerpt.meaningful(&rest));
            assert!(refutation(&rest, model).is_none(), "{text}");
            assert!(Prover::new(&rest, model, u32::MAX).forced_cycle(&Budget::default()).is_none());
        }
    }
    assert!(invalid > 100, "{invalid}");
}

#[test]
fn long_runs_of_the_machine_are_valid() {
    let mut random = Rng::with_seed(3);
    for threads in [1, 2, 5, 16, 32, 64] {
        let history = read(&random_text(&mut random, threads, 10_000, 0));
        assert!(refutation(&history, Consistency::Tso).is_none());
    }
}

/// Whichever store to `M[0]` and to `M[1]` comes first, two threads see each other's too late.
fn needing_a_choice() -> String {
    let mut text = String::new();
    for (thread, (own, value)) in [(0, 1), (0, 2), (1, 1), (1, 2)].into_iter().enumerate() {
        text += &format!("{thread}: M[{own}] := {value}\n{thread}: M[{}] := 1\n", 2 + thread);
        let (reader, flags) = (4 + thread, [4 - 2 * own, 5 - 2 * own]);
        text.extend(flags.map(|flag| format!("{reader}: M[{flag}] == 1\n")));
        text += &format!("{reader}: M[{own}] == {value}\n");
    }
    text
}

#[test]
fn a_history_can_be_invalid_without_a_forced_cycle() {
    let history = read(&needing_a_choice());
    let mut prover = Prover::new(&history, Consistency::Tso, u32::MAX);
    assert!(prover.forced_cycle(&Budget::default()).is_none());
    let cycle = refutation(&history, Consistency::Tso).unwrap().cycle;
    assert!(Precedence::all(&cycle).iter().any(|step| step.ground == Ground::Supposed));
}

#[test]
fn a_limit_gives_no_verdict() {
    let history = read(&random_text(&mut Rng::with_seed(4), 4, 100, 0));
    for budget in [Budget::new(Some(Duration::ZERO), None), Budget::new(None, Some(100))] {
        assert!(matches!(history.check(Consistency::Tso, &budget), Validity::Unknown(_)));
    }
}

#[test]
fn every_spelling_reads_alike() {
    let plain = read("7: M[16] := 255\n3: { M[16] == 255; M[16] := 1 }\n7: sync\nfinal M[16] == 1");
    for text in [
        "7:v16:=255 @ 1:\n3:<v16==255;v16:=1>@:9\n7:sync@3 : 4 # late\nfinal v16==1\ncheck\n# over",
        "\t7 : m[ 0x10 ] := 0xFF \n03: {M[16] == 255; M[16] := 1;} @\n7: SYNC\nFinal M[16] == 1 Check",
    ] {
        assert_eq!((read(text), Histories::of(text).count()), (plain.clone(), 1), "{text}");
    }
}

#[test]
fn bad_input_names_its_line_and_spares_the_next_history() {
    let cases = [
        ("0: M[0] = 2", "`:=` for a store"),
        ("0: M[0] := -2", "found `-2`"),
        ("0: M[0] := 2 000", "the end of the line"),
        ("0: M[0] := 2.5", "found `.5`"),
        ("0: M[0] :=", "the line ends"),
        ("0: M[0] := 18446744073709551616", "64 bits"),
        ("0: { M[0] == 1; M[1] := 2 }", "only one location"),
        ("P0: sync", "a thread's number"),
        ("1: M[0] := 1", "line 1 also stores 1 to M[0]"),
        ("1: M[0] := 0", "stores 0"),
        ("1: M[1] == 1", "nothing stores 1 to M[1]"),
        ("final M[0] == 0 final M[0] == 1", "another final value"),
    ];
    for (line, message) in cases {
        let text = format!("0: M[0] := 1\n{line}\n0: sync\ncheck\n# next\n0: sync\n");
        let [bad, next] = &Vec::from_iter(Histories::of(&text))[..] else { panic!("{line}") };
        let error = bad.history.as_ref().unwrap_err();
        assert!(error.message.contains(message), "{line}: {}", error.message);
        assert_eq!((bad.line, error.span().unwrap().position(&text).0), (2, 2), "{line}");
        assert_eq!((next.name, next.line, next.history.is_ok()), (Some("next"), 5, true));
    }
}
