//! `plmm bench`: every preconditioner and every peer on the same matrix.

mod arguments;
mod assemble;
mod compare;
mod dump;
mod import;
mod process;
mod race;
mod report;
mod solve;
mod solvers;
mod system;

pub(super) use arguments::Arguments;
