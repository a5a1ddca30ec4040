//! A two-level cycle for one field of a block preconditioner: a Galerkin coarse level on that field's rows of the
//! shape vectors, then the dual-primary smoother on that field's part of the grids.

use crate::{
    Result,
    linalg::sparse::{Accumulator, Lists, Rows},
    methods::Context,
    methods::plmm::{
        coarse::{closed_level::ClosedLevel, problem::CoarseProblem},
        local::{grid::Grid, matrix::PatchMatrix, patch::Patch},
        smoother::Smoother,
    },
    parallel::{IndexSet, Scatter, Workers},
    saddle::Role,
};

/// Shape vectors of dead ends have no velocity, so the coarse diagonal is raised by this part of its largest entry.
const REGULARISATION: f64 = 1e-9;

pub(crate) struct TwoLevel {
    /// The field's matrix on the patch.
    pub matrix: Rows<'static>,
    /// For each owned unknown of the field, its values in the coarse unknowns that the problem returns.
    prolongation: Rows<'static>,
    pub problem: CoarseProblem,
    /// Adds this rank's part of a restricted residual to the owners', unless it is the only rank.
    scatter: Option<Box<dyn Scatter>>,
    pub smoother: Smoother,
    restricted: [Vec<f64>; 2],
    residual: Vec<f64>,
}

impl TwoLevel {
    /// The cycle for `system`, whose only rows are those of `role`.
    pub fn new(
        patch: &Patch,
        mut system: PatchMatrix,
        role: Role,
        closed: &ClosedLevel,
        grids: &[Vec<Grid>; 2],
        context: &Context,
    ) -> Result<Self> {
        let (ranks, layout, wanted) = (&*patch.ranks, &closed.layout, &closed.problem.wanted.items);
        let in_pores = closed.pores.iter().flat_map(|pore| {
            let rows = pore.grid.members.iter().enumerate();
            rows.flat_map(|(row, &member)| pore.shapes.row(row).map(move |entry| (member, entry)))
        });
        let entries = in_pores.chain(closed.interface_cells.iter().map(|&[cell, mode]| (cell, (mode as usize, 1.0))));
        let by_row = Lists::grouped(patch.len(), entries.filter(|&(at, _)| patch.roles[at as usize] == role));
        let prolongation: Rows = by_row.iter().map(|row| row.iter().copied()).collect();

        let matrix = &system.rows;
        let owned = (0..patch.len()).filter(|&row| !prolongation.row(row).0.is_empty());
        let columns = owned.flat_map(|row| matrix.row(row).0).copied();
        let foreign = IndexSet::new(columns.filter(|&column| !patch.owns(column as usize)));
        let own_row = |row: usize| prolongation.entries(row).map(|(mode, value)| (wanted[mode] as usize, value));
        let foreign_rows = patch.fetch_rows(foreign.items.iter().copied(), own_row)?;
        let (restriction, mut terms) = (prolongation.transposed(wanted.len()), Vec::new());
        let (mut by_column, mut by_mode) = (Accumulator::new(patch.len()), Accumulator::new(layout.total()));
        for (mode, &unknown) in wanted.iter().enumerate() {
            for (row, weight) in restriction.entries(mode) {
                matrix.entries(row).for_each(|(column, value)| by_column.add(column, weight * value));
            }
            for (column, weight) in by_column.drain() {
                let remote = foreign.position(column as u32).into_iter().flat_map(|at| foreign_rows.entries(at));
                own_row(column).chain(remote).for_each(|(mode, value)| by_mode.add(mode, weight * value));
            }
            terms.extend(by_mode.drain().map(|(column, value)| (unknown, column as u32, value)));
        }
        let largest = |a: f64, b: f64| if a.abs() < b.abs() { b } else { a };
        let mine = terms.iter().filter(|(row, column, _)| row == column).map(|term| term.2).fold(0.0, largest);
        let shift = REGULARISATION * ranks.gather(&[mine])?.into_iter().fold(0.0, largest);
        let shifts = layout.owned.clone().map(|unknown| (unknown, unknown, shift));
        let coarse = ranks.sum_terms(layout, terms.into_iter().chain(shifts))?;

        let identity: Rows = (0..layout.owned.len()).map(|row| [(row, 1.0)]).collect();
        let read = closed.problem.wanted.clone();
        let problem = CoarseProblem::new(layout, coarse, &identity, &closed.pinned, read, context)?;
        let part = |grid: &Grid| {
            let members = grid.members.iter().copied().filter(|&at| patch.roles[at as usize] == role);
            Grid::new(&members.collect::<Vec<u32>>())
        };
        let grids = grids.each_ref().map(|grids| grids.iter().map(part).collect());
        Ok(Self {
            smoother: Smoother::new(patch, &mut system, grids, context)?,
            scatter: patch.is_distributed().then(|| ranks.scatter(layout.owned.len(), wanted)).transpose()?,
            restricted: [vec![0.0; wanted.len()], vec![0.0; layout.owned.len()]],
            residual: vec![0.0; patch.len()],
            matrix: system.rows.into_owned(),
            prolongation,
            problem,
        })
    }

    /// Approximates the solution for `rhs`. Both are on the patch, and valid on the owned unknowns of the field.
    pub fn solve(&mut self, patch: &Patch, rhs: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        let Self { matrix, prolongation, restricted: [partial, summed], residual, .. } = self;
        partial.fill(0.0);
        for (row, value) in rhs.iter().enumerate() {
            prolongation.entries(row).for_each(|(mode, weight)| partial[mode] += weight * value);
        }
        summed.fill(0.0);
        match &self.scatter {
            Some(scatter) => scatter.add_back(partial, summed)?,
            None => self.problem.wanted.items.iter().zip(partial).for_each(|(&mode, sum)| summed[mode as usize] = *sum),
        }
        let y = self.problem.solve(|mode| summed[mode])?;
        workers.fill(x, |row| prolongation.dot(row, y));
        patch.refresh(x)?;
        workers.fill(residual, |row| rhs[row] - matrix.dot(row, x));
        patch.refresh(residual)?;
        self.smoother.correct(patch, residual, false, workers)?;
        self.smoother.write(residual, workers);
        x.iter_mut().zip(residual).for_each(|(x, correction)| *x += *correction);
        patch.refresh(x)
    }

    pub fn bytes(&self) -> usize {
        self.matrix.bytes() + self.prolongation.bytes() + self.problem.bytes() + self.smoother.bytes()
    }
}
