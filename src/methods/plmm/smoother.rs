//! The dual-primary smoother (Eq. 20), and the coarse level that `pores` builds from the smoother's own factors.

use super::{
    coarse::{
        matrix::coarse_matrix,
        modes::{InterfaceModes, Modes},
        problem::CoarseProblem,
        shapes::Shapes,
    },
    local::{
        grid::{Grid, GridWorkspace},
        matrix::PatchMatrix,
        patch::Patch,
        trace::Trace,
    },
    subdomain::{Subdomain, build_dual, local_options, store},
};
use crate::{
    Options, Result,
    linalg::sparse::{Rows, RowsBuilder},
    methods::Context,
    parallel::Workers,
};
use std::sync::{
    Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// With fewer unknowns for each one on the trace, condensed grids keep too much of their factors to save time.
const UNKNOWNS_PER_TRACE: usize = 20;

#[cfg(test)]
thread_local! {
    /// Lets tests reach `pores` without cycles on the trace.
    pub(crate) static MAY_CONDENSE: std::cell::Cell<bool> = const { std::cell::Cell::new(true) };
}

/// Vectors on the trace.
pub(crate) struct Vectors {
    /// The correction so far, and the change that it makes in the residual.
    pub x: Vec<f64>,
    pub change: Vec<f64>,
    spare: Vec<f64>,
}

pub(crate) struct Smoother {
    pub primaries: Vec<Subdomain>,
    pub duals: Vec<Subdomain>,
    pub trace: Trace,
    /// One over the number of dual grids that write to each index of the trace.
    averaging: Vec<f64>,
    /// For `pores`: the coarse problem, and its modes on the trace.
    pub coarse: Option<(CoarseProblem, Rows<'static>)>,
    pub vectors: Vectors,
    /// The solution on the patch, which the threads write side by side.
    pub solution: Vec<AtomicU64>,
    pub scratch: Vec<Mutex<Vec<f64>>>,
}

/// Whether cycles on the trace would pay. In 3D the rims reach too much of a factor. And folded factors, of which the
/// `duals` are a sample, leave a residual inside the grids that no cycle would see.
fn is_worth_condensing(patch: &Patch, trace: &Trace, duals: &[Subdomain], options: &Options) -> Result<bool> {
    #[cfg(test)]
    if !MAY_CONDENSE.get() {
        return Ok(false);
    }
    if !options.kind.is_enriched() || options.smoothing_stages > 1 || patch.mesh.dimensions != 2 {
        return Ok(false);
    }
    let on_trace = trace.unknowns.items.iter().filter(|&&unknown| patch.owns(unknown as usize)).count();
    let folded = duals.iter().filter(|dual| dual.grid.is_folded).count();
    let [on_trace, folded, unknowns] = patch.ranks.sum([on_trace, folded, patch.host_rows])?;
    Ok(folded == 0 && (1..=unknowns / UNKNOWNS_PER_TRACE).contains(&on_trace))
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
    let problem = modes.problem(coarse_matrix(patch, system, trace, modes, &sources, &context.workers)?, context)?;
    primaries.iter_mut().for_each(|primary| primary.shapes.renumber(&problem.wanted));
    let mut on_trace = RowsBuilder::default();
    (0..trace.len()).for_each(|index| on_trace.push(modes.at(index).map(|(mode, v)| (problem.wanted.locate(mode), v))));
    Ok((problem, on_trace.finish()))
}

impl Smoother {
    /// If it condenses the grids, it first frees the rows of `system`, which `pores` no longer needs by then.
    pub fn new(
        patch: &Patch,
        system: &mut PatchMatrix,
        [primaries, duals]: [Vec<Grid>; 2],
        context: &Context,
    ) -> Result<Self> {
        let (kind, workers) = (context.options.kind, &context.workers);
        let trace = Trace::new(patch, system, workers)?;
        let Trace { unknowns: on_trace, coupling, .. } = &trace;
        let [options, _] = local_options(kind, system.mesh);
        let workspaces = workers.per_thread(|| GridWorkspace::new(patch.len(), &workers.budget));
        let duals = duals.into_iter().zip(patch.interfaces.iter().copied());
        let built = workers.map(duals, &workspaces, |(grid, interface), workspace| {
            build_dual(grid, interface, system, on_trace, kind, workspace)
        })?;
        let (mut duals, modes): (Vec<Subdomain>, Vec<InterfaceModes>) = built.into_iter().unzip();
        let mut averaging = vec![0.0; trace.len()];
        duals.iter().for_each(|dual| dual.add_outputs(&mut averaging));
        trace.share(&mut averaging)?;
        averaging.iter_mut().for_each(|count| *count = 1.0 / count.max(1.0));

        let modes = kind.is_enriched().then(|| Modes::new(patch, system, &trace, modes)).transpose()?;
        let condenses = is_worth_condensing(patch, &trace, &duals, &context.options)?;
        let set_shapes = |primary: &mut Subdomain| modes.iter().for_each(|modes| primary.set_shapes(coupling, modes));
        let mut primaries = workers.map(primaries, &workspaces, |mut grid, workspace| {
            let block = grid.factor(system, options, workspace)?;
            let (rim, shapes) = (grid.rim(on_trace), Shapes::default());
            let mut primary = Subdomain { outputs: vec![0.0; rim.len()], rim, shapes, grid, condensed: None };
            if !condenses {
                set_shapes(&mut primary);
            }
            primary.grid.shrink(system, &block, options);
            Ok(primary)
        })?;
        drop(workspaces);
        if condenses {
            system.rows = Rows::default();
            // Condensed grids only save time, so they must not take memory that anything else needs.
            let held: usize = primaries.iter().chain(&duals).map(Subdomain::bytes).sum();
            if workers.budget.check(5 * held / 2, 0).is_ok() {
                let grids = primaries.iter_mut().chain(&mut duals);
                workers.map_each(grids, |own| own.condense(&workers.budget)).into_iter().collect::<Result<()>>()?;
            }
            workers.for_each(primaries.iter_mut(), set_shapes);
        }
        let coarse =
            modes.map(|modes| build_coarse(patch, system, &trace, &modes, &mut primaries, context)).transpose()?;

        let lengths = primaries.iter().chain(&duals).map(|s| s.grid.scratch_length().max(s.shapes.modes.len()));
        let (length, zeros) = (lengths.max().unwrap_or(0), vec![0.0; trace.len()]);
        Ok(Self {
            vectors: Vectors { x: zeros.clone(), change: zeros.clone(), spare: zeros },
            solution: workers.tabulate(patch.len(), |_| AtomicU64::new(0)),
            scratch: workers.per_thread(|| vec![0.0; length]),
            primaries,
            duals,
            trace,
            averaging,
            coarse,
        })
    }

    pub fn free_condensed(&mut self) {
        self.primaries.iter_mut().chain(&mut self.duals).for_each(|own| own.condensed = None);
    }

    /// Gives the grids back, for a new set-up on the same decomposition.
    pub fn into_grids(self) -> [Vec<Grid>; 2] {
        [self.primaries, self.duals].map(|subdomains| subdomains.into_iter().map(|subdomain| subdomain.grid).collect())
    }

    /// Eqs. 20 and 21 for a residual on the patch: the dual grids, then the primary grids on what those leave.
    /// `with_coarse` puts the coarse level of `pores` before both.
    pub fn correct(&mut self, patch: &Patch, residual: &[f64], with_coarse: bool, workers: &Workers) -> Result<()> {
        if with_coarse && self.coarse.is_some() {
            self.solve_coarse(|_, unknown| residual[unknown], workers)?;
        } else {
            self.vectors.x.fill(0.0);
            self.vectors.change.fill(0.0);
        }

        let change = &self.vectors.change;
        workers.each(&mut self.duals, &self.scratch, |Subdomain { grid, rim, outputs, .. }, scratch| {
            let extra = rim.iter().map(|&[position, index]| (position as usize, change[index as usize]));
            let local = grid.solve(residual, extra, scratch);
            outputs.iter_mut().zip(rim).for_each(|(output, [position, _])| *output = local[*position as usize]);
        });
        self.add_duals()?;
        self.store_interfaces(patch, &self.vectors.x);

        let Self { primaries, trace: Trace { coupling, .. }, vectors: Vectors { x, .. }, solution, scratch, .. } = self;
        workers.each(primaries, scratch, |Subdomain { grid, rim, .. }, scratch| {
            let extra = rim.iter().map(|&[position, index]| (position as usize, -coupling.dot(index as usize, x)));
            store(grid, grid.solve(residual, extra, scratch), solution);
        });
        Ok(())
    }

    /// Sets the correction to that of the coarse level of `pores`, given the `residual` at an unknown of the patch.
    pub fn solve_coarse(&mut self, residual: impl Fn(&Trace, usize) -> f64, workers: &Workers) -> Result<()> {
        let Some((problem, modes)) = &mut self.coarse else { return Ok(()) };
        let y = problem.solve(|unknown| residual(&self.trace, unknown))?;
        workers.each(&mut self.primaries, &self.scratch, |Subdomain { shapes, outputs, .. }, scratch| {
            outputs.iter_mut().zip(shapes.prolong(y, scratch)).for_each(|(output, value)| *output = value);
        });
        workers.fill(&mut self.vectors.x, |index| modes.dot(index, y));
        self.take_rims(workers)
    }

    /// Puts the primary grids' outputs in the place of the correction on their rims, which drove them.
    /// A primary row is left with the difference between its neighbours' new values and those.
    pub fn take_rims(&mut self, workers: &Workers) -> Result<()> {
        let Self { primaries, trace, vectors: Vectors { x, change, spare }, .. } = self;
        let Trace { coupling, is_on_interface, .. } = &*trace;
        spare.fill(0.0);
        primaries.iter().for_each(|primary| primary.add_outputs(spare));
        trace.share(spare)?;
        for index in (0..x.len()).filter(|&index| !is_on_interface[index]) {
            (x[index], spare[index]) = (spare[index], spare[index] - x[index]);
        }
        workers.fill(change, |index| -coupling.dot(index, if is_on_interface[index] { x } else { spare }));
        trace.share(change)
    }

    /// Adds the mean of the dual grids' outputs to the correction.
    pub fn add_duals(&mut self) -> Result<()> {
        let Vectors { x, spare, .. } = &mut self.vectors;
        spare.fill(0.0);
        self.duals.iter().for_each(|dual| dual.add_outputs(spare));
        self.trace.share(spare)?;
        x.iter_mut().zip(spare.iter().zip(&self.averaging)).for_each(|(x, (sum, weight))| *x += sum * weight);
        Ok(())
    }

    /// Takes the solution on this rank's interfaces from `x`, which is on the trace.
    pub fn store_interfaces(&self, patch: &Patch, x: &[f64]) {
        for (index, &unknown) in self.trace.unknowns.items.iter().enumerate() {
            if self.trace.is_on_interface[index] && patch.owns(unknown as usize) {
                self.solution[unknown as usize].store(x[index].to_bits(), Relaxed);
            }
        }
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
