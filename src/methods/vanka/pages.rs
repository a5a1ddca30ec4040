//! The parts of the solution that some boxes use, by which threads keep out of each other's way.

/// The unknowns on a page.
const PAGE: usize = 256;

/// For each page, whether it is read or written, and whether it is written.
pub(super) struct Pages {
    touched: Vec<bool>,
    written: Vec<bool>,
}

impl Pages {
    /// None of the pages of a vector of this `length`.
    pub fn new(length: usize) -> Self {
        let none = vec![false; length.div_ceil(PAGE)];
        Self { touched: none.clone(), written: none }
    }

    pub fn touch(&mut self, unknowns: &[u32]) {
        unknowns.iter().for_each(|&unknown| self.touched[unknown as usize / PAGE] = true);
    }

    /// Marks unknowns that are touched as written too.
    pub fn write(&mut self, unknowns: &[u32]) {
        unknowns.iter().for_each(|&unknown| self.written[unknown as usize / PAGE] = true);
    }

    pub fn add(&mut self, other: &Self) {
        for (own, other) in [(&mut self.touched, &other.touched), (&mut self.written, &other.written)] {
            own.iter_mut().zip(other).for_each(|(own, other)| *own |= other);
        }
    }

    /// Whether one that is written here is touched there.
    pub fn disturb(&self, other: &Self) -> bool {
        self.written.iter().zip(&other.touched).any(|(&written, &touched)| written & touched)
    }
}
