//! The Rust API: `cargo run --example api`.

use tso::{Litmus, Options, Verdict};

fn main() -> Result<(), tso::Error> {
    let test = Litmus::parse(include_str!("SB.litmus"))?;
    for model in ["sc", "tso"] {
        let outcomes = test.run(&Options::new().model(model))?;
        println!("{} under {model}: {:?}", test.name(), outcomes.observation());
        outcomes.states().for_each(|state| println!("  {state}"));
    }
    println!("\n{}", test.explain(&Options::new())?);

    let peterson = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/programs/peterson.c");
    let broken = tso::check(peterson, &Options::new())?;
    println!("Without its fence, Peterson's lock has a fault: {}", broken.summary());
    assert_eq!(broken.verdict(), Verdict::Violation);

    for step in broken.trace().into_iter().flatten().filter(|step| !step.overtakes.is_empty()) {
        println!("  T{} passes its own store: {}", step.thread, step.text);
    }
    for fence in tso::fence(peterson, &Options::new())?.fences() {
        println!("  {} is missing at {:?}", fence.instruction, fence.location);
    }

    let fenced = tso::check(peterson, &Options::new().define("FIX"))?;
    println!("{fenced}");
    assert_eq!(fenced.verdict(), Verdict::Ok);
    Ok(())
}
