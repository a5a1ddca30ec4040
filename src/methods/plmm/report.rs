//! The lines of a view that describe the grids and the coarse level, and what they cost.

use super::{
    block::triangular::BlockTriangular,
    coarse::closed_level::ClosedLevel,
    cycles::{CYCLES, Cycles},
    levels::Levels,
    local::grid::Grid,
    smoother::Smoother,
};
use crate::{Result, methods::Report, parallel::Collective};

/// Extraction, shape vectors and the many small fronts take about as long as this many applications.
const FIXED_COST: f64 = 10.0;

/// Large fronts do this many multiplications in the time in which a solve reads one value.
const PRODUCTS_PER_READ: f64 = 3.0;

/// The grids that are solved in an application, or else those of the coarse level: primary, then dual.
fn grids(Levels { closed, smoother, block, .. }: &Levels) -> [Vec<&Grid>; 2] {
    match smoother.as_ref().or(block.as_ref().map(|block| &block.velocity.smoother)) {
        Some(smoother) => [&smoother.primaries, &smoother.duals].map(|all| all.iter().map(|own| &own.grid).collect()),
        None => [closed.iter().flat_map(|closed| &closed.pores).map(|pore| &pore.grid).collect(), Vec::new()],
    }
}

/// The cost of factoring the grids, in applications.
pub(super) fn cost(levels: &Levels) -> Result<f64> {
    let add = |a: [usize; 2], b: [f64; 2]| [a[0] + b[0] as usize, a[1] + b[1] as usize];
    let mine = grids(levels).iter().flatten().map(|grid| grid.work()).fold([0; 2], add);
    let [products, entries] = levels.patch.ranks.sum(mine)?.map(|count| count as f64);
    Ok(FIXED_COST + products / (PRODUCTS_PER_READ * entries.max(1.0)))
}

pub(super) fn report(levels: &Levels, coarse_source: &str) -> Result<Report> {
    let Levels { patch, closed, smoother, cycles, block, .. } = levels;
    let (ranks, grids) = (&*patch.ranks, grids(levels));
    let mut description =
        format!("primary grids: {}\ndual grids: {}", sizes(ranks, &grids[0])?, sizes(ranks, &grids[1])?);
    let [pivoted] = ranks.sum([grids.iter().flatten().filter(|grid| grid.is_pivoted()).count()])?;
    if pivoted > 0 {
        description += &format!("\ngrids factored with pivoting: {pivoted}");
    }
    let enriched = smoother.as_ref().and_then(|smoother| smoother.coarse.as_ref()).map(|(problem, _)| problem);
    if let Some(problem) = closed.as_ref().map(|closed| &closed.problem).or(enriched) {
        let place = if problem.is_distributed() { ", distributed" } else { "" };
        description += &format!("\ncoarse unknowns: {}, from {coarse_source}{place}", problem.size);
    }
    if cycles.is_some() {
        description += &format!("\ncycles on the trace: {CYCLES} in each application, until the matrix drifts");
    }
    let bytes = smoother.as_ref().map_or(0, Smoother::bytes)
        + cycles.as_ref().map_or(0, Cycles::bytes)
        + closed.as_ref().map_or(0, ClosedLevel::bytes)
        + block.as_ref().map_or(0, BlockTriangular::bytes)
        + 6 * patch.len();
    Ok(Report { description, bytes, remote_entries: patch.remote_entries() })
}

/// The number of grids over all ranks, and their sizes.
fn sizes(ranks: &dyn Collective, grids: &[&Grid]) -> Result<String> {
    let join = |a: [usize; 4], b: [usize; 4]| [a[0] + b[0], a[1].min(b[1]), a[2].max(b[2]), a[3] + b[3]];
    let none = [0, usize::MAX, 0, 0];
    let mine = grids.iter().map(|grid| [1, grid.len(), grid.len(), grid.len()]).fold(none, join);
    let [count, smallest, largest, total] = ranks.gather(&[mine])?.into_iter().fold(none, join);
    Ok(match total.checked_div(count) {
        Some(mean) => format!("{count}, of {smallest} to {largest} unknowns, {mean} on average"),
        None => "0".into(),
    })
}
