//! The dual-primary smoother (Eq. 20), and the coarse level that `pores` builds from the smoother's own factors.

use super::{
    coarse::{
        enrichment::interface_modes,
        matrix::coarse_matrix,
        modes::{InterfaceModes, Modes, home},
        problem::CoarseProblem,
        shapes::Shapes,
    },
    decomposition::Mesh,
    local::{
        grid::{Grid, GridWorkspace, LocalOptions},
        matrix::PatchMatrix,
        patch::Patch,
        trace::Trace,
    },
};
use crate::{
    Kind, Result,
    linalg::{
        simd::prefetch,
        sparse::{NONE, Rows, RowsBuilder},
    },
    methods::Context,
    parallel::{IndexSet, Workers},
};
use std::sync::{
    Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// The part of the closure that the dual grids of `pores` take. It lets flow pass through their rims
/// much as it does in the sample: a Robin condition.
const ROBIN: f64 = 0.5;

/// The same on a staggered 2D grid.
const FLAT_ROBIN: f64 = 0.8;

/// A grid, and where it meets the trace.
pub(crate) struct Subdomain {
    pub grid: Grid,
    /// The position in the grid and the index in the trace of each member that is on both.
    rim: Vec<[u32; 2]>,
    /// Its last solution on the rim. A dual grid of `pores` writes only to the rim's first entries, so it has fewer.
    outputs: Vec<f64>,
    shapes: Shapes,
}

impl Subdomain {
    /// Adds its outputs to a vector on the trace.
    fn add_outputs(&self, vector: &mut [f64]) {
        self.rim.iter().zip(&self.outputs).for_each(|(&[_, index], value)| vector[index as usize] += value);
    }

    pub fn bytes(&self) -> usize {
        self.grid.bytes() + 8 * (self.rim.len() + self.outputs.len()) + self.shapes.bytes()
    }
}

pub(crate) struct Smoother {
    pub primaries: Vec<Subdomain>,
    pub duals: Vec<Subdomain>,
    pub trace: Trace,
    /// One over the number of dual grids that write to each index of the trace.
    averaging: Vec<f64>,
    /// For `pores`: the coarse problem, and its modes on the trace.
    pub coarse: Option<(CoarseProblem, Rows<'static>)>,
    /// The solution so far, the change in the residual, and a spare vector, all on the trace.
    vectors: [Vec<f64>; 3],
    /// The solution on the patch, which the threads write side by side.
    solution: Vec<AtomicU64>,
    scratch: Vec<Mutex<Vec<f64>>>,
}

/// How primary and dual grids are factored. The paper's types take the matrix's own blocks.
pub(crate) fn local_options(kind: Kind, Mesh { dimensions, is_staggered, .. }: Mesh) -> [LocalOptions; 2] {
    if !kind.is_enriched() {
        return Default::default();
    }
    let primary = LocalOptions { closure: 0.0, may_fold: is_staggered, may_round: dimensions == 3 };
    [primary, LocalOptions { closure: if is_staggered && dimensions == 2 { FLAT_ROBIN } else { ROBIN }, ..primary }]
}

/// Factors the dual grid of `interface`. For `pores`, it also yields that interface's modes.
fn build_dual(
    mut grid: Grid,
    interface: u32,
    system: &PatchMatrix,
    trace: &IndexSet,
    kind: Kind,
    workspace: &mut GridWorkspace,
) -> Result<(Subdomain, InterfaceModes)> {
    let [_, options] = local_options(kind, system.mesh);
    let block = grid.factor(system, options, workspace)?;
    let mut rim = grid.rim(trace);
    let (mut written, mut modes) = (rim.len(), InterfaceModes::default());
    if kind.is_enriched() {
        // A dual solution is poor near its own edge, so it is used only where no other interface is closer.
        let home = |&[position, _]: &[u32; 2]| home(system, grid.members[position as usize] as usize);
        let (own, others): (Vec<_>, Vec<_>) = rim.iter().partition(|entry| home(entry) == interface);
        let (unclaimed, foreign): (Vec<_>, Vec<_>) = others.into_iter().partition(|entry| home(entry) == NONE);
        let support: Vec<u32> = own.iter().map(|&[position, _]| position).collect();
        modes = interface_modes(system, interface, &grid, &block, &support);
        written -= foreign.len();
        rim = [own, unclaimed, foreign].concat();
    }
    grid.shrink(system, &block, options);
    Ok((Subdomain { grid, rim, outputs: vec![1.0; written], shapes: Shapes::default() }, modes))
}

/// The coarse problem of `pores`, and its modes on the trace. Modes and shape vectors then index its solution.
fn build_coarse(
    patch: &Patch,
    system: &PatchMatrix,
    trace: &Trace,
    modes: &Modes,
    primaries: &mut [Subdomain],
    context: &Context,
) -> Result<(CoarseProblem, Rows<'static>)> {
    let mut sources = vec![None; trace.len()];
    for Subdomain { rim, shapes, .. } in &*primaries {
        rim.iter().enumerate().for_each(|(row, &[_, index])| sources[index as usize] = Some((shapes, row)));
    }
    let problem = modes.problem(&coarse_matrix(patch, system, trace, modes, &sources, &context.workers)?, context)?;
    primaries.iter_mut().for_each(|primary| primary.shapes.renumber(&problem.wanted));
    let mut on_trace = RowsBuilder::default();
    (0..trace.len()).for_each(|index| on_trace.push(modes.at(index).map(|(mode, v)| (problem.wanted.locate(mode), v))));
    Ok((problem, on_trace.finish()))
}

impl Smoother {
    pub fn new(
        patch: &Patch,
        system: &PatchMatrix,
        [primaries, duals]: [Vec<Grid>; 2],
        context: &Context,
    ) -> Result<Self> {
        let (kind, workers) = (context.options.kind, &context.workers);
        let trace = Trace::new(patch, system, workers)?;
        let Trace { unknowns: on_trace, coupling, .. } = &trace;
        let workspaces = workers.per_thread(|| GridWorkspace::new(patch.len(), &workers.budget));
        let duals = duals.into_iter().zip(patch.interfaces.iter().copied());
        let built = workers.map(duals, &workspaces, |(grid, interface), workspace| {
            build_dual(grid, interface, system, on_trace, kind, workspace)
        })?;
        let (duals, modes): (Vec<Subdomain>, Vec<InterfaceModes>) = built.into_iter().unzip();
        let mut averaging = vec![0.0; trace.len()];
        duals.iter().for_each(|dual| dual.add_outputs(&mut averaging));
        trace.share(&mut averaging)?;
        averaging.iter_mut().for_each(|count| *count = 1.0 / count.max(1.0));

        let modes = kind.is_enriched().then(|| Modes::new(patch, system, &trace, modes)).transpose()?;
        let [options, _] = local_options(kind, system.mesh);
        let mut primaries = workers.map(primaries, &workspaces, |mut grid, workspace| {
            let block = grid.factor(system, options, workspace)?;
            let rim = grid.rim(on_trace);
            let positions = rim.iter().map(|&[position, _]| position);
            let shapes = modes.as_ref().map(|modes| Shapes::new(&grid, &rim, coupling, modes, positions));
            grid.shrink(system, &block, options);
            Ok(Subdomain { outputs: vec![0.0; rim.len()], rim, shapes: shapes.unwrap_or_default(), grid })
        })?;
        drop(workspaces);
        let coarse =
            modes.map(|modes| build_coarse(patch, system, &trace, &modes, &mut primaries, context)).transpose()?;

        let lengths = primaries.iter().chain(&duals).map(|s| s.grid.scratch_length().max(s.shapes.modes.len()));
        let length = lengths.max().unwrap_or(0);
        Ok(Self {
            vectors: std::array::from_fn(|_| vec![0.0; trace.len()]),
            solution: (0..patch.len()).map(|_| AtomicU64::new(0)).collect(),
            scratch: workers.per_thread(|| vec![0.0; length]),
            primaries,
            duals,
            trace,
            averaging,
            coarse,
        })
    }

    /// Gives the grids back, for a new set-up on the same decomposition.
    pub fn into_grids(self) -> [Vec<Grid>; 2] {
        [self.primaries, self.duals].map(|subdomains| subdomains.into_iter().map(|subdomain| subdomain.grid).collect())
    }

    /// Eqs. 20 and 21 for a residual on the patch: the dual grids, then the primary grids on what those leave.
    /// `with_coarse` puts the coarse level of `pores` before both.
    pub fn correct(&mut self, patch: &Patch, residual: &[f64], with_coarse: bool, workers: &Workers) -> Result<()> {
        let Self { primaries, duals, trace, averaging, coarse, vectors: [x, change, spare], solution, scratch } = self;
        let (coupling, is_on_interface) = (&trace.coupling, &trace.is_on_interface);
        x.fill(0.0);
        change.fill(0.0);
        if let Some((problem, modes)) = coarse.as_mut().filter(|_| with_coarse) {
            let y = problem.solve(residual)?;
            workers.each(primaries, scratch, |Subdomain { shapes, outputs, .. }, scratch| {
                outputs.iter_mut().zip(shapes.prolong(y, scratch)).for_each(|(output, value)| *output = value);
            });
            primaries.iter().for_each(|primary| primary.add_outputs(x));
            trace.share(x)?;
            // A primary row is left with the difference between its neighbours' values and the modes that drove it.
            workers.fill(spare, |index| if is_on_interface[index] { 0.0 } else { x[index] - modes.dot(index, y) });
            (0..x.len()).filter(|&index| is_on_interface[index]).for_each(|index| x[index] = modes.dot(index, y));
            workers.fill(change, |index| -coupling.dot(index, if is_on_interface[index] { x } else { spare }));
            trace.share(change)?;
        }

        workers.each(duals, scratch, |Subdomain { grid, rim, outputs, .. }, scratch| {
            let extra = rim.iter().map(|&[position, index]| (position as usize, change[index as usize]));
            let local = grid.solve(residual, extra, scratch);
            outputs.iter_mut().zip(rim).for_each(|(output, [position, _])| *output = local[*position as usize]);
        });
        spare.fill(0.0);
        duals.iter().for_each(|dual| dual.add_outputs(spare));
        trace.share(spare)?;
        for (index, &unknown) in trace.unknowns.items.iter().enumerate() {
            x[index] += spare[index] * averaging[index];
            if is_on_interface[index] && patch.owns(unknown as usize) {
                solution[unknown as usize].store(x[index].to_bits(), Relaxed);
            }
        }

        workers.each(primaries, scratch, |Subdomain { grid, rim, .. }, scratch| {
            let extra = rim.iter().map(|&[position, index]| (position as usize, -coupling.dot(index as usize, x)));
            for (position, (&member, value)) in
                grid.members.iter().zip(grid.solve(residual, extra, scratch)).enumerate()
            {
                prefetch(solution, grid.member_ahead(position));
                solution[member as usize].store(value.to_bits(), Relaxed);
            }
        });
        Ok(())
    }

    /// Writes the last correction: this rank's part, and zeros elsewhere.
    pub fn write(&self, x: &mut [f64], workers: &Workers) {
        let solution = &self.solution;
        workers.fill(x, |unknown| f64::from_bits(solution[unknown].load(Relaxed)));
    }

    pub fn bytes(&self) -> usize {
        let coarse = self.coarse.as_ref().map_or(0, |(problem, modes)| problem.bytes() + modes.bytes());
        let grids: usize = self.primaries.iter().chain(&self.duals).map(Subdomain::bytes).sum();
        grids + coarse + self.trace.bytes() + 32 * self.trace.len() + 8 * self.solution.len()
    }
}
