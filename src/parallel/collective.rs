//! The operations that a parallel host provides.

use crate::{Error, Result, linalg::sparse::Rows};
use std::ops::Deref;

/// The ranks that share a matrix. Each method but `rank` and `size` is collective, and fails on every rank, without
/// hanging, if another rank has failed since the last collective call.
pub(crate) trait Collective {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    /// Sends `outgoing[r]` to rank `r`, and returns what each rank sent here.
    fn all_to_all(&self, outgoing: &[&[u8]]) -> Result<Vec<Vec<u8>>>;
    /// Every rank's `mine`, in rank order.
    fn all_gather(&self, mine: &[u8]) -> Result<Vec<Vec<u8>>>;
    /// The largest of the ranks' values.
    fn max(&self, mine: usize) -> Result<usize> {
        let all = self.all_gather(&mine.to_ne_bytes())?;
        Ok(all.iter().map(|bytes| bytemuck::pod_read_unaligned(bytes)).fold(0, usize::max))
    }
    /// Replaces each value by its sum over the ranks.
    #[cfg(feature = "samples")]
    fn add_up(&self, values: &mut [f64]) -> Result<()> {
        let all = self.all_gather(bytemuck::cast_slice(values))?;
        values.fill(0.0);
        all.iter().for_each(|bytes| crate::linalg::gmres::add(values, 1.0, &bytemuck::pod_collect_to_vec(bytes)));
        Ok(())
    }
    /// Plans to give every rank the whole of a vector, in which rank `r`'s entries begin at `starts[r]`.
    fn replicator(&self, _starts: &[u32]) -> Result<Replicator> {
        Err(Error::Internal("these ranks share no preconditioner".into()))
    }
    /// Plans access to the entries `wanted` (global, distinct) of vectors of which this rank owns `owned` entries.
    fn scatter(&self, _owned: usize, _wanted: &[u32]) -> Result<Box<dyn Scatter>> {
        Err(Error::Internal("these ranks scatter no vectors".into()))
    }
    /// Sets up the host's solver for a coarse matrix too large to repeat on every rank, given this rank's rows.
    fn coarse_solver(&self, _rows: &Rows) -> Result<Box<dyn Solver>> {
        Err(Error::Internal("these ranks have no coarse solver of their own".into()))
    }
}

/// Ranks that threads may hold have the typed messages of any others.
impl Deref for dyn Collective + Sync {
    type Target = dyn Collective;

    fn deref(&self) -> &Self::Target {
        self
    }
}

/// Fills in the other ranks' entries of a vector. Collective, but with no global reduction.
pub(crate) type Replicator = Box<dyn Fn(&mut [f64]) -> Result<()>>;

/// Repeated, collective access to some entries of a distributed vector. Each rank talks only to its neighbours.
pub(crate) trait Scatter {
    /// Overwrites `wanted` with the owners' values.
    fn gather(&self, owned: &[f64], wanted: &mut [f64]) -> Result<()>;
    /// Adds every rank's `wanted` to the owners' values.
    fn add_back(&self, wanted: &[f64], owned: &mut [f64]) -> Result<()>;
}

/// A collective linear solver, on this rank's rows.
pub(crate) trait Solver {
    fn solve(&self, rhs: &[f64], solution: &mut [f64]) -> Result<()>;
}

/// A square matrix of fewer than 2³² − 1 rows, dealt out to the ranks in consecutive ranges, which may be empty.
/// Rows come with global, ascending columns, and may hold stored zeros.
pub(crate) trait Operator {
    /// This rank's rows.
    fn owned_rows(&self) -> Result<Rows<'_>>;
    /// Any rows, by ascending global index. Collective, and only called on more than one rank.
    fn fetch_rows(&self, wanted: &[u32]) -> Result<Rows<'_>>;
    /// The product with `x`, on this rank's rows. Collective.
    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()>;
}

impl<T: Operator> Operator for &T {
    fn owned_rows(&self) -> Result<Rows<'_>> {
        T::owned_rows(self)
    }

    fn fetch_rows(&self, wanted: &[u32]) -> Result<Rows<'_>> {
        T::fetch_rows(self, wanted)
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        T::multiply(self, x, product)
    }
}
