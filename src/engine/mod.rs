//! The one preconditioner behind every interface: its options, its choice of method, and when it is rebuilt.

mod catalogue;
mod choice;
mod life_cycle;
mod reuse;
pub(crate) mod settings;
mod summary;
#[cfg(test)]
mod tests;
mod trial;

pub(crate) use choice::Progress;
pub(crate) use life_cycle::Engine;
#[cfg(feature = "cli")]
pub(crate) use summary::Summary;
