//! The lines of a view that describe the grids and the coarse level.

use super::{
    block::triangular::BlockTriangular, coarse::closed_level::ClosedLevel, levels::Levels, local::grid::Grid,
    smoother::Smoother, state::State,
};
use crate::{Result, methods::Report, parallel::Collective};

pub(super) fn report(state: &State) -> Result<Report> {
    let Levels { patch, closed, smoother, block, .. } = &state.levels;
    let (ranks, grids) = (&*patch.ranks, state.grids());
    let mut description =
        format!("primary grids: {}\ndual grids: {}", sizes(ranks, &grids[0])?, sizes(ranks, &grids[1])?);
    let [pivoted] = ranks.sum([grids.iter().flatten().filter(|grid| grid.is_pivoted()).count()])?;
    if pivoted > 0 {
        description += &format!("\ngrids factored with pivoting: {pivoted}");
    }
    let enriched = smoother.as_ref().and_then(|smoother| smoother.coarse.as_ref()).map(|(problem, _)| problem);
    if let Some(problem) = closed.as_ref().map(|closed| &closed.problem).or(enriched) {
        let place = if problem.is_distributed() { ", distributed" } else { "" };
        description += &format!("\ncoarse unknowns: {}, from {}{place}", problem.size, state.coarse_source);
    }
    let bytes = smoother.as_ref().map_or(0, Smoother::bytes)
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
