//! What the checkers together say of a witness. It is valid only if each that was asked says so.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::{Certifier, Clause, Violation, violations};
use crate::execution::witness::Witness;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum WitnessVerdict {
    Valid,
    Invalid,
    /// Nothing was found wrong, but the certified checker gave no answer.
    Unknown,
}

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
enum Certified {
    /// The clauses that fail.
    Clauses(Vec<Clause>),
    /// Why there is no answer.
    Unknown(String),
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Judgement {
    pub verdict: WitnessVerdict,
    violations: Vec<Violation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    certified: Option<Certified>,
}

impl Judgement {
    pub fn of(witness: &Witness, certifier: Option<&Certifier>) -> Self {
        let certified = certifier.map(|certifier| match certifier.failing_clauses(witness) {
            Ok(clauses) => Certified::Clauses(clauses),
            Err(why) => Certified::Unknown(why.to_string()),
        });
        Judgement::new(violations(witness), certified)
    }

    fn new(violations: Vec<Violation>, certified: Option<Certified>) -> Self {
        let verdict = match &certified {
            _ if !violations.is_empty() => WitnessVerdict::Invalid,
            Some(Certified::Clauses(clauses)) if !clauses.is_empty() => WitnessVerdict::Invalid,
            Some(Certified::Unknown(_)) => WitnessVerdict::Unknown,
            Some(Certified::Clauses(_)) | None => WitnessVerdict::Valid,
        };
        Judgement { verdict, violations, certified }
    }

    fn same_clauses(&self, clauses: &[Clause]) -> bool {
        self.violations.iter().map(|violation| &violation.clause).eq(clauses)
    }
}

/// The verdict, then indented lines for whatever is wrong.
impl Display for Judgement {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.verdict.serialize(&mut *f)?;
        match &self.certified {
            None => {}
            Some(Certified::Unknown(why)) => write!(f, "\n  {why}")?,
            Some(Certified::Clauses(clauses)) if self.same_clauses(clauses) => {
                f.write_str(" (certified)")?
            }
            Some(Certified::Clauses(clauses)) => {
                let names: Vec<_> = clauses.iter().map(Clause::to_string).collect();
                let found = if names.is_empty() { "no fault".into() } else { names.join(", ") };
                write!(
                    f,
                    "\n  the checkers disagree, which is a bug: the certified one finds {found}"
                )?
            }
        }
        self.violations.iter().try_for_each(|violation| write!(f, "\n  {violation}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_checker_can_withhold_valid() {
        let (_, rejected, _) = crate::verify::tests::cases().remove(0);
        let cases = [
            (vec![], Certified::Clauses(vec![]), "valid (certified)"),
            (vec![], Certified::Clauses(vec![Clause::MoAtomicity]), "invalid\n  the checkers dis"),
            (vec![], Certified::Unknown("it failed".into()), "unknown\n  it failed"),
            (violations(&rejected), Certified::Clauses(vec![]), "invalid\n  the checkers dis"),
            (violations(&rejected), Certified::Unknown("it failed".into()), "invalid\n  it failed"),
        ];
        for (violations, certified, start) in cases {
            let said = Judgement::new(violations, Some(certified)).to_string();
            assert!(said.starts_with(start), "{said}");
        }
    }
}
