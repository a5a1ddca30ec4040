//! When new values are worth a rebuild. The rule counts work and never reads a clock, so runs repeat exactly.

use crate::{
    Result,
    methods::Problem,
    saddle::{Fields, PRESSURE, Role, VELOCITY, sample, scrambled},
};

/// A matrix that has drifted less than this, in scaled units, leaves little for a rebuild to gain.
const SLIGHT_DRIFT: f64 = 0.003;

/// Beyond this, the old method may not converge at all, which no count would tell in time.
const LARGE_DRIFT: f64 = 0.15;

/// After a slight drift, more iterations usually mean a tighter tolerance. So they must add up to this many rebuilds.
const PATIENCE: f64 = 8.0;

/// Applications in one solve that mark a method as unsuited.
pub(super) const SLOW_SOLVE: usize = 200;

/// The roles of the rows and of the columns in each block of the matrix.
const BLOCKS: [[Role; 2]; 4] = [[VELOCITY, VELOCITY], [VELOCITY, PRESSURE], [PRESSURE, VELOCITY], [PRESSURE, PRESSURE]];

/// Weighs the iterations that an ageing method adds against the cost of rebuilding it.
pub(super) struct ReusePolicy {
    /// Of the matrix that the method was built for: the [`signatures`] of each block, and the [`row_sizes`].
    signatures: [Vec<f64>; 4],
    sizes: Vec<u32>,
    /// How far the latest matrix is from that one, if there has been another.
    drift: Option<f64>,
    /// The cost of a rebuild, in applications.
    pub cost: f64,
    /// Applications in the current solve, and in the first one, if the method still fitted its matrix then.
    applications: usize,
    when_fresh: Option<usize>,
    /// Applications beyond that first count, over all solves with later matrices.
    excess: usize,
}

impl ReusePolicy {
    pub fn new(problem: &Problem) -> Self {
        let signatures = BLOCKS.map(|block| signatures(problem, block).map(|[signature, _]| signature).collect());
        let sizes = row_sizes(&problem.fields).collect();
        Self { signatures, sizes, drift: None, cost: 0.0, applications: 0, when_fresh: None, excess: 0 }
    }

    pub fn count_applications(&mut self, count: usize) {
        self.applications += count;
    }

    /// Whether the first solve after the build took many times the usual iterations.
    pub fn was_slow(&self) -> bool {
        self.when_fresh.is_none() && self.is_fresh() && self.applications > SLOW_SOLVE
    }

    /// Counts the last solve, and tells whether a rebuild for the latest matrix pays.
    pub fn count_solve(&mut self) -> bool {
        let applications = std::mem::take(&mut self.applications);
        if applications > 0 && self.is_fresh() {
            self.when_fresh.get_or_insert(applications);
        }
        if self.drift.is_some() {
            self.excess += applications.saturating_sub(self.when_fresh.unwrap_or(0));
        }
        self.has_paid_for_a_rebuild()
    }

    /// Counts the last solve, and tells whether a rebuild for `problem` pays.
    pub fn is_rebuild_due(&mut self, problem: &Problem) -> Result<bool> {
        self.count_solve();
        let drift = self.measure_drift(problem)?;
        self.drift = Some(drift);
        Ok(drift > LARGE_DRIFT || self.has_paid_for_a_rebuild())
    }

    /// Whether the latest matrix is as good as the one that the method was built for.
    pub fn is_fresh(&self) -> bool {
        self.drift.is_none_or(|drift| drift <= SLIGHT_DRIFT)
    }

    fn has_paid_for_a_rebuild(&self) -> bool {
        self.excess > 0 && self.excess as f64 >= self.cost * if self.is_fresh() { PATIENCE } else { 1.0 }
    }

    /// The largest of five root mean squares: the scaled change in each block's sampled rows, and the relative change in
    /// the sizes of all rows. The last sees a large change in a few rows, which a sample would miss.
    fn measure_drift(&self, problem: &Problem) -> Result<f64> {
        let add = |[squares, count]: [f64; 2], change: f64| [squares + change * change, count + 1.0];
        let mut sums = Vec::new();
        for (block, old) in BLOCKS.into_iter().zip(&self.signatures) {
            let changes = signatures(problem, block).zip(old).map(|([new, scale], old)| (new - old) * scale);
            sums.push(changes.fold([0.0; 2], add));
        }
        let changes = row_sizes(&problem.fields).zip(&self.sizes).map(|(new, &old)| relative_change(old, new));
        sums.push(changes.fold([0.0; 2], add));
        let all = problem.fields.halo.ranks.gather(&sums)?;
        let total = |measure: usize, part: usize| all.chunks(sums.len()).map(|sums| sums[measure][part]).sum::<f64>();
        let drifts = (0..sums.len()).map(|measure| (total(measure, 0) / total(measure, 1).max(1.0)).sqrt());
        Ok(drifts.map(|drift| if drift.is_nan() { f64::INFINITY } else { drift }).fold(0.0, f64::max))
    }
}

/// For each sampled row of a block: its entries summed with signs that depend only on the column, and the mean of the
/// factors that scale them.
fn signatures(problem: &Problem, [of_row, of_column]: [Role; 2]) -> impl Iterator<Item = [f64; 2]> {
    let Problem { rows, fields, .. } = problem;
    sample(&fields.halo.layout).filter(move |&row| fields.roles[row] == of_row).map(move |row| {
        let (mut signature, mut scales, mut count) = (0.0, 0.0, 0.0);
        for (column, value) in rows.entries(row) {
            let local = fields.halo.local(column as u32);
            if fields.roles[local] == of_column {
                signature += if scrambled(column as u32).count_ones().is_multiple_of(2) { -value } else { value };
                (scales, count) = (scales + fields.scales[local][1], count + 1.0);
            }
        }
        [signature, fields.scales[row][0] * scales / f64::max(count, 1.0)]
    })
}

/// The factor that scales each owned row's diagonal, as the upper half of its bits: that has the range of a double.
fn row_sizes(fields: &Fields) -> impl Iterator<Item = u32> {
    fields.scales[..fields.halo.owned()].iter().map(|[row, column]| ((row * column).to_bits() >> 32) as u32)
}

/// The difference of two [`row_sizes`], relative to the smaller.
fn relative_change(old: u32, new: u32) -> f64 {
    let [a, b] = [old, new].map(|bits| f64::from_bits(u64::from(bits) << 32));
    if old == new { 0.0 } else { (a - b) / a.abs().min(b.abs()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The solves that pass before a rebuild worth 10 applications is due, after `first` ones on the original matrix.
    fn solves_until_rebuild(first: usize, drift: Option<f64>, later: usize) -> Option<usize> {
        let (signatures, sizes) = Default::default();
        let mut policy = ReusePolicy {
            signatures,
            sizes,
            drift: None,
            cost: 10.0,
            applications: first,
            when_fresh: None,
            excess: 0,
        };
        assert!(!policy.count_solve());
        policy.drift = drift;
        (1..1000).find(|_| {
            policy.applications = later;
            policy.count_solve()
        })
    }

    #[test]
    fn rising_iterations_lead_to_a_rebuild_after_any_change() {
        assert_eq!(solves_until_rebuild(6, Some(0.01), 8), Some(5));
        assert_eq!(solves_until_rebuild(6, Some(0.0), 8), Some(40));
        assert_eq!(solves_until_rebuild(6, Some(0.0), 126), Some(1));
    }

    #[test]
    fn a_count_on_a_drifted_matrix_is_no_measure_of_a_fresh_method() {
        assert_eq!(solves_until_rebuild(0, Some(0.01), 126), Some(1));
    }

    #[test]
    fn nothing_is_rebuilt_for_steady_counts_or_for_the_same_matrix() {
        assert_eq!(solves_until_rebuild(6, Some(0.01), 6), None);
        assert_eq!(solves_until_rebuild(6, None, 126), None);
    }
}
