//! What the enumerator hands out, and where it stops. `run::tests` compares its final states with
//! the machine's.

use std::ops::ControlFlow;

use super::enumerate::{Enumerator, IdleRounds, Stop, Visitor};
use super::partial::Partial;
use super::{count_finite, each_execution, outcomes};
use crate::budget::{Budget, Exhausted};
use crate::execution::{Bytes, Execution};
use crate::machine::Rules;
use crate::program::{Counted, Cutoff, Outcomes, Program};

fn program(code: &str) -> Program {
    Program::of(&format!("X86 t\n{{ int t[4]; }}\n{code}"))
}

/// A test with 1,680 executions.
fn writers() -> String {
    format!("P0|P1|P2;{}", "MOV [x],1|MOV [x],2|MOV [x],3;".repeat(3))
}

fn answer(code: &str) -> Outcomes {
    outcomes(&program(code), Rules::Ex86, &Budget::default())
}

fn executions(program: &Program) -> Vec<Execution> {
    let mut all = Vec::new();
    let keep = |execution: &Execution, _: &_| {
        all.push(execution.clone());
        ControlFlow::Continue(())
    };
    each_execution(program, Rules::Tso, &Budget::default(), keep).unwrap();
    all
}

#[test]
fn an_execution_has_the_locations_that_it_tells_apart() {
    // Only when P1 sees the flag does it read half of what P0 wrote.
    let program = program(
        "P0|P1; MOV QWORD PTR [t],7|MOV EAX,[x]; MOV [x],1|CMP EAX,0; MOV EBX,[y]|JE L;
        MOV [z],1|MOV EBX,[t]; |MOV EBX,[u]; |L:;",
    );
    let mut shapes = Vec::new();
    for Execution { events, locations } in executions(&program) {
        for location in &locations {
            for &(read, source) in &location.reads {
                let written = source.map_or(0, |write| events[write].written);
                let read = Bytes::of(events[read].op, events[read].read);
                assert_eq!(read.within(location.bytes.clone()).unwrap().value, written);
            }
        }
        shapes.push(Vec::from_iter(locations.iter().map(|it| it.bytes.end - it.bytes.start)));
    }
    shapes.sort();
    assert_eq!(shapes, [vec![4; 6], vec![8, 4, 4, 4]]);
}

#[test]
fn idle_rounds_are_dropped_and_others_are_counted() {
    let waiting = answer("P0|P1; MOV [x],1|L: MOV EAX,0; |XCHG [x],EAX; |CMP EAX,0; |JE L;");
    assert_eq!((waiting.cutoff, waiting.counted, waiting.satisfying), (None, Counted::States, 1));

    // Each round comes back to the same registers, but has changed memory.
    for add in ["INC [x]", "LOCK INC [x]"] {
        let counting = answer(&format!("P0; L: {add}; CMP [x],9; SETE AL; CMP AL,1; JNE L;"));
        assert_eq!((counting.counted, counting.satisfying), (Counted::Executions, 1), "{add}");
    }
    let twice = program("P0|P1; MOV [x],1|MOV ECX,2; |L: MOV EAX,[x]; |DEC ECX; |JNZ L;");
    assert_eq!(count_finite(&twice, Rules::Tso, &Budget::default()).unwrap().satisfying, 3);
}

#[test]
fn a_filter_sees_each_threads_own_registers() {
    // The filter's slots come after the printed ones, so each thread's are apart.
    let filtered = answer(
        "P0|P1; MOV EAX,1|MOV EAX,2; MOV EBX,3|MOV EBX,4;
        filter (0:EBX=3 /\\ 1:EBX=4) exists (0:EAX=1 /\\ 1:EAX=2)",
    );
    assert_eq!((filtered.satisfying, filtered.failing), (1, 0));
}

#[test]
fn workers_count_an_execution_once_though_all_come_upon_it() {
    // Too few choices for so many workers, who therefore share out single executions.
    let readers = "MOV EAX,[x]|MOV EAX,[x]|MOV [x],1|MOV [x],2|MOV [x],3|MOV [x],4;";
    let program = program(&format!("P0|P1|P2|P3|P4|P5; {readers} MOV EBX,[x]|MOV EBX,[x]||||;"));
    let shared = outcomes(&program, Rules::Tso, &Budget::default().on_cores(64));
    assert_eq!((shared.satisfying, shared.cutoff), (24 * 15 * 15, None));
}

#[test]
fn a_crash_can_cut_short_a_thread_that_never_ends() {
    let crashes = answer("P0; MOV [x],1; L: MOV EAX,[y]; JMP L; crash exists x=1");
    assert_eq!((crashes.satisfying, crashes.failing), (1, 1));
}

#[test]
fn a_flush_is_complete_only_when_its_own_thread_has_waited_for_it() {
    // Can `y` persist without `x`?
    let cases = [
        ("CLFLUSH [x]|;", false),
        ("CLFLUSH [beside]|;", false),
        ("CLFLUSH [a]|; CLFLUSH [z]|;", true),
        ("CLFLUSHOPT [x]|;", true),
        ("CLFLUSHOPT [x]|; SFENCE|;", false),
        ("CLFLUSHOPT [x]|; MFENCE|;", false),
        ("CLFLUSHOPT [x]|; LOCK INC [z]|;", false),
        ("SFENCE|; CLFLUSHOPT [x]|;", true),
        ("CLFLUSHOPT [x]|MFENCE;", true),
    ];
    for (between, may) in cases {
        let program = Program::of(&format!(
            "X86 t\nCacheLines=beside,x\n{{}}\nP0|P1; MOV [x],1|; {between} MOV [y],1|;
            crash exists (x=0 /\\ y=1)"
        ));
        let crashes = outcomes(&program, Rules::Ex86, &Budget::default());
        assert_eq!((crashes.satisfying, crashes.failing), (may.into(), 3), "{between}");
    }
}

#[test]
fn the_enumerator_stops_after_its_steps() {
    struct Idle;
    impl Visitor for Idle {
        fn visit(&mut self, _: &mut Partial, _: &[i128]) -> Result<(), Stop> {
            Ok(())
        }
    }
    let (program, budget) = (program(&writers()), Budget::default());
    let mut enumerator = Enumerator::new(&program, Rules::Tso, IdleRounds::Keep, &budget, Idle);
    enumerator.max_steps = Budget::STRIDE;
    assert!(matches!(enumerator.run(), Err(Stop::Cutoff(Cutoff::Growth))));
}

#[test]
fn endless_and_stuck_threads_cut_the_search_short() {
    assert_eq!(answer("P0; L: INC [x]; JMP L;").cutoff, Some(Cutoff::Events(2048)));
    assert!(matches!(answer("P0; MOV EAX,[EBX];").cutoff, Some(Cutoff::Fault { .. })));
}

#[test]
fn the_budget_stops_executions_and_crashes_alike() {
    // One execution, with 2^12 sets of stores that may have taken effect.
    let streams: String = (0..12).map(|at| format!("MOVNTI [v{at}],EAX;")).collect();
    for code in [writers(), format!("P0;{streams} crash exists v0=1")] {
        let no_time = Budget::new(Some(std::time::Duration::ZERO), None);
        let cutoff = outcomes(&program(&code), Rules::Ex86, &no_time).cutoff;
        assert_eq!(cutoff, Some(Exhausted::Time.into()), "{code}");
    }
}
