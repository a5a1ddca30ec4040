//! What a subcommand exchanges with a program that runs it within its own process.

use crate::{
    Result,
    image::read::Location,
    output::{
        Export,
        network::{Pore, Throat},
    },
};

/// A program that takes the results in memory, where the command would print or write them.
pub(crate) trait Caller {
    /// Images in memory, whose names stand among the arguments in place of paths.
    fn arrays(&self) -> &[Location];

    /// A task under way, how far it is from 0 to 1, and what it is doing.
    fn show_progress(&self, task: &str, share: f64, text: &str);

    fn wants_fields(&self) -> bool;

    /// The flow along one axis, or the labels of a decomposition.
    fn take_fields(&self, fields: &Export) -> Result<()>;

    fn take_network(&self, pores: &[Pore], throats: &[Throat]);

    /// What `--json` prints.
    fn take_report(&self, report: &serde_json::Value);
}
