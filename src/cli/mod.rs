//! The `plmm` command. It is public only so that the binary can call it.

use std::process::ExitCode;

/// Runs the command on the process's arguments.
pub fn main() -> ExitCode {
    ExitCode::SUCCESS
}
