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

    let fenced = tso::check(peterson, &Options::new().define("FIX"))?;
    println!("{fenced}");
    assert_eq!(fenced.verdict(), Verdict::Ok);
    Ok(())
}
