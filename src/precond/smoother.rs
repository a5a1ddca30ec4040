//! The dual-primary smoother, and the coarse level that `auto` builds from the smoother's own factors.

use super::{
    Options,
    coarse_matrix::coarse_matrix,
    coarse_problem::CoarseProblem,
    enrichment::interface_modes,
    grid::{Bench, Grid, Recipe},
    modes::{InterfaceModes, Modes, home},
    patch::{Patch, System},
    shapes::Shapes,
    trace::Trace,
};
use crate::{
    Kind, Result,
    parallel::{IndexSet, Workers},
    sparse::{NONE, Rows, RowsBuilder},
};
use std::sync::{
    Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// A grid, and where it meets the trace.
pub(super) struct Subdomain {
    pub grid: Grid,
    /// The position in the grid and the index in the trace of each member that is on both.
    rim: Vec<[u32; 2]>,
    /// How many of those, from the first, it writes to; and its values there.
    outputs: Vec<f64>,
    shapes: Shapes,
}

impl Subdomain {
    pub fn new(grid: Grid) -> Self {
        Self { grid, rim: Vec::new(), outputs: Vec::new(), shapes: Shapes::default() }
    }

    /// Adds its outputs to a vector on the trace.
    fn add_outputs(&self, vector: &mut [f64]) {
        self.rim.iter().zip(&self.outputs).for_each(|(&[_, index], value)| vector[index as usize] += value);
    }

    pub fn bytes(&self) -> usize {
        self.grid.bytes() + 8 * (self.rim.len() + self.outputs.len()) + self.shapes.bytes()
    }
}

pub(super) struct Smoother {
    pub primaries: Vec<Subdomain>,
    pub duals: Vec<Subdomain>,
    pub trace: Trace,
    /// One over the number of dual grids that write to each index of the trace.
    weights: Vec<f64>,
    /// For `auto`: the coarse problem, and its modes on the trace.
    pub coarse: Option<(CoarseProblem, Rows<'static>)>,
    /// The solution so far, the change in the residual, and a spare vector, all on the trace.
    vectors: [Vec<f64>; 3],
    /// The solution on the patch, which the threads write side by side.
    solution: Vec<AtomicU64>,
    scratch: Vec<Mutex<Vec<f64>>>,
}

/// The recipes for primary and dual grids. Those of the paper's types are the matrix's own blocks.
pub(super) fn recipes(kind: Kind, dimensions: usize) -> [Recipe; 2] {
    let is_auto = kind == Kind::Auto;
    let primary = Recipe {
        closure: 0.0,
        may_fold: is_auto && crate::tune("COMPACT", 1.) > 0.,
        may_halve: is_auto && dimensions == 3,
    };
    // Part of the closure lets flow pass through a dual grid's rim as it does in the sample: a Robin condition.
    let closure = if !is_auto {
        0.0
    } else if dimensions == 2 {
        crate::tune("TD", 0.8)
    } else {
        crate::tune("TD", 0.5)
    };
    [primary, Recipe { closure, ..primary }]
}

impl Smoother {
    pub fn new(
        (patch, system): (&Patch, &System),
        [primaries, duals]: [Vec<Grid>; 2],
        options: &Options,
        workers: &Workers,
    ) -> Result<Self> {
        let is_auto = options.kind == Kind::Auto;
        let [primary_recipe, dual_recipe] = recipes(options.kind, patch.dimensions);
        let trace = Trace::new(patch, system, workers)?;
        crate::lap("trace");
        let benches = workers.per_thread(|| Bench::new(patch.len()));
        let (on_trace, dimensions) = (&trace.unknowns, patch.dimensions);
        let built =
            workers.map(duals.into_iter().zip(&patch.interfaces), &benches, |(mut grid, &interface), bench| {
                let block = grid.factor(system, dual_recipe, bench)?;
                let mut rim = grid.rim(on_trace);
                let (mut written, mut modes) = (rim.len(), InterfaceModes::default());
                if is_auto {
                    let home = |&[position, _]: &[u32; 2]| home(system, grid.members[position as usize] as usize);
                    let homes: Vec<u32> = rim.iter().map(home).collect();
                    let support: Vec<u32> =
                        rim.iter().zip(&homes).filter(|&(_, &h)| h == interface).map(|(r, _)| r[0]).collect();
                    modes = interface_modes(system, interface, (&grid, &block), &support, dimensions);
                    if crate::tune("RAS", 1.) > 0. {
                        let (mine, others): (Vec<_>, Vec<_>) =
                            rim.iter().zip(&homes).partition(|&(_, &h)| h == interface || h == NONE);
                        written = mine.len();
                        rim = mine.into_iter().chain(others).map(|(&entry, _)| entry).collect();
                    }
                }
                grid.shrink(&block, dual_recipe);
                Ok((Subdomain { rim, outputs: vec![1.0; written], ..Subdomain::new(grid) }, modes))
            })?;
        let (duals, modes): (Vec<Subdomain>, Vec<InterfaceModes>) = built.into_iter().unzip();
        let mut weights = vec![0.0; trace.len()];
        duals.iter().for_each(|dual| dual.add_outputs(&mut weights));
        trace.share(&mut weights)?;
        weights.iter_mut().for_each(|count| *count = 1.0 / count.max(1.0));
        crate::lap("dualfac");

        let modes = is_auto.then(|| Modes::new(patch, system, &trace, modes)).transpose()?;
        let coupling = &trace.coupling;
        let mut primaries = workers.map(primaries, &benches, |mut grid, bench| {
            let block = grid.factor(system, primary_recipe, bench)?;
            let rim = grid.rim(on_trace);
            let positions = rim.iter().map(|&[position, _]| position);
            let shapes = modes.as_ref().map(|modes| Shapes::new(&grid, &rim, (coupling, modes), positions));
            grid.shrink(&block, primary_recipe);
            Ok(Subdomain { outputs: vec![0.0; rim.len()], rim, shapes: shapes.unwrap_or_default(), grid })
        })?;
        drop(benches);
        crate::lap("primfac");
        let coarse = modes.map(|modes| {
            let mut sources = vec![None; trace.len()];
            for Subdomain { rim, shapes, .. } in &primaries {
                rim.iter().enumerate().for_each(|(row, &[_, index])| sources[index as usize] = Some((shapes, row)));
            }
            let matrix = coarse_matrix((patch, system), (&trace, &modes), &sources, workers)?;
            crate::lap("cmat");
            let wanted = IndexSet::new((0..trace.len()).flat_map(|index| modes.range(index)));
            let mut on_trace = RowsBuilder::default();
            (0..trace.len()).for_each(|index| on_trace.push(modes.at(index).map(|(mode, v)| (wanted.locate(mode), v))));
            let felt = primaries.iter_mut().flat_map(|primary| &mut primary.shapes.modes);
            felt.for_each(|mode| *mode = wanted.locate(*mode) as u32);
            let (ranks, limit) = ((&*patch.ranks, &modes.layout), options.redundant_coarse_limit);
            let problem = CoarseProblem::new(ranks, (&matrix, &modes.restriction), &modes.pinned, wanted, limit)?;
            Ok((problem, on_trace.finish()))
        });
        let coarse = coarse.transpose()?;
        crate::lap("csolve");
        if crate::tune("LAP", 0.) > 0. {
            for (name, set) in [("prim", &primaries), ("dual", &duals)] {
                eprint!(
                    "[{name} {} n {} {:.1} GF {} MB piv {}] ",
                    set.len(),
                    set.iter().map(|s| s.grid.len()).sum::<usize>(),
                    set.iter().map(|s| s.grid.work()[0] * 2e-9).sum::<f64>(),
                    set.iter().map(|s| s.bytes()).sum::<usize>() >> 20,
                    set.iter().filter(|s| s.grid.is_pivoted()).count()
                );
            }
            eprintln!("trace {}", trace.len());
        }

        let lengths = primaries.iter().chain(&duals).map(|s| s.grid.scratch_length().max(s.shapes.modes.len()));
        let length = lengths.max().unwrap_or(0);
        Ok(Self {
            vectors: std::array::from_fn(|_| vec![0.0; trace.len()]),
            solution: (0..patch.len()).map(|_| AtomicU64::new(0)).collect(),
            scratch: workers.per_thread(|| vec![0.0; length]),
            primaries,
            duals,
            trace,
            weights,
            coarse,
        })
    }

    /// Gives the grids back, for a new set-up on the same decomposition.
    pub fn into_grids(self) -> [Vec<Grid>; 2] {
        [self.primaries, self.duals].map(|subdomains| subdomains.into_iter().map(|subdomain| subdomain.grid).collect())
    }

    /// Corrects for a residual on the patch: the coarse level if there is one and it is wanted, the dual grids, and
    /// the primary grids. They come last because the restriction sees only the trace, and they clear the rest.
    pub fn correct(&mut self, patch: &Patch, residual: &[f64], with_coarse: bool, workers: &Workers) -> Result<()> {
        let Self { primaries, duals, trace, weights, coarse, vectors: [x, change, spare], solution, scratch } = self;
        let (coupling, is_on_interface) = (&trace.coupling, &trace.is_on_interface);
        x.fill(0.0);
        change.fill(0.0);
        if let Some((problem, modes)) = coarse.as_mut().filter(|_| with_coarse) {
            let y = problem.solve(residual)?;
            workers.each(primaries, scratch, |_, Subdomain { shapes, outputs, .. }, scratch| {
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

        workers.each(duals, scratch, |_, Subdomain { grid, rim, outputs, .. }, scratch| {
            let extra = rim.iter().map(|&[position, index]| (position as usize, change[index as usize]));
            let local = grid.solve(residual, extra, scratch);
            outputs.iter_mut().zip(rim).for_each(|(output, [position, _])| *output = local[*position as usize]);
        });
        spare.fill(0.0);
        duals.iter().for_each(|dual| dual.add_outputs(spare));
        trace.share(spare)?;
        for (index, &unknown) in trace.unknowns.items.iter().enumerate() {
            x[index] += spare[index] * weights[index];
            if is_on_interface[index] && patch.owns(unknown as usize) {
                solution[unknown as usize].store(x[index].to_bits(), Relaxed);
            }
        }

        workers.each(primaries, scratch, |_, Subdomain { grid, rim, .. }, scratch| {
            let extra = rim.iter().map(|&[position, index]| (position as usize, -coupling.dot(index as usize, x)));
            for (&member, value) in grid.members.iter().zip(grid.solve(residual, extra, scratch)) {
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
