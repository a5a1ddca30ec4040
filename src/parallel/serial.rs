//! The collective operations of a single rank.

use super::Collective;
use crate::{Result, interrupt};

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
        interrupt::check()?;
        Ok(vec![mine.to_vec()])
    }
}
