//! What a user can choose.

use crate::{Error, Result};
use std::{fmt, str::FromStr};

/// A preconditioner: a choice of decomposition, coarse matrix and rebuild rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The fastest: [`Kind::Pores`], [`Kind::Multigrid`] or [`Kind::Boxes`], chosen from the matrix at each set-up.
    #[default]
    Auto,
    /// Algebraic PLMM, with the coarse level frozen at the Stokes matrix.
    AplmmS,
    /// Algebraic PLMM, with the coarse level built from the current matrix.
    AplmmNs,
    /// Geometric PLMM, with the coarse level built from the host's modified Jacobian.
    Gplmm,
    /// As [`Kind::AplmmS`], on the pore-network decomposition.
    ApnmS,
    /// As [`Kind::AplmmNs`], on the pore-network decomposition.
    ApnmNs,
    /// As [`Kind::Gplmm`], on the pore-network decomposition.
    Gpnm,
    /// Block triangular with scaled BFBt and two-level PLMM inner solves, built from the current matrix.
    Bplmm,
    /// As [`Kind::Bplmm`], with the coarse spaces frozen at the Stokes matrix.
    BplmmS,
    /// As [`Kind::Bplmm`], on the pore-network decomposition.
    Bpnm,
    /// As [`Kind::BplmmS`], on the pore-network decomposition.
    BpnmS,
    /// The dual-primary smoother alone.
    Smoother,
    /// The smoother alone, on the pore-network decomposition.
    SmootherPnm,
    /// PLMM with one factorisation per grid, and a coarse space with several modes per interface.
    Pores,
    /// Algebraic multigrid on each field, for any discretisation in which inertia is not dominant.
    Multigrid,
    /// Multigrid on velocities and pressures together, for a staggered 3D grid with inertia.
    Boxes,
}

impl Kind {
    pub(crate) const NAMES: [(Self, &'static str); 16] = [
        (Self::Auto, "auto"),
        (Self::Pores, "pores"),
        (Self::Multigrid, "multigrid"),
        (Self::Boxes, "boxes"),
        (Self::AplmmS, "aplmm_s"),
        (Self::AplmmNs, "aplmm_ns"),
        (Self::Gplmm, "gplmm"),
        (Self::ApnmS, "apnm_s"),
        (Self::ApnmNs, "apnm_ns"),
        (Self::Gpnm, "gpnm"),
        (Self::Bplmm, "bplmm"),
        (Self::BplmmS, "bplmm_s"),
        (Self::Bpnm, "bpnm"),
        (Self::BpnmS, "bpnm_s"),
        (Self::Smoother, "smoother"),
        (Self::SmootherPnm, "smoother_pnm"),
    ];

    /// Whether primary grids are throats, not pores.
    pub(crate) fn is_pnm(self) -> bool {
        matches!(self, Self::ApnmS | Self::ApnmNs | Self::Gpnm | Self::Bpnm | Self::BpnmS | Self::SmootherPnm)
    }

    /// Whether the coarse level is built from the host's modified Jacobian.
    pub(crate) fn is_geometric(self) -> bool {
        matches!(self, Self::Gplmm | Self::Gpnm)
    }

    /// Whether it treats the velocities and the pressures one after the other.
    pub(crate) fn is_block(self) -> bool {
        matches!(self, Self::Bplmm | Self::BplmmS | Self::Bpnm | Self::BpnmS)
    }

    /// Whether it needs the paper's shape vectors, which take a factorisation of their own.
    pub(crate) fn needs_closure(self) -> bool {
        !self.is_enriched() && !matches!(self, Self::Smoother | Self::SmootherPnm)
    }

    /// Whether its grids, if it has any, are those of [`Kind::Pores`].
    pub(crate) fn is_enriched(self) -> bool {
        matches!(self, Self::Auto | Self::Pores | Self::Multigrid | Self::Boxes)
    }

    /// Whether the coarse level is frozen at the Stokes matrix.
    pub(crate) fn is_stokes_based(self) -> bool {
        matches!(self, Self::AplmmS | Self::ApnmS | Self::BplmmS | Self::BpnmS)
    }

    /// Whether the coarse level is kept for new values, until a rebuild is requested.
    pub(crate) fn freezes_coarse_level(self) -> bool {
        self.is_geometric() || self.is_stokes_based()
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(Self::NAMES.iter().find(|(kind, _)| kind == self).map_or("", |(_, name)| name))
    }
}

impl FromStr for Kind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = Self::NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text.trim()));
        found.map(|&(kind, _)| kind).ok_or_else(|| {
            let names = Self::NAMES.map(|(_, name)| name).join(", ");
            Error::Input(format!("unknown preconditioner type {text:?}: choose one of {names}"))
        })
    }
}

/// The settings of a preconditioner. Start from [`Options::default`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Which preconditioner.
    pub kind: Kind,
    /// Threads on this rank; 0 takes the cores that it may use.
    pub threads: usize,
    /// Applications of the dual-primary smoother after the coarse solve; at least 1.
    pub smoothing_stages: usize,
    /// Keep the smoothers until the coarse level is rebuilt, as the paper does.
    pub freeze_smoothers: bool,
    /// Let [`Kind::Auto`] keep its factors for new values while that is cheaper than refactoring.
    pub reuse_factors: bool,
    /// Layers of cells by which an interface grows into its dual grid; 0 chooses per interface.
    pub dual_width: usize,
    /// Pores with more cells are split; 0 chooses from the dimension.
    pub max_grid_cells: usize,
    /// Layers of cells around an interface whose momentum rows carry no inertia in the modified Jacobian.
    pub inertia_free_depth: usize,
    /// On several ranks, a coarse problem with more unknowns is distributed, not repeated on each.
    pub redundant_coarse_limit: usize,
    /// Build only what the coarse solution needs: no smoother, and no factor kept. It cannot be applied.
    pub coarse_only: bool,
    /// Bytes that this rank's factors, scratch space and levels may take. With 0, only the free memory limits them.
    pub memory_limit: usize,
}

impl Options {
    /// Whether new values rebuild nothing, until a rebuild is requested.
    pub(crate) fn freezes_everything(&self) -> bool {
        self.freeze_smoothers || (self.coarse_only && self.kind.freezes_coarse_level())
    }

    /// Whether new values rebuild only when that saves more than it costs.
    pub(crate) fn reuses_factors(&self) -> bool {
        self.reuse_factors && self.kind.is_enriched() && !self.coarse_only
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            kind: Kind::Auto,
            threads: 0,
            smoothing_stages: 1,
            freeze_smoothers: false,
            reuse_factors: true,
            dual_width: 0,
            max_grid_cells: 0,
            inertia_free_depth: 2,
            redundant_coarse_limit: 200_000,
            coarse_only: false,
            memory_limit: 0,
        }
    }
}
