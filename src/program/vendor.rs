//! A test on one vendor's processors, where an access may be several.

use std::borrow::Cow;

use iced_x86::{FlowControl, Mnemonic};

use super::{Cutoff, Locations, Program, Thread, code_index, is_locked};
use crate::execution::{Kind, MemoryType, Op};
use crate::machine::Rules;

impl Program {
    /// The program whose accesses split as `rules` say. An engine needs this to run under them.
    pub fn under(&self, rules: Option<Rules>) -> Cow<'_, Program> {
        match rules.and_then(Rules::vendor) {
            vendor @ Some(_) if vendor != self.vendor => {
                let locations = Locations::new(&self.layout, &self.threads, vendor);
                Cow::Owned(Program { vendor, locations, ..self.clone() })
            }
            _ => Cow::Borrowed(self),
        }
    }

    /// The rules by which accesses split.
    pub(super) fn atomicity(&self) -> Rules {
        self.vendor.map_or(Rules::Ex86, Rules::Cpu)
    }

    /// A load that `rules` may let pass an earlier one. The engines keep loads in order, so they
    /// may then miss states.
    pub fn passing_load(&self, rules: Rules) -> Option<Cutoff> {
        let may_pass =
            |memory: MemoryType| rules.may_pass_loads(Op { memory, ..Op::new(Kind::Read, 0, 1) });
        let variables = self.layout.variables();
        if !variables.iter().any(|variable| may_pass(variable.memory)) {
            return None;
        }
        self.threads.iter().enumerate().find_map(|(proc, thread)| {
            let loads = || thread.accesses.iter().filter(|access| access.is_unlocked_load);
            let passing = loads().find(|later| {
                let variable = later.bytes.as_ref().map(|it| self.layout.variable_at(it.start));
                variable.is_none_or(|it| it.is_some_and(|variable| may_pass(variable.memory)))
                    && loads().any(|earlier| {
                        (earlier.bytes.is_none() || earlier.bytes != later.bytes)
                            && thread.may_run_unfenced(earlier.instruction, later.instruction)
                    })
            })?;
            Some(Cutoff::PassingLoad { proc, instruction: passing.instruction })
        })
    }
}

impl Thread {
    /// Whether control may get from one instruction to another past nothing that orders loads.
    fn may_run_unfenced(&self, from: usize, to: usize) -> bool {
        let (mut seen, mut open) = (vec![false; self.code.len()], self.successors(from));
        while let Some(at) = open.pop() {
            let Some(instruction) = self.code.get(at) else { continue };
            if at == to {
                return true;
            }
            let is_fence = matches!(instruction.mnemonic(), Mnemonic::Lfence | Mnemonic::Mfence)
                || is_locked(instruction);
            if !is_fence && !std::mem::replace(&mut seen[at], true) {
                open.extend(self.successors(at));
            }
        }
        false
    }

    fn successors(&self, at: usize) -> Vec<usize> {
        let target = code_index(self.code[at].near_branch64());
        match self.code[at].flow_control() {
            FlowControl::Next => vec![at + 1],
            FlowControl::UnconditionalBranch => vec![target],
            FlowControl::ConditionalBranch => vec![at + 1, target],
            _ => (0..self.code.len()).collect(),
        }
    }
}
