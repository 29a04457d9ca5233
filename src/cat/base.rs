//! What a model is told about a candidate execution.

use crate::execution::Relation;

macro_rules! bases {
    (sets { $($set:ident $set_name:literal,)* } relations { $($relation:ident $name:literal,)* }) => {
        /// A set or relation that every model may name. docs/cat.md defines each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Base {
            $($set,)*
            $($relation,)*
            /// `0`.
            Empty,
            /// `co`, which has no name until a model includes `cos.cat`.
            Coherence,
        }

        impl Base {
            pub const COUNT: usize = Base::Coherence as usize + 1;
            pub(super) const SETS: &[(&str, Base)] = &[$(($set_name, Base::$set),)*];
            pub(super) const RELATIONS: &[(&str, Base)] = &[$(($name, Base::$relation),)*];
        }
    };
}

bases! {
    sets {
        Reads "R",
        Writes "W",
        Accesses "M",
        InitialWrites "IW",
        FinalWrites "FW",
        Locked "X",
        Mfences "MFENCE",
        Sfences "SFENCE",
        Lfences "LFENCE",
        NonTemporal "NT",
        Flushes "ClFlush",
        OptimisedFlushes "ClFlushOpt",
        WriteBack "WB",
        WriteThrough "WT",
        Uncached "UC",
        WriteCombining "WC",
    }
    relations {
        Identity "id",
        ProgramOrder "po",
        ReadsFrom "rf",
        SameLocation "loc",
        SameLine "same-line",
        SameAccess "si",
        SameInstance "same-instance",
        SameInstruction "same-instr",
        Internal "int",
        External "ext",
        ReadModifyWrite "rmw",
        Address "addr",
        Data "data",
        Control "ctrl",
    }
}

impl Base {
    pub(super) fn is_set(self) -> bool {
        self == Base::Identity || Base::SETS.iter().any(|&(_, set)| set == self)
    }

    /// Whether this differs between candidates with the same events. If so, it only grows as more
    /// of a candidate is chosen.
    pub fn is_chosen(self) -> bool {
        matches!(self, Base::ReadsFrom | Base::Coherence | Base::FinalWrites)
    }
}

/// A candidate execution, perhaps with only a part of `rf` and `co` chosen.
pub(crate) trait Facts {
    /// A set is given as the identity on its members.
    fn base(&self, base: Base) -> &Relation;

    fn events(&self) -> usize {
        self.base(Base::Empty).size()
    }
}

/// The execution without events, in which every base is this empty relation.
#[derive(Default)]
pub(super) struct NoEvents(Relation);

impl Facts for NoEvents {
    fn base(&self, _: Base) -> &Relation {
        &self.0
    }
}
