//! The paper's definition of an allowed execution, applied to a witness clause by clause.
//!
//! This module checks the engines, so it uses none of their code, not even their relations. Its
//! clauses have the names of those in `proofs/model`.

mod candidate;
mod certified;
mod clause;
mod judgement;
mod order;
pub(crate) mod query;
#[cfg(test)]
mod tests;
mod valid;
mod well_formed;

pub(crate) use certified::{Certifier, Uncertified};
pub(crate) use clause::{Clause, Violation};
pub(crate) use judgement::{Judgement, WitnessVerdict};

use crate::execution::witness::Witness;
use candidate::Candidate;
use clause::Finding;

type Check = fn(&Candidate) -> Option<Finding>;

/// The clauses of a stage mean something only once the earlier stages hold.
const STAGES: [&[(Clause, Check)]; 3] = [well_formed::IDENTITY, well_formed::SHAPE, valid::CLAUSES];

/// The clauses that `witness` breaks, in the first stage where it breaks any. It is a valid
/// execution of a well-formed event structure exactly when there are none.
///
/// The witness must pass [`Witness::check_bounds`], as every one read from a file does.
pub(crate) fn violations(witness: &Witness) -> Vec<Violation> {
    let candidate = Candidate::new(witness);
    let broken = |&(clause, check): &(Clause, Check)| {
        check(&candidate).map(|finding| Violation::new(clause, finding, candidate.events))
    };
    let mut by_stage =
        STAGES.iter().map(|stage| stage.iter().filter_map(broken).collect::<Vec<_>>());
    by_stage.find(|violations| !violations.is_empty()).unwrap_or_default()
}
