//! Owning wrappers over the PETSc objects that the command creates. All of them live on `PETSC_COMM_WORLD`.

/// Calls a PETSc function, and turns its error code into a `Result`.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {
        // SAFETY: the wrappers pass only live handles, and pointers that outlive PETSc's use of them.
        $crate::petsc::objects::runtime::check(unsafe { $crate::petsc::sys::$function($($argument),*) })
    };
}

/// Calls a PETSc function whose last argument is its output, and returns that.
macro_rules! get {
    ($function:ident($($argument:expr),* $(,)?)) => {{
        let mut output = std::mem::MaybeUninit::uninit();
        // SAFETY: PETSc writes the output whenever it reports success.
        call!($function($($argument,)* output.as_mut_ptr())).map(|()| unsafe { output.assume_init() })
    }};
}

mod binary;
mod ghosts;
mod ksp;
mod matrix;
mod runtime;
mod snes;
mod split;
mod team;
mod ts;
mod vector;
mod world;

pub(crate) use binary::BinaryFile;
pub(crate) use ghosts::GhostScatter;
pub(crate) use ksp::Ksp;
pub(crate) use matrix::AijMatrix;
#[cfg(test)]
pub(crate) use runtime::with_petsc;
pub(crate) use runtime::{Runtime, has_options};
pub(crate) use snes::{Nonlinear, Snes, Work};
pub(crate) use team::Team;
pub(crate) use ts::Ts;
pub(crate) use vector::Vector;
pub(crate) use world::World;
