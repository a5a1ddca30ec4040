//! The arguments of `plmm bench`, and the linear systems that they name.

use super::solvers::Solver;
use crate::cli::arguments::{Axis, ImageArguments, count, fraction, positive};
use serde::{Deserialize, Serialize};
use std::{
    fmt,
    path::{Path, PathBuf},
};

const EXAMPLES: &str = "\
Times are medians, include the whole set-up, and leave out assembling and loading the matrix.

Examples:
  plmm bench disks spheres --solvers auto,peers
  plmm bench rock.tif --pore 0 --crop 0:128,0:128,0:128 --flow stokes,steady --out bench
  plmm bench --study --out study";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// Images, kinds of `plmm generate`, or disks-large, micromodel-large, spheres-large [default: disks spheres]
    #[arg(value_name = "CASE")]
    pub(super) cases: Vec<String>,
    /// Which linear systems [default: stokes; steady with --reynolds]
    #[arg(long, value_enum, ignore_case = true, value_delimiter = ',')]
    pub(super) flow: Vec<Flow>,
    /// [default: 15 for steady, 40 for transient]
    #[arg(long, value_name = "RE[,RE..]", value_delimiter = ',', allow_hyphen_values = true, value_parser = positive)]
    pub(super) reynolds: Vec<f64>,
    #[arg(long, alias = "pc", value_name = "NAME[,NAME..]", value_delimiter = ',', value_parser = Solver::named)]
    #[arg(help = format!("Any of {} [default: all]", Solver::choices()))]
    pub(super) solvers: Vec<::std::vec::Vec<Solver>>,
    /// The paper's study: unless told otherwise, its five domains, steady, from Re 1 to 40, with every type and bamg
    #[arg(long)]
    pub(super) study: bool,
    /// Runs of each solver
    #[arg(long, value_name = "N", default_value_t = 3, allow_negative_numbers = true, value_parser = count)]
    pub(super) repeats: usize,
    /// The cap on each run
    #[arg(long, value_name = "SECONDS", default_value_t = 120.0, allow_hyphen_values = true, value_parser = positive)]
    pub(super) time_limit: f64,
    /// The cap on each run [default: most of the free memory]
    #[arg(long, value_name = "GB", allow_hyphen_values = true, value_parser = positive)]
    pub(super) memory_limit: Option<f64>,
    /// The true relative residual to reach
    #[arg(long, value_name = "TOL", default_value = "1e-9", allow_hyphen_values = true, value_parser = fraction)]
    pub(super) rtol: f64,
    /// Threads for PLMM, and for the peers' BLAS
    #[arg(long, value_name = "N", default_value_t = 1, allow_negative_numbers = true, value_parser = count)]
    pub(super) threads: usize,
    /// The direction of flow
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    pub(super) axis: Axis,
    /// Print one JSON object on standard output
    #[arg(long)]
    pub(super) json: bool,
    /// Write the table, the JSON and the plots to this folder
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
    /// Options for PETSc, which every solver gets after its own
    #[arg(last = true, value_name = "PETSC_OPTIONS")]
    pub(super) petsc: Vec<String>,
    #[command(flatten)]
    pub(super) image: ImageArguments,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Flow {
    /// Creeping flow
    Stokes,
    /// The Newton matrix about the Stokes flow, scaled to the Reynolds number
    Steady,
    /// That matrix with the mass term of a time step at a CFL number of 1
    Transient,
}

/// One linear system.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct BenchCase {
    pub(super) case: String,
    pub(super) flow: Flow,
    pub(super) reynolds: f64,
}

impl BenchCase {
    /// Its name without the Reynolds number.
    pub fn family(&self) -> String {
        let case = Path::new(&self.case).file_name().map_or(self.case.as_str().into(), |name| name.to_string_lossy());
        format!("{case}, {}", ["Stokes", "Jacobian", "time step"][self.flow as usize])
    }
}

impl fmt::Display for BenchCase {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let at = if self.flow == Flow::Stokes { String::new() } else { format!(" at Re {}", self.reynolds) };
        write!(formatter, "{}{at}", self.family())
    }
}
