//! What a host may tell of its matrix beyond the entries.

/// What the host knows of its unknowns. Slices have one entry per owned row; all ranks give the same hints.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Hints<'a> {
    /// Which rows are pressures, when the user says so.
    pub pressures: Option<&'a [bool]>,
    /// Each row's field, from a DM or a nested matrix. Consulted only when no diagonal entry is zero.
    pub fields: Option<&'a [u32]>,
    /// The matrix's block size (0 or 1 for none), consulted last.
    pub block_size: usize,
    /// The user's own pore for each pressure row, from 0. Other rows' entries are ignored.
    pub pore_labels: Option<&'a [u32]>,
    /// Whether the matrix is known to equal its transpose, which spares a test of that.
    pub is_symmetric: bool,
    /// Whether solves will stop after two or three iterations, so that a quick set-up is worth a slower rate.
    pub is_brief: bool,
}
