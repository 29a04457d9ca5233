use std::fmt;
use std::path::Path;

use super::{Error, Location, Options};
use crate::analysis::fence::{self, LineRepair, ProgramRepair};
use crate::check::{Executable, Verdict};

/// Finds the fewest source lines of a program that need a fence, as `tso fence` does.
///
/// ```no_run
/// let repair = tso::fence("examples/programs/peterson.c", &tso::Options::new())?;
/// assert_eq!((repair.verdict(), repair.fences().len()), (tso::Verdict::Ok, 1), "{repair}");
/// # Ok::<(), tso::Error>(())
/// ```
pub fn fence(program: impl AsRef<Path>, options: &Options) -> Result<Repair, Error> {
    let repair = options.for_program().and_then(|chosen| {
        let executable = Executable::prepare(program.as_ref(), chosen)?;
        fence::repair_program(&executable, chosen, &options.budget())
    });
    repair.map(Repair).map_err(Error::unplaced)
}

/// What [`fence()`] found. It displays as `tso fence` prints it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Repair(ProgramRepair);

/// An instruction that a program lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MissingFence {
    /// `"mfence"`, `"sfence"` or `"clflush"`.
    pub instruction: &'static str,
    /// It goes after the access at `location`, and otherwise before it.
    pub after: bool,
    /// The place of that access.
    pub location: Option<Location>,
}

impl Repair {
    /// That of the program with the fences. A violation or a hang is one that no fence prevents.
    pub fn verdict(&self) -> Verdict {
        self.0.report.verdict
    }

    /// Empty if the program needs none, or none can make it right.
    pub fn fences(&self) -> Vec<MissingFence> {
        let missing = |LineRepair { addition, step, .. }: &LineRepair| {
            let (instruction, side) = addition.words();
            let location = step.location.as_ref().map(Location::of);
            MissingFence { instruction, after: side == "after", location }
        };
        self.0.shown().iter().map(missing).collect()
    }

    /// The line that `tso fence --json` prints.
    pub fn to_json(&self) -> String {
        self.0.json()
    }
}

impl fmt::Display for Repair {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.text(false))
    }
}
