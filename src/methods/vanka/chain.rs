//! A *chain* is a list of boxes that one thread relaxes in turn.

use super::{pages::Pages, sweep::Stretch};

pub(super) struct Chain {
    stretches: Vec<Stretch>,
    pages: Pages,
}

impl Chain {
    /// From its stretches and the pages that each uses, in vectors of this `length`.
    pub fn new(length: usize, parts: impl Iterator<Item = (Stretch, Pages)>) -> Self {
        let mut chain = Self { stretches: Vec::new(), pages: Pages::new(length) };
        for (stretch, pages) in parts {
            chain.stretches.push(stretch);
            chain.pages.add(&pages);
        }
        chain
    }

    /// Whether one of the two writes to a page that the other uses.
    pub fn meets(&self, other: &Self) -> bool {
        self.pages.disturb(&other.pages) || other.pages.disturb(&self.pages)
    }

    /// Relaxes each box once.
    ///
    /// # Safety
    /// `x` is as long as `rhs`, and is used meanwhile only by chains that do not meet this one.
    pub unsafe fn sweep(&self, rhs: &[f64], x: *mut f64) {
        // SAFETY: the caller's promise.
        self.stretches.iter().for_each(|stretch| unsafe { stretch.sweep(rhs, x) });
    }

    pub fn bytes(&self) -> usize {
        self.stretches.iter().map(Stretch::bytes).sum()
    }
}
