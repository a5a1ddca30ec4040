//! A segmented image.

/// Which voxels are pore, at one bit each. x is the fastest axis; a 2D image has one page.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pores {
    shape: [usize; 3],
    bits: Vec<u64>,
}

impl Pores {
    pub fn from_fn(shape: [usize; 3], mut is_pore: impl FnMut([usize; 3]) -> bool) -> Self {
        let mut bits = vec![0; shape.iter().product::<usize>().div_ceil(64)];
        let mut index = 0;
        for z in 0..shape[2] {
            for y in 0..shape[1] {
                for x in 0..shape[0] {
                    bits[index / 64] |= u64::from(is_pore([x, y, z])) << (index % 64);
                    index += 1;
                }
            }
        }
        Self { shape, bits }
    }

    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    pub fn dimensions(&self) -> usize {
        if self.shape[2] == 1 { 2 } else { 3 }
    }

    pub fn is_pore(&self, [x, y, z]: [usize; 3]) -> bool {
        let index = x + self.shape[0] * (y + self.shape[1] * z);
        self.bits[index / 64] >> (index % 64) & 1 == 1
    }
}
