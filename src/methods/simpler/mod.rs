//! The type `multigrid`: pressure projections around a momentum solve, each by algebraic multigrid.
//!
//! The step is SIMPLER, from S. V. Patankar, "Numerical Heat Transfer and Fluid Flow" (1980), section 6.8.

mod method;
mod projection;
mod split;

pub(crate) use method::Simpler;
