//! What `pores` costs, fitted to the cases of the benchmark. Grids have a bounded size, so it is linear in the entries.

use crate::{
    methods::Forecast,
    saddle::{Grid, Survey},
};

/// Inertia takes this many times the walls' drag to double the iterations.
const DOUBLING_OVER_DRAG: f64 = 20.0;

pub(super) fn forecast(survey: &Survey) -> Forecast {
    // For each entry of the matrix: the work of the set-up and of an iteration, and the memory.
    let [set_up, iteration, bytes, iterations] = match (survey.grid, survey.dimensions) {
        (Grid::Other, 2) => [200.0, 8.0, 30.0, 10.0],
        (Grid::Other, _) => [900.0, 15.0, 80.0, 30.0],
        (_, 2) => [200.0, 14.0, 50.0, 7.0],
        _ => [550.0, 12.0, 70.0, 14.0],
    };
    Forecast {
        set_up: set_up * survey.entries,
        iteration: iteration * survey.entries,
        iterations: iterations * (1.0 + survey.inertia_over_drag / DOUBLING_OVER_DRAG).min(3.0),
        bytes: bytes * survey.entries,
        needs_trial: false,
    }
}
