//! The limit of a value as the grid is refined.

/// The weights that take values at the given refinements to their limit, for an error that is a polynomial in the
/// cell size. Voxel corners make it first order and flat walls second, so three grids remove both.
fn weights(refinements: &[usize]) -> impl Iterator<Item = f64> {
    refinements.iter().map(|&this| {
        let others = refinements.iter().filter(|&&other| other != this);
        others.map(|&other| this as f64 / (this as f64 - other as f64)).product()
    })
}

/// The factor by which the limit can magnify an error in the values.
pub(crate) fn error_growth(refinements: &[usize]) -> f64 {
    weights(refinements).map(f64::abs).sum()
}

/// The limit of `values`, one for each of the ascending `refinements`, and its uncertainty: how far it moves when the
/// coarsest grid is left out. The two orders can cancel by chance, so it is at least a quarter of the correction.
pub(super) fn extrapolate(refinements: &[usize], values: &[f64]) -> (f64, f64) {
    let limit = |skip: usize| {
        weights(&refinements[skip..]).zip(&values[skip..]).map(|(weight, value)| weight * value).sum::<f64>()
    };
    (limit(0), (limit(0) - limit(1)).abs().max((limit(0) - values[values.len() - 1]).abs() / 4.0))
}

#[cfg(test)]
mod tests {
    use super::extrapolate;

    #[test]
    fn first_and_second_order_errors_are_removed() {
        let values = [2.0, 3.0, 4.0].map(|refine| 7.0 + 3.0 / refine - 6.0 / (refine * refine));
        let (limit, uncertainty) = extrapolate(&[2, 3, 4], &values);
        assert!((limit - 7.0).abs() < 1e-12 && (uncertainty - 0.5).abs() < 1e-12);
        assert_eq!(extrapolate(&[1, 2], &[10.0, 8.5]), (7.0, 1.5));
    }
}
