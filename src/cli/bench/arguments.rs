//! The arguments of `plmm bench`, and the linear systems that they name.

use super::solvers::Solver;
use crate::cli::arguments::{Axis, ImageArguments, count, fraction, positive};
use clap::builder::ArgPredicate::IsPresent;
use serde::{Deserialize, Serialize};
use std::{
    fmt,
    path::{Path, PathBuf},
};

const REPEATS: usize = 3;
/// Seconds for one run on an image's system, and on a user's matrix.
const TIME_LIMIT: f64 = 120.0;
const MATRIX_TIME_LIMIT: f64 = 60.0;

const EXAMPLES: &str = "\
Times are medians, include the whole set-up, and leave out assembling and loading the matrix.

Examples:
  plmm bench --matrix system.bin
  plmm bench disks spheres --solvers auto,peers
  plmm bench rock.tif --pore 0 --crop 0:128,0:128,0:128 --flow stokes,steady --out bench
  plmm bench --study --out study";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// Images, kinds of `plmm generate`, or disks-large, micromodel-large, spheres-large [default: disks spheres]
    #[arg(value_name = "CASE")]
    pub(super) cases: Vec<String>,
    /// Race on your own system: a matrix in PETSc's binary format, then perhaps a right-hand side
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["cases", "flow", "reynolds", "study"])]
    pub(super) matrix: Vec<String>,
    /// Which linear systems [default: stokes; steady with --reynolds]
    #[arg(long, value_enum, ignore_case = true, value_delimiter = ',')]
    pub(super) flow: Vec<Flow>,
    /// [default: 15 for steady, 40 for transient]
    #[arg(long, value_name = "RE[,RE..]", value_delimiter = ',', allow_hyphen_values = true, value_parser = positive)]
    pub(super) reynolds: Vec<f64>,
    #[arg(long, alias = "pc", value_name = "NAME[,NAME..]", value_delimiter = ',', value_parser = Solver::named)]
    #[arg(help = format!("Any of {} [default: all; with --matrix, auto and the likely peers]", Solver::choices()))]
    pub(super) solvers: Vec<::std::vec::Vec<Solver>>,
    /// The paper's study: unless told otherwise, its five domains, steady, from Re 1 to 40, with every type and bamg
    #[arg(long)]
    pub(super) study: bool,
    /// Runs of each solver [default: 3; with --matrix, fewer if they are slow]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = count)]
    pub(super) repeats: Option<usize>,
    /// The cap on each run [default: 120; with --matrix 60, and less for a peer that has lost]
    #[arg(long, value_name = "SECONDS", allow_hyphen_values = true, value_parser = positive)]
    pub(super) time_limit: Option<f64>,
    /// The cap on each run [default: most of the free memory]
    #[arg(long, value_name = "GB", allow_hyphen_values = true, value_parser = positive)]
    pub(super) memory_limit: Option<f64>,
    /// The true relative residual to reach; with --matrix its default is 1e-8
    #[arg(long, value_name = "TOL", default_value = "1e-9", allow_hyphen_values = true, value_parser = fraction)]
    #[arg(default_value_if("matrix", IsPresent, "1e-8"))]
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

impl Arguments {
    pub(super) fn repeats(&self) -> usize {
        self.repeats.unwrap_or(REPEATS)
    }

    pub(super) fn time_limit(&self) -> f64 {
        self.time_limit.unwrap_or(if self.matrix.is_empty() { TIME_LIMIT } else { MATRIX_TIME_LIMIT })
    }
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
    /// `None` if the case is a user's matrix.
    pub(super) flow: Option<Flow>,
    /// Zero with no inertia, or where it is unknown.
    pub(super) reynolds: f64,
}

impl BenchCase {
    /// Its name without the Reynolds number.
    pub fn family(&self) -> String {
        let case = Path::new(&self.case).file_name().map_or(self.case.as_str().into(), |name| name.to_string_lossy());
        self.flow
            .map_or(case.to_string(), |flow| format!("{case}, {}", ["Stokes", "Jacobian", "time step"][flow as usize]))
    }
}

impl fmt::Display for BenchCase {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let at = if self.reynolds == 0.0 { String::new() } else { format!(" at Re {}", self.reynolds) };
        write!(formatter, "{}{at}", self.family())
    }
}
