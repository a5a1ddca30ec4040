//! The paper's coarse level M_G (Eq. 18): a constant pressure on each interface, and shape vectors under the closure.

use super::{
    matrix::coarse_matrix,
    modes::{InterfaceModes, Modes},
    problem::CoarseProblem,
    shapes::Shapes,
};
use crate::{
    Result,
    memory::Claim,
    methods::Context,
    methods::plmm::local::{
        grid::{Grid, GridWorkspace, LocalOptions},
        matrix::PatchMatrix,
        patch::Patch,
        trace::Trace,
    },
    parallel::{Layout, Workers},
    saddle::PRESSURE,
};

/// What the assembly of the coarse matrix holds for each pair of a grid's shape vectors.
const BYTES_PER_TERM: usize = 48;

/// A primary grid, with its vectors on all its members.
pub(crate) struct Pore {
    pub grid: Grid,
    pub shapes: Shapes,
    /// The response to the last right-hand side and that side's sum, unless it was zero here.
    correction: Option<(Vec<f64>, f64)>,
}

pub(crate) struct ClosedLevel {
    pub pores: Vec<Pore>,
    /// Each owned interface cell, and its coarse unknown.
    pub interface_cells: Vec<[u32; 2]>,
    pub problem: CoarseProblem,
    pub layout: Layout,
    pub pinned: Vec<u32>,
    scratch: Vec<f64>,
    /// For the shape vectors.
    _claim: Claim,
}

impl ClosedLevel {
    /// Factors each grid in turn, and keeps its shape vectors. `will_rebuild` keeps the grids' analyses too.
    pub fn new(
        patch: &Patch,
        system: &PatchMatrix,
        grids: Vec<Grid>,
        will_rebuild: bool,
        context: &Context,
    ) -> Result<Self> {
        let Context { options, workers, .. } = context;
        let trace = Trace::new(patch, system, workers)?;
        let modes = Modes::new(patch, system, &trace, InterfaceModes::constants(patch, &trace))?;
        let (on_trace, coupling) = (&trace.unknowns, &trace.coupling);
        // In an open sample a grid has many interfaces, and then the shape vectors outweigh any factor.
        let sizes = grids.iter().map(|grid| (grid.len(), Shapes::count(&grid.rim(on_trace), coupling, &modes)));
        let [values, terms] =
            sizes.fold([0; 2], |[values, terms], (rows, shapes)| [values + rows * shapes, terms + shapes * shapes]);
        let mut claim = workers.budget.claim(size_of::<f32>() * values + BYTES_PER_TERM * terms)?;
        let keeps_open = options.coarse_only && patch.mesh.dimensions == 2;
        let workspaces = workers.per_thread(|| GridWorkspace::new(patch.len(), &workers.budget));
        let built = workers.map(grids, &workspaces, |mut grid, workspace| {
            factor_closed(&mut grid, system, workspace)?;
            let rim = grid.rim(on_trace);
            let shapes = Shapes::new(&grid, &rim, coupling, &modes, 0..grid.len() as u32);
            // The grids at an inlet or outlet are the ones that will need a correction vector. In 2D they are
            // small enough to keep.
            if !(keeps_open && grid.members.iter().any(|&row| system.is_open(row as usize))) {
                grid.release(will_rebuild);
            }
            Ok((Pore { grid, shapes, correction: None }, rim))
        })?;
        drop(workspaces);

        let (mut pores, rims): (Vec<Pore>, Vec<_>) = built.into_iter().unzip();
        let mut sources = vec![None; trace.len()];
        for (pore, rim) in pores.iter().zip(rims) {
            rim.into_iter().for_each(|[row, index]| sources[index as usize] = Some((&pore.shapes, row as usize)));
        }
        let problem = modes.problem(coarse_matrix(patch, system, &trace, &modes, &sources, workers)?, context)?;
        let wanted = &problem.wanted;
        pores.iter_mut().for_each(|pore| pore.shapes.renumber(wanted));
        let is_owned_cell = |unknown: usize| {
            system.is_on_interface(unknown) && system.roles[unknown] == PRESSURE && patch.owns(unknown)
        };
        let cells = on_trace.items.iter().enumerate().filter(|&(_, &unknown)| is_owned_cell(unknown as usize));
        let interface_cells =
            cells.map(|(index, &cell)| [cell, wanted.locate(modes.range(index).start) as u32]).collect();
        let scratch = vec![0.0; pores.iter().map(|pore| pore.shapes.modes.len()).max().unwrap_or(0)];
        claim.shrink_to(size_of::<f32>() * values);
        Ok(Self { pores, interface_cells, problem, layout: modes.layout, pinned: modes.pinned, scratch, _claim: claim })
    }

    /// P̂ of Eq. 19a on the last coarse solution: this rank's part, and zeros elsewhere.
    /// The interfaces' velocities stay zero, where the paper has Eq. 9.
    pub fn write(&mut self, x: &mut [f64]) {
        let y = self.problem.solution();
        x.fill(0.0);
        for Pore { grid, shapes, .. } in &self.pores {
            grid.members
                .iter()
                .zip(shapes.prolong(y, &mut self.scratch))
                .for_each(|(&at, value)| x[at as usize] = value);
        }
        self.interface_cells.iter().for_each(|&[cell, mode]| x[cell as usize] = y[mode as usize]);
    }

    /// Whether [`ClosedLevel::set_corrections`] has to factor a grid for this right-hand side.
    pub fn needs_matrix(&self, rhs: &[f64]) -> bool {
        self.pores.iter().any(|pore| !pore.grid.is_factored() && is_driven(&pore.grid, rhs))
    }

    /// Eq. 16e: the correction vectors of a right-hand side on the patch.
    pub fn set_corrections(&mut self, rhs: &[f64], system: Option<&PatchMatrix>, workers: &Workers) -> Result<()> {
        let workspaces =
            workers.per_thread(|| GridWorkspace::new(if system.is_some() { rhs.len() } else { 0 }, &workers.budget));
        let done = workers.map(&mut self.pores, &workspaces, |Pore { grid, correction, .. }, workspace| {
            *correction = None;
            if is_driven(grid, rhs) {
                // A grid of its own, since a new analysis would reorder the members under the shape vectors.
                let mut fresh = Grid::new(&grid.members);
                let factored = match system.filter(|_| !grid.is_factored()) {
                    Some(system) => factor_closed(&mut fresh, system, workspace).map(|()| &fresh)?,
                    None => &*grid,
                };
                let mut scratch = vec![0.0; factored.scratch_length()];
                let solution = factored.solve(rhs, std::iter::empty(), &mut scratch);
                *correction = Some((factored.reordered(solution, &grid.members), sum(grid, rhs)));
            }
            Ok(())
        });
        done.map(drop)
    }

    /// Writes the correction vectors. Given a `residual`, each is weighted to balance the sum of its grid's rows, which
    /// is the lower block row of Eq. 17.
    pub fn write_corrections(&self, residual: Option<&[f64]>, x: &mut [f64]) {
        x.fill(0.0);
        for Pore { grid, correction, .. } in &self.pores {
            let Some((vector, total)) = correction else { continue };
            let weight = residual.map_or(1.0, |rows| if *total == 0.0 { 0.0 } else { sum(grid, rows) / total });
            grid.members.iter().zip(vector).for_each(|(&member, value)| x[member as usize] = weight * value);
        }
    }

    pub fn bytes(&self) -> usize {
        self.pores.iter().map(|pore| pore.grid.bytes() + pore.shapes.bytes()).sum::<usize>() + self.problem.bytes()
    }
}

/// Factors Ā of Eq. 11, a grid under the closure, unless it touches no wall and Ā is singular.
fn factor_closed(grid: &mut Grid, system: &PatchMatrix, workspace: &mut GridWorkspace) -> Result<()> {
    if grid.factor(system, LocalOptions { closure: 1.0, ..LocalOptions::default() }, workspace).is_err()
        || grid.is_singular()
    {
        grid.factor(system, LocalOptions::default(), workspace)?;
    }
    Ok(())
}

fn is_driven(grid: &Grid, rhs: &[f64]) -> bool {
    grid.members.iter().any(|&member| rhs[member as usize] != 0.0)
}

fn sum(grid: &Grid, values: &[f64]) -> f64 {
    grid.members.iter().map(|&member| values[member as usize]).sum()
}
