//! The one preconditioner behind every interface: its options, its choice of method, and when it is rebuilt.

mod choice;
mod life_cycle;
mod reuse;
pub(crate) mod settings;
mod summary;
#[cfg(test)]
mod tests;

pub(crate) use life_cycle::Engine;
#[cfg(feature = "cli")]
pub(crate) use summary::Summary;
