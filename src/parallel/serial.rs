//! The collective operations of a single rank.

use super::{Collective, Scatter, Solver};
use crate::{Error, Result, linalg::sparse::Rows};

/// A single rank.
pub(crate) struct Serial;

impl Collective for Serial {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn all_to_all(&self, outgoing: &[&[u8]]) -> Result<Vec<Vec<u8>>> {
        self.all_gather(outgoing[0])
    }

    fn all_gather(&self, mine: &[u8]) -> Result<Vec<Vec<u8>>> {
        Ok(vec![mine.to_vec()])
    }

    fn scatter(&self, _owned: usize, _wanted: &[u32]) -> Result<Box<dyn Scatter>> {
        Err(Error::Internal("a single rank has nothing to scatter".into()))
    }

    fn coarse_solver(&self, _rows: &Rows) -> Result<Box<dyn Solver>> {
        Err(Error::Internal("a single rank factors its coarse matrix itself".into()))
    }
}
