//! The solvers that are compared, as PETSc options.

use super::system::Assembled;
use crate::Kind;

/// Every field split makes one pass on each block.
const SPLIT: &str = "-pc_type fieldsplit -pc_fieldsplit_type schur \
    -fieldsplit_0_ksp_type preonly -fieldsplit_1_ksp_type preonly";
const SIMPLE_ILU: &str = "-pc_fieldsplit_schur_fact_type lower -pc_fieldsplit_schur_precondition selfp \
    -fieldsplit_0_pc_type ilu -fieldsplit_1_pc_type gamg";
const SIMPLE_AMG: &str = "-pc_fieldsplit_schur_fact_type upper -pc_fieldsplit_schur_precondition selfp";
/// BoomerAMG tuned for 3D, with sparse coarse levels and single sweeps.
const SIMPLE_HMIS: &str = "-pc_fieldsplit_schur_precondition selfp -fieldsplit_0_pc_type ilu \
    -fieldsplit_1_pc_type hypre -fieldsplit_1_pc_hypre_boomeramg_coarsen_type HMIS \
    -fieldsplit_1_pc_hypre_boomeramg_interp_type ext+i -fieldsplit_1_pc_hypre_boomeramg_P_max 4 \
    -fieldsplit_1_pc_hypre_boomeramg_agg_nl 1 -fieldsplit_1_pc_hypre_boomeramg_no_CF true \
    -fieldsplit_1_pc_hypre_boomeramg_relax_type_down SOR/Jacobi \
    -fieldsplit_1_pc_hypre_boomeramg_relax_type_up backward-SOR/Jacobi";
/// The same multigrid on the velocities. The diagonal of SIMPLE's Schur complement scales as the pressure's mass
/// matrix over the viscosity does, and needs no mesh.
const MASS_HMIS: &str = "-pc_fieldsplit_schur_precondition selfp -fieldsplit_0_pc_type hypre \
    -fieldsplit_0_pc_hypre_boomeramg_coarsen_type HMIS -fieldsplit_0_pc_hypre_boomeramg_interp_type ext+i \
    -fieldsplit_0_pc_hypre_boomeramg_P_max 4 -fieldsplit_0_pc_hypre_boomeramg_no_CF true \
    -fieldsplit_0_pc_hypre_boomeramg_relax_type_down SOR/Jacobi \
    -fieldsplit_0_pc_hypre_boomeramg_relax_type_up backward-SOR/Jacobi";
const UPPER: &str = "-pc_fieldsplit_schur_fact_type upper";
const BFBT: &str = "-pc_fieldsplit_schur_fact_type upper -pc_fieldsplit_schur_precondition self \
    -fieldsplit_0_pc_type hypre -fieldsplit_1_pc_type lsc -fieldsplit_1_pc_lsc_scale_diag \
    -fieldsplit_1_lsc_ksp_type preonly -fieldsplit_1_lsc_pc_type hypre";
const MUMPS: &str = "-ksp_type preonly -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 100";
const SHORT: &str = "-ksp_gmres_restart 30";

const PEERS: [(&str, &[&str]); 12] = [
    ("simple_ilu", &[SPLIT, SIMPLE_ILU, SHORT]),
    ("simple_ilu_100", &[SPLIT, SIMPLE_ILU]),
    ("simple_gamg", &[SPLIT, SIMPLE_AMG, SHORT, "-fieldsplit_0_pc_type gamg -fieldsplit_1_pc_type gamg"]),
    ("simple_hypre", &[SPLIT, SIMPLE_AMG, SHORT, "-fieldsplit_0_pc_type hypre -fieldsplit_1_pc_type hypre"]),
    ("simple_ilu_hypre", &[SPLIT, SIMPLE_AMG, "-fieldsplit_0_pc_type ilu -fieldsplit_1_pc_type hypre"]),
    ("simple_hmis", &[SPLIT, SIMPLE_HMIS, SHORT, UPPER]),
    ("simple_hmis_lower", &[SPLIT, SIMPLE_HMIS, SHORT, "-pc_fieldsplit_schur_fact_type lower"]),
    ("simple_hmis_ilu1", &[SPLIT, SIMPLE_HMIS, SHORT, UPPER, "-fieldsplit_0_pc_factor_levels 1"]),
    ("mass_hmis", &[SPLIT, MASS_HMIS, UPPER, "-fieldsplit_1_pc_type jacobi"]),
    ("bamg", &[SPLIT, BFBT]),
    ("mumps", &[MUMPS, "-pc_type lu"]),
    ("mumps_ldlt", &[MUMPS, "-pc_type cholesky"]),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Solver {
    Plmm(Kind),
    Peer(usize),
}

impl Solver {
    pub fn all() -> impl Iterator<Item = Self> {
        Kind::NAMES.into_iter().map(|(kind, _)| Self::Plmm(kind)).chain((0..PEERS.len()).map(Self::Peer))
    }

    /// The solvers that a word stands for: its own, or a group.
    pub fn named(word: &str) -> Result<Vec<Self>, String> {
        let word = word.trim().to_lowercase();
        let is_meant =
            |solver: &Self| ["all", if solver.is_peer() { "peers" } else { "types" }, &solver.name()].contains(&&*word);
        let found: Vec<_> = Self::all().filter(is_meant).collect();
        if found.is_empty() { Err(format!("choose from {}", Self::choices())) } else { Ok(found) }
    }

    /// `auto`, and the peers that are worth a user's wait, with the likeliest winner first.
    pub fn likely(system: &Assembled) -> Vec<Self> {
        let direct = if system.is_symmetric { "mumps_ldlt" } else { "mumps" };
        let mut names = vec!["auto", "simple_hmis", "mass_hmis"];
        names.insert(if system.dimensions == 2 { 1 } else { names.len() }, direct);
        names.into_iter().filter_map(|name| Self::all().find(|solver| solver.name() == name)).collect()
    }

    pub fn choices() -> String {
        Self::all().fold("all, types, peers".into(), |text, solver| format!("{text}, {}", solver.name()))
    }

    pub fn name(self) -> String {
        match self {
            Self::Plmm(kind) => kind.to_string(),
            Self::Peer(index) => PEERS[index].0.into(),
        }
    }

    pub fn is_peer(self) -> bool {
        matches!(self, Self::Peer(_))
    }

    pub fn needs_symmetry(self) -> bool {
        self.name() == "mumps_ldlt"
    }

    /// What is changed from right-preconditioned GMRES(100).
    pub fn words(self, system: &Assembled, threads: usize) -> Vec<String> {
        let text = match self {
            Self::Plmm(kind) => format!("-pc_type plmm -pc_plmm_type {kind} -pc_plmm_threads {threads}"),
            Self::Peer(index) => {
                let (parts, is_users) = (PEERS[index].1, system.pressures.is_some());
                let extras = [
                    (parts.contains(&SPLIT) && !is_users, "-pc_fieldsplit_detect_saddle_point"),
                    // In 2D the minimum-degree order saves more time in the analysis than it costs in fill.
                    (parts.contains(&MUMPS) && system.dimensions == 2, "-mat_mumps_icntl_7 0"),
                    // A closed domain leaves the pressure's level free, which is a zero pivot.
                    (parts.contains(&MUMPS) && is_users, "-mat_mumps_icntl_24 1"),
                ];
                extras
                    .iter()
                    .filter(|(applies, _)| *applies)
                    .fold(parts.join(" "), |text, (_, extra)| text + " " + extra)
            }
        };
        text.split_whitespace().map(String::from).collect()
    }
}
