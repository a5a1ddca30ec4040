//! The methods that the engine can build.

use crate::{
    Kind, Result,
    linalg::sparse::Rows,
    methods::{Context, Forecast, Method, Problem, plmm::Plmm, simpler::Simpler, vanka::Vanka},
    saddle::Survey,
};

/// The first is the surest, and also stands for the paper's types.
pub(super) const METHODS: [Entry; 3] =
    [entry::<Plmm>(Kind::Pores), entry::<Simpler>(Kind::Multigrid), entry::<Vanka>(Kind::Boxes)];

type SetUp = fn(Problem, &Context) -> Result<Option<Box<dyn Method>>>;

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub kind: Kind,
    pub forecast: fn(&Survey) -> Option<Forecast>,
    pub scratch: fn(&Rows) -> isize,
    set_up: SetUp,
}

const fn entry<M: Method>(kind: Kind) -> Entry {
    Entry { kind, forecast: M::forecast, scratch: M::scratch, set_up: M::set_up }
}

/// Builds the method of a type, for a new pattern.
pub(super) fn set_up(kind: Kind, problem: Problem, context: &Context) -> Result<Option<Box<dyn Method>>> {
    (METHODS.iter().find(|entry| entry.kind == kind).unwrap_or(&METHODS[0]).set_up)(problem, context)
}
