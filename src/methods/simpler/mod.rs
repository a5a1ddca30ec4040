//! The type `multigrid`: a block preconditioner with algebraic multigrid on each field.
//!
//! On a staggered grid its step is SIMPLER, from S. V. Patankar, "Numerical Heat Transfer and Fluid Flow" (1980).

mod blocks;
mod components;
mod method;
mod mobility;
mod momentum;
mod nodes;
mod ordering;
mod sifting;
mod split;
mod step;
mod viscous;

pub(crate) use method::Simpler;
