//! The leading eigenvalues of the error-propagation matrix (Eq. 30), which show how well a preconditioner works.

use super::newton::NewtonProblem;
use crate::{
    Error, Result,
    linalg::gmres::Arnoldi,
    petsc::objects::{Nonlinear, Vector},
};
use faer::Mat;

/// The residual at which a Ritz value counts as an eigenvalue, relative to the largest one.
const TOLERANCE: f64 = 1e-4;

/// The steps allowed however few eigenvalues are wanted, since those of a good preconditioner lie close together.
const CLUSTER_STEPS: usize = 200;

impl NewtonProblem {
    /// The `count` largest eigenvalues of I − M⁻¹J at a state, as (re, im); fewer if the others do not converge.
    pub fn leading_eigenvalues(&mut self, x: &Vector, drive: f64, shift: f64, count: usize) -> Result<Vec<[f64; 2]>> {
        self.drive = drive;
        self.balance.iter_mut().for_each(|balance| balance.leeway = 0.0);
        self.linearise(x, shift)?;
        let NewtonProblem { krylov, equations, .. } = self;
        krylov.ksp.set_matrix(&equations.jacobian)?;
        krylov.ksp.set_up()?;
        let mut start = equations.rhs.zeros_like()?;
        start.write(|rows| {
            let seeds = equations.layout.first as u64..;
            rows.iter_mut().zip(seeds).for_each(|(value, seed)| *value = fastrand::Rng::with_seed(seed).f64() - 0.5);
        })?;
        let mut product = start.zeros_like()?;
        largest(&start, count, |x| {
            equations.jacobian.multiply(x, &mut product)?;
            let mut error = x.zeros_like()?;
            krylov.ksp.precondition(&product, &mut error)?;
            error.scale(-1.0)?;
            error.add(1.0, x).map(|()| error)
        })
    }
}

/// The eigenvalues of an operator that are largest in modulus.
pub(super) fn largest(
    start: &Vector,
    count: usize,
    mut operator: impl FnMut(&Vector) -> Result<Vector>,
) -> Result<Vec<[f64; 2]>> {
    let mut arnoldi = Arnoldi::new(start.scaled(start.norm()?.recip())?, 2);
    loop {
        let (goal, mut grows) = (arnoldi.columns.len() + count + 10, true);
        while grows && arnoldi.columns.len() < goal {
            grows = arnoldi.extend(&mut operator)?;
        }
        let found = converged_ritz_values(&arnoldi.columns)?;
        if found.len() >= count || !grows || arnoldi.columns.len() >= (6 * (count + 10)).max(CLUSTER_STEPS) {
            return Ok(found.into_iter().take(count).collect());
        }
    }
}

/// By falling modulus, up to the first that has not converged.
fn converged_ritz_values(columns: &[Vec<f64>]) -> Result<Vec<[f64; 2]>> {
    let steps = columns.len();
    let hessenberg = Mat::from_fn(steps, steps, |row, column| columns[column].get(row).copied().unwrap_or(0.0));
    let failed = |_| Error::Numerical("the eigenvalues of the error-propagation matrix did not converge".into());
    let eigen = hessenberg.eigen().map_err(failed)?;
    let mut pairs: Vec<_> = (0..steps)
        .map(|k| {
            let vector = eigen.U().col(k);
            (eigen.S()[k], columns[steps - 1][steps] * vector[steps - 1].norm() / vector.norm_l2())
        })
        .collect();
    pairs.sort_by(|a, b| b.0.norm().total_cmp(&a.0.norm()));
    let limit = TOLERANCE * pairs[0].0.norm();
    Ok(pairs.iter().take_while(|(_, residual)| *residual <= limit).map(|(value, _)| [value.re, value.im]).collect())
}
