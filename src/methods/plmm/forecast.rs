//! What `pores` costs, fitted to the cases of the benchmark. Grids have a bounded size, so it is linear in the matrix.

use crate::{
    methods::Forecast,
    saddle::{Grid, Survey},
};

/// Inertia takes this many times the walls' drag to double the iterations.
const DOUBLING_OVER_DRAG: f64 = 20.0;

/// What a sample that is all penalised solid would add to the set-up and to the iterations, in multiples of them.
const SOLID_COST: f64 = 1.5;

pub(super) fn forecast(survey: &Survey) -> Forecast {
    let &Survey { grid, dimensions, rows, entries, .. } = survey;
    // The work of the set-up and of an iteration, the memory, and the iterations.
    let [set_up, iteration, bytes, iterations] = match (grid, dimensions) {
        (Grid::Other, 2) => [1200.0 * rows + 135.0 * entries, 50.0 * rows + 4.0 * entries, 45.0 * entries, 7.0],
        (Grid::Other, _) => [650.0 * entries, 15.0 * entries, 80.0 * entries, 12.0],
        (_, 2) => [200.0 * entries, 14.0 * entries, 50.0 * entries, 7.0],
        _ => [550.0 * entries, 12.0 * entries, 70.0 * entries, 14.0],
    };
    // Grids and interfaces run through a penalised solid too, which makes them large. Bubbles are inert as well.
    let solid = if grid == Grid::Other { 1.0 } else { 1.0 + SOLID_COST * survey.inert };
    Forecast {
        set_up: solid * set_up,
        iteration,
        iterations: solid * iterations * (1.0 + survey.inertia_over_drag / DOUBLING_OVER_DRAG).min(3.0),
        bytes,
        needs_trial: false,
    }
}
