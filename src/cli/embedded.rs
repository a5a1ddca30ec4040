//! The subcommands that another program can run within its own process.

use super::{caller::Caller, decompose, permeability};
use crate::{Error, Result};
use clap::{CommandFactory, Parser};
use std::{ffi::OsString, rc::Rc};

#[derive(Parser)]
#[command(no_binary_name = true)]
enum Subcommand {
    Permeability(Box<permeability::Arguments>),
    Decompose(Box<decompose::Arguments>),
}

/// Runs the subcommand that is the first of `words`, and gives its results to `caller`.
pub(crate) fn run(words: &[OsString], caller: Rc<dyn Caller>) -> Result<()> {
    match Subcommand::try_parse_from(words).map_err(refusal)? {
        Subcommand::Permeability(mut arguments) => {
            arguments.output.caller = Some(caller);
            arguments.run()
        }
        Subcommand::Decompose(mut arguments) => {
            arguments.output.caller = Some(caller);
            arguments.run()
        }
    }
}

/// The flags of a subcommand, without their dashes, each with whether it takes a value.
pub(crate) fn flags(subcommand: &str) -> Vec<(String, bool)> {
    let command = Subcommand::command();
    let arguments = command.find_subcommand(subcommand).into_iter().flat_map(clap::Command::get_arguments);
    arguments.filter_map(|flag| Some((flag.get_long()?.into(), flag.get_action().takes_values()))).collect()
}

/// The cause alone, without the usage that follows it.
fn refusal(error: clap::Error) -> Error {
    let text = error.to_string();
    Error::Input(text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default().into())
}
