//! When `auto` refactors for new values. It counts work and never reads a clock, so runs repeat exactly.

use crate::{
    Result,
    decompose::{Fields, Role, VELOCITY},
    parallel::Layout,
    sparse::Rows,
};

/// Momentum rows that changed by less than this part of their diagonal leave nothing for new factors to gain.
const SLIGHT_DRIFT: f64 = 0.003;

/// Beyond this, old factors may not converge at all, which no count would tell in time.
const LARGE_DRIFT: f64 = 0.15;

/// A host that lags its set-ups may reach this in many quick solves, but then the price of factors no longer matters.
const SLOW_SOLVE: usize = 200;

const SAMPLED_ROWS: usize = 2000;

/// What the present factors have cost since they were made.
pub(super) struct Ledger {
    /// Some momentum rows' product with a fixed scrambled vector, when it was factored.
    signatures: Vec<f64>,
    /// The price of factoring, in applications.
    price: f64,
    /// Applications since the last set-up, and in the first solve with these factors.
    applications: usize,
    when_fresh: Option<usize>,
    /// Applications beyond that first count, over all later solves.
    excess: usize,
}

impl Ledger {
    pub fn new(signatures: Vec<f64>, price: f64) -> Self {
        Self { signatures, price, applications: 0, when_fresh: None, excess: 0 }
    }

    pub fn count_application(&mut self) {
        self.applications += 1;
    }

    /// Whether the first solve with these factors took many times the usual iterations.
    pub fn is_slow(&self) -> bool {
        self.when_fresh.is_none() && self.applications > SLOW_SOLVE
    }

    /// Closes the last solve's account, and tells whether refactoring for the matrix of `signatures` pays.
    pub fn is_refactoring_due(&mut self, signatures: &[f64], fields: &Fields) -> Result<bool> {
        let applications = std::mem::take(&mut self.applications);
        if applications > 0 {
            self.excess += applications.saturating_sub(*self.when_fresh.get_or_insert(applications));
        }
        let (mut squares, mut rows) = (0.0, 0.0);
        for (row, (new, old)) in sampled(fields, VELOCITY).zip(signatures.iter().zip(&self.signatures)) {
            (squares, rows) = (squares + ((new - old) * fields.scales[row][1].powi(2)).powi(2), rows + 1.0);
        }
        let all = fields.halo.ranks.gather(&[[squares, rows]])?;
        let [squares, rows] = [0, 1].map(|part| all.iter().map(|sums| sums[part]).sum::<f64>());
        let drift = (squares / rows.max(1.0)).sqrt();
        Ok(drift.is_nan() || drift > LARGE_DRIFT || (drift > SLIGHT_DRIFT && self.excess as f64 >= self.price))
    }
}

/// The owned rows that stand for all of one role. They are scattered, and the same on any number of ranks.
pub(super) fn sampled<'a>(fields: &'a Fields, role: Role) -> impl Iterator<Item = usize> + 'a {
    sample(&fields.halo.layout).filter(move |&row| fields.roles[row] == role)
}

/// This rank's part of about [`SAMPLED_ROWS`] rows: one drawn from each stretch of the matrix.
pub(super) fn sample(layout: &Layout) -> impl Iterator<Item = usize> {
    let (stretch, owned) = ((layout.total() / SAMPLED_ROWS).max(1) as u32, &layout.owned);
    let drawn = (owned.start / stretch..owned.end.div_ceil(stretch))
        .map(move |index| (index * stretch).saturating_add((scrambled(index) >> 8) % stretch));
    drawn.filter(|row| owned.contains(row)).map(|row| layout.local(row))
}

fn scrambled(index: u32) -> u32 {
    index.wrapping_mul(0x9E37_79B9)
}

/// Each sampled row's velocity entries, summed with signs that depend only on the column.
pub(super) fn signatures(matrix: &Rows, fields: &Fields) -> Vec<f64> {
    let sign = |column: u32| f64::from((scrambled(column).count_ones() & 1) * 2) - 1.0;
    let weight = |column: u32| sign(column) * f64::from(fields.roles[fields.halo.local(column)] == VELOCITY);
    sampled(fields, VELOCITY)
        .map(|row| matrix.entries(row).map(|(column, value)| value * weight(column as u32)).sum())
        .collect()
}
