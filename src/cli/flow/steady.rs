//! Steady states, fine or coarse, and the Forchheimer law through them.

use super::{
    arguments::CoarseMethod,
    run::{Errors, Findings, FlowResult, FlowRun},
};
use crate::{
    Error, Kind, Result,
    cli::console::figures,
    flow::{Average, Checked, Curve, Ending, Incremental, Outcome, Rebuilt, Settling, Smoothed, Steady},
    output::{Plot, Series},
    permeability::Permeability,
    petsc::objects::Work,
};
use serde_json::json;

impl FlowRun<'_> {
    pub(super) fn steady(&self, findings: &mut Findings) -> Result<()> {
        let (grid, load, settings) = (&self.mesh.grid, &self.load, &self.settings);
        let checked = |curve| Checked::new(curve, grid, load, settings);
        match self.arguments.coarse_method() {
            Some(CoarseMethod::Smoothed) => self.trace(&mut Smoothed::new(grid, load, settings)?, findings),
            Some(CoarseMethod::Rebuilt) => {
                self.trace(&mut checked(Box::new(Rebuilt::new(grid, load, settings)?))?, findings)
            }
            Some(CoarseMethod::Incremental) => {
                self.trace(&mut checked(Box::new(Incremental::new(grid, load, settings)?))?, findings)
            }
            None => {
                let mut solver = Settling::new(grid, load, settings)?;
                self.trace(&mut solver, findings)?;
                self.spectrum(findings, |count| solver.steady()?.leading_eigenvalues(count))
            }
        }
    }

    /// Goes on to a drive in SI, showing the way there.
    pub(super) fn reach(&self, curve: &mut dyn Curve, value: f64) -> Result<Outcome> {
        let (target, symbol) = (value / self.units.drive, self.units.symbol);
        let task = if value == 0.0 { "solving without inertia".into() } else { format!("reaching {value} {symbol}") };
        let progress = self.console.progress(task);
        curve.reach(target, &mut |attempt| {
            let (verdict, tried) =
                (if attempt.converged { "reached" } else { "missed" }, attempt.drive * self.units.drive);
            progress.set(attempt.drive / target, format_args!("{verdict} {} {symbol}", figures(tried, 3)));
        })
    }

    /// Solves at each drive, from the lowest up.
    fn trace(&self, curve: &mut dyn Curve, findings: &mut Findings) -> Result<()> {
        let mut values = self.arguments.drives().to_vec();
        values.sort_by(f64::total_cmp);
        findings.entries = values.iter().map(|&value| self.entry(value, None, Work::default())).collect();
        let at_rest = self.reach(curve, 0.0).inspect_err(|_| findings.entries.clear())?;
        let creeping = curve.solution().map(|x| self.read(self.units.drive, x)).transpose()?;
        let creeping = creeping.map(|reading| self.permeability(&reading));
        let mut fine = self.arguments.compare.then(|| self.fine_solver()).transpose()?;

        let (mut work, mut shortfall, mut jet) = (at_rest.work, None, None);
        for (index, (&value, entry)) in values.iter().zip(&mut findings.entries).enumerate() {
            let outcome = if at_rest.converged { self.reach(curve, value)? } else { Outcome::default() };
            work += outcome.work;
            let marches = if outcome.converged { self.arguments.always_average } else { !self.arguments.steady_only };
            let average = if marches { self.average(curve, value)? } else { None };
            let (work, steady) = (std::mem::take(&mut work), curve.solution().filter(|_| outcome.converged));
            *entry = match &average {
                Some(average) => self.average_entry(value, average, work)?,
                None => {
                    let reading = steady.map(|x| self.read(value, x)).transpose()?;
                    self.entry(value, reading.map(|reading| (reading, outcome.residual)), work)
                }
            };
            let x = average.as_ref().map(|average| &average.x).or(steady).filter(|_| entry.converged);
            entry.estimated_error = curve.estimated_error().filter(|_| entry.converged);
            if let Some(fine) = fine.as_mut().filter(|_| entry.converged) {
                entry.errors = self.errors(curve, fine, value, entry)?;
            }
            self.describe(value, entry);
            if let Some(x) = x {
                self.export(&format!("p{}", index + 1), value, x)?;
                jet = jet.or(self.jet(value, x)?);
            } else if shortfall.is_none() {
                shortfall = Some(self.shortfall(curve, &outcome, average.as_ref())?);
            }
        }
        self.console.say("");
        jet.inspect(|jet| self.console.warn(jet));
        creeping.map_or(Ok(()), |creeping| self.summarise(creeping, findings))?;
        let Some((furthest, error)) = shortfall else { return Ok(()) };
        findings.summary.insert("furthest".into(), json!(furthest));
        Err(error)
    }

    /// The last state of a search that stopped short, and what to tell the user. `average` is a march that failed too.
    pub(super) fn shortfall(
        &self,
        curve: &dyn Curve,
        outcome: &Outcome,
        average: Option<&Average>,
    ) -> Result<(Option<FlowResult>, Error)> {
        let Some(x) = curve.solution() else {
            let ways = "raise --max-iterations, or try another --pc";
            return Ok((None, Error::NotConverged(format!("even the flow without inertia did not converge: {ways}"))));
        };
        let ending = average.map(|average| average.ending);
        let ways = match ending {
            Some(Ending::RanAway) => "the static inlet feeds its own jet, which runs away in time: use --inlet total",
            Some(Ending::TooFast) => {
                "the grid is too coarse for a mean of so fast a flow: try --refine, or --transient"
            }
            Some(Ending::OutOfSteps) => "a mean over time needs more --average-steps",
            Some(_) => "a time step failed, so raise --max-iterations or --rtol, or try another --pc",
            None if self.arguments.coarse => "leave out --coarse, or try --transient",
            None if self.arguments.time.transient => "lower --start-from",
            None => "the flow may be unsteady there, so leave out --steady-only, or try --transient",
        };
        if outcome.drive == 0.0 {
            return Ok((None, Error::NotConverged(format!("no steady state was found: check --rtol; {ways}"))));
        }
        let value = outcome.drive * self.units.drive;
        let jet = self.jet(value, x)?.filter(|_| ending != Some(Ending::RanAway));
        let ways = jet.map_or(ways.into(), |jet| format!("{jet}; or else {ways}"));
        let entry = self.entry(value, Some((self.read(value, x)?, outcome.residual)), Work::default());
        let entry = FlowResult { estimated_error: curve.estimated_error(), ..entry };
        let reynolds = entry.reading.reynolds.map(|reynolds| format!(" (Re {})", figures(reynolds, 3)));
        let reached = format!("{} {}{}", figures(value, 3), self.units.symbol, reynolds.unwrap_or_default());
        let missing = if outcome.converged { "no mean was found at" } else { "no steady state was found beyond" };
        Ok((Some(entry), Error::NotConverged(format!("{missing} {reached}: {ways}"))))
    }

    fn fine_solver(&self) -> Result<Steady> {
        let mut settings = self.settings.clone();
        settings.preconditioner.kind = Kind::Auto;
        Steady::new(&self.mesh.grid, &self.load, &settings)
    }

    /// The paper's measures of a coarse state's error (Eq. 29), if the fine state can be reached.
    fn errors(&self, coarse: &dyn Curve, fine: &mut Steady, value: f64, entry: &FlowResult) -> Result<Option<Errors>> {
        let is_reached = self.reach(fine, value)?.converged;
        let Some((coarse, fine)) = coarse.solution().zip(fine.solution()).filter(|_| is_reached) else {
            self.console.warn(format_args!("no fine steady state to compare with at {value} {}", self.units.symbol));
            return Ok(None);
        };
        let [pressure, speed] = self.field(value, coarse)?.errors(&self.field(value, fine)?)?;
        let reading = self.read(value, fine)?;
        let both = entry.permeability.permeability_voxel2.zip(self.permeability(&reading).permeability_voxel2);
        Ok(both.map(|(coarse, fine)| Errors {
            pressure_percent: 100.0 * pressure,
            speed_percent: 100.0 * speed,
            permeability_percent: 100.0 * (coarse / fine - 1.0).abs(),
            fine_permeability_voxel2: fine,
            fine_reynolds: reading.reynolds,
        }))
    }

    /// Fits Δp/L = μU/K + βρU², which is 1/K_apparent = 1/K + βρU/μ, and plots the curve.
    fn summarise(&self, creeping: Permeability, findings: &mut Findings) -> Result<()> {
        let per_velocity = self.arguments.density / self.arguments.viscosity;
        let point = |velocity: Option<f64>, found: Permeability| {
            Some((per_velocity * velocity?, found.permeability_m2?.recip()))
        };
        let mut points: Vec<_> = findings
            .entries
            .iter()
            .filter_map(|entry| point(entry.reading.darcy_velocity, entry.permeability))
            .collect();
        points.dedup();
        if points.len() == 1 {
            points.extend(point(Some(0.0), creeping));
        }
        let fit = fit_line(&points);
        self.console.item("no inertia", creeping);
        if let Some((intercept, slope)) = fit {
            let (beta, limit) = (figures(slope, 4), figures(intercept.recip(), 4));
            self.console.item("Forchheimer", format_args!("coefficient {beta} 1/m, with permeability {limit} m²"));
        }
        findings.summary.extend([
            ("stokes_permeability_voxel2".into(), json!(creeping.permeability_voxel2)),
            ("forchheimer_coefficient".into(), json!(fit.map(|(_, slope)| slope))),
            ("forchheimer_permeability_m2".into(), json!(fit.map(|(intercept, _)| intercept.recip()))),
        ]);
        self.plot_curve(creeping, &findings.entries)
    }

    fn plot_curve(&self, creeping: Permeability, entries: &[FlowResult]) -> Result<()> {
        let has_reynolds = entries.iter().any(|entry| entry.reading.reynolds.is_some());
        let found = entries.iter().filter_map(|FlowResult { reading, permeability, .. }| {
            reading.reynolds.or(reading.darcy_velocity).zip(permeability.permeability_m2)
        });
        let points = creeping.permeability_m2.map(|value| (0.0, value)).into_iter().chain(found).collect();
        let name = if self.arguments.coarse { "coarse" } else { "fine" }.into();
        let mut series = vec![Series { name, points, is_scattered: false }];
        if self.arguments.compare {
            let errors = entries.iter().filter_map(|entry| entry.errors);
            let in_m2 = |voxel2| Permeability::new(Some(voxel2), self.mesh.sample).permeability_m2;
            let points =
                errors.filter_map(|fine| fine.fine_reynolds.zip(in_m2(fine.fine_permeability_voxel2))).collect();
            series.push(Series { name: "fine".into(), points, is_scattered: false });
        }
        let across = if has_reynolds { "Reynolds number" } else { "Darcy velocity, m/s" };
        self.plot("permeability.svg", &Plot::new("Apparent permeability", across, "Permeability, m²", series))
    }
}

/// The intercept and the slope of the least-squares line, if the points determine one.
fn fit_line(points: &[(f64, f64)]) -> Option<(f64, f64)> {
    let mean =
        |term: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y)| term(x, y)).sum::<f64>() / points.len() as f64;
    let (x0, y0) = (mean(&|x, _| x), mean(&|_, y| y));
    let slope = mean(&|x, y| (x - x0) * (y - y0)) / mean(&|x, _| (x - x0).powi(2));
    slope.is_finite().then_some((y0 - slope * x0, slope))
}
