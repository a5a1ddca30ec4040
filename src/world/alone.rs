//! The world of one process. Each collective operation gives back what it was given.

use crate::{
    Result,
    parallel::{Collective, Serial},
};

/// No host narrows the indices.
pub(crate) const INDEX_BITS: u32 = 64;

pub(crate) fn ranks_on_node() -> f64 {
    1.0
}

pub(crate) fn threads() -> Result<usize> {
    Ok(std::thread::available_parallelism().map_or(1, usize::from))
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct World;

impl World {
    pub fn rank(self) -> usize {
        0
    }

    pub fn size(self) -> usize {
        1
    }

    pub fn sum<const N: usize>(self, mine: [f64; N]) -> [f64; N] {
        mine
    }

    pub fn max<const N: usize>(self, mine: [f64; N]) -> [f64; N] {
        mine
    }

    pub fn all_gather<T: Copy>(self, mine: &[T]) -> Vec<T> {
        mine.to_vec()
    }

    pub fn agree<T>(self, mine: Result<T>) -> Result<T> {
        mine
    }
}

impl Collective for World {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn all_to_all(&self, outgoing: &[&[u8]]) -> Result<Vec<Vec<u8>>> {
        Serial.all_to_all(outgoing)
    }

    fn all_gather(&self, mine: &[u8]) -> Result<Vec<Vec<u8>>> {
        Serial.all_gather(mine)
    }
}
