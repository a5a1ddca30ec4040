//! When new values are worth a rebuild. The rule counts work and never reads a clock, so runs repeat exactly.

use crate::{
    Result,
    methods::Problem,
    saddle::{VELOCITY, sampled, scrambled},
};

/// Momentum rows that changed by less than this part of their diagonal leave nothing for a rebuild to gain.
const SLIGHT_DRIFT: f64 = 0.003;

/// Beyond this, the old method may not converge at all, which no count would tell in time.
const LARGE_DRIFT: f64 = 0.15;

/// Applications between two set-ups that mark a method as unsuited. A host that lags its set-ups may reach this in
/// many quick solves, but then the cost of factors no longer matters.
const SLOW_SOLVE: usize = 200;

/// Weighs the iterations that an ageing method adds against the cost of rebuilding it.
pub(super) struct ReusePolicy {
    /// The [`signatures`] of the matrix that the method was built for.
    signatures: Vec<f64>,
    /// The cost of a rebuild, in applications.
    pub cost: f64,
    /// Applications since the last set-up, and in the first solve after the build.
    applications: usize,
    when_fresh: Option<usize>,
    /// Applications beyond that first count, over all later solves.
    excess: usize,
}

impl ReusePolicy {
    pub fn new(problem: &Problem) -> Self {
        Self { signatures: signatures(problem), cost: 0.0, applications: 0, when_fresh: None, excess: 0 }
    }

    pub fn count_application(&mut self) {
        self.applications += 1;
    }

    /// Whether the first solve after the build took many times the usual iterations.
    pub fn was_slow(&self) -> bool {
        self.when_fresh.is_none() && self.applications > SLOW_SOLVE
    }

    /// Counts the last solve, and tells whether a rebuild for `problem` pays.
    pub fn is_rebuild_due(&mut self, problem: &Problem) -> Result<bool> {
        let (applications, fields) = (std::mem::take(&mut self.applications), &problem.fields);
        if applications > 0 {
            self.excess += applications.saturating_sub(*self.when_fresh.get_or_insert(applications));
        }
        let (mut squares, mut rows) = (0.0, 0.0);
        for (row, (new, old)) in sampled(fields, VELOCITY).zip(signatures(problem).iter().zip(&self.signatures)) {
            (squares, rows) = (squares + ((new - old) * fields.scales[row][1].powi(2)).powi(2), rows + 1.0);
        }
        let all = fields.halo.ranks.gather(&[[squares, rows]])?;
        let [squares, rows] = [0, 1].map(|part| all.iter().map(|sums| sums[part]).sum::<f64>());
        let drift = (squares / rows.max(1.0)).sqrt();
        Ok(drift.is_nan() || drift > LARGE_DRIFT || (drift > SLIGHT_DRIFT && self.excess as f64 >= self.cost))
    }
}

/// Each sampled momentum row's velocity entries, summed with signs that depend only on the column.
fn signatures(Problem { rows, fields, .. }: &Problem) -> Vec<f64> {
    let sign = |column: u32| f64::from((scrambled(column).count_ones() & 1) * 2) - 1.0;
    let weight = |column: u32| sign(column) * f64::from(fields.roles[fields.halo.local(column)] == VELOCITY);
    sampled(fields, VELOCITY)
        .map(|row| rows.entries(row).map(|(column, value)| value * weight(column as u32)).sum())
        .collect()
}
