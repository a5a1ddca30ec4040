//! The subcommands, and the way from the process's arguments to one of them.

use super::{bench, decompose, flow, generate, job, permeability, preview, validate};
use clap::{Parser, Subcommand};
use std::process::ExitCode;

/// Permeability and flow fields from images of porous media.
#[derive(Parser)]
#[command(name = "plmm", version, propagate_version = true, max_term_width = 120, after_help = AFTER_HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Start with:
  plmm permeability rock.tif      lists the image's values, and the flag that says which is pore
  plmm permeability rock.tif --pore 0 --crop 0:128,0:128,0:128 --voxel-size 5.345um

x counts columns, y rows and z pages. Bare numbers are SI. Words after `--` go to PETSc. Runs under mpirun.
Exit status: 0 done, 2 bad input or too large, 3 not converged, 1 any other failure.";

#[derive(Subcommand)]
enum Command {
    /// Solve Stokes flow through an image, and report its permeability
    Permeability(Box<permeability::Arguments>),
    /// Draw an image beside its segmentation, to check which voxels are pore
    Preview(Box<preview::Arguments>),
    /// Split an image into pores and throats, and export the network
    Decompose(Box<decompose::Arguments>),
    /// Solve flow with inertia through an image: steady, transient or coarse
    Flow(Box<flow::Arguments>),
    /// Make a seeded synthetic sample
    Generate(generate::Arguments),
    /// Time every preconditioner against PETSc's best solvers, on the same matrix
    Bench(Box<bench::Arguments>),
    /// Compute the drag on a cylinder and a square, against published values
    Validate(Box<validate::Arguments>),
}

/// Runs the command on the process's arguments.
pub fn main() -> ExitCode {
    let command = match Arguments::try_parse() {
        Ok(arguments) => arguments.command,
        Err(error) => {
            return job::before_start(error.exit_code() as u8, || _ = error.print());
        }
    };
    let outcome = match command {
        Command::Permeability(arguments) => {
            return job::run_lightly(&arguments.solver.petsc, arguments.output.json, || arguments.run());
        }
        Command::Decompose(arguments) => {
            return job::run(&arguments.solver.petsc, arguments.output.json, || arguments.run());
        }
        Command::Flow(arguments) => {
            return job::run(&arguments.solver.petsc, arguments.output.json, || arguments.run());
        }
        Command::Validate(arguments) => {
            return job::run(&arguments.solver.petsc, arguments.output.json, || arguments.run());
        }
        Command::Preview(arguments) => return job::run_lightly(&[], false, || arguments.run()),
        Command::Generate(arguments) => arguments.run(),
        Command::Bench(arguments) => return arguments.run(),
    };
    outcome.map_or_else(|error| job::fail_before_start(&error), |()| ExitCode::SUCCESS)
}
