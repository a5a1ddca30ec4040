//! The processes that share an image.

use bytemuck::{Pod, cast_slice, pod_collect_to_vec};

/// The processes that share an image. All methods but `rank` and `size` are collective.
pub(crate) trait Ranks {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    /// Sends `outgoing[r]` to rank `r`, and returns all that was sent here, in rank order.
    fn all_to_all(&self, outgoing: &[&[u8]]) -> Vec<u8>;

    /// Every rank's bytes, in rank order.
    fn all_gather(&self, mine: &[u8]) -> Vec<u8> {
        self.all_to_all(&vec![mine; self.size()])
    }
}

impl dyn Ranks + '_ {
    /// Every rank's items, in rank order.
    pub fn gather<T: Pod>(&self, mine: &[T]) -> Vec<T> {
        pod_collect_to_vec(&self.all_gather(cast_slice(mine)))
    }

    /// The sum of each entry over the ranks.
    pub fn sum<const N: usize>(&self, mine: [f64; N]) -> [f64; N] {
        let all = self.gather(&[mine]);
        std::array::from_fn(|index| all.iter().map(|entries| entries[index]).sum())
    }

    pub fn max(&self, mine: f64) -> f64 {
        self.gather(&[mine]).into_iter().fold(mine, f64::max)
    }
}
