//! The entries of an interpolation. They are a plain list, since most rows have one or two, and a loop over each row's
//! would be mispredicted.

#[derive(Default)]
pub(super) struct Weights {
    pub fine: Vec<u32>,
    pub coarse: Vec<u32>,
    pub values: Vec<f32>,
}

impl Weights {
    pub fn with_capacity(capacity: usize) -> Self {
        let [fine, coarse] = [0, 1].map(|_| Vec::with_capacity(capacity));
        Self { fine, coarse, values: Vec::with_capacity(capacity) }
    }

    pub fn len(&self) -> usize {
        self.fine.len()
    }

    #[inline]
    pub fn push(&mut self, fine: u32, coarse: u32, value: f32) {
        self.fine.push(fine);
        self.coarse.push(coarse);
        self.values.push(value);
    }

    pub fn append(&mut self, other: Self) {
        self.fine.extend(other.fine);
        self.coarse.extend(other.coarse);
        self.values.extend(other.values);
    }

    /// Cuts the list short, or pads it with zeros.
    pub fn resize(&mut self, length: usize) {
        self.fine.resize(length, 0);
        self.coarse.resize(length, 0);
        self.values.resize(length, 0.0);
    }

    pub fn interpolate(&self, coarse: &[f64], fine: &mut [f64]) {
        transfer((&self.coarse, coarse), &self.values, (&self.fine, fine));
    }

    pub fn restrict(&self, fine: &[f64], coarse: &mut [f64]) {
        transfer((&self.fine, fine), &self.values, (&self.coarse, coarse));
    }
}

#[inline(never)]
fn transfer((from, source): (&[u32], &[f64]), values: &[f32], (to, target): (&[u32], &mut [f64])) {
    target.fill(0.0);
    for ((&from, &to), &value) in from.iter().zip(to).zip(values) {
        target[to as usize] += f64::from(value) * source[from as usize];
    }
}
