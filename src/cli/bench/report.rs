//! The benchmark's medians and ratios, as a table, JSON and plots.

use super::{
    arguments::BenchCase,
    solve::{Status, Trial},
    solvers::Solver,
    system::Assembled,
};
use crate::{
    cli::console::{bytes_text, figures},
    output::{Plot, Series},
};
use serde::Serialize;
use std::fmt::{self, Write};

/// The length of the longest solver's name.
const NAME_WIDTH: usize = 17;

/// All solvers on one system.
#[derive(Serialize)]
pub(super) struct Comparison {
    #[serde(flatten)]
    problem: BenchCase,
    #[serde(flatten)]
    system: Assembled,
    fastest_peer: Option<String>,
    /// Set when every peer failed, and the time limit stands in for the fastest.
    speedups_are_lower_bounds: bool,
    solvers: Vec<SolverResult>,
}

#[derive(Serialize)]
pub(super) struct SolverResult {
    solver: String,
    is_peer: bool,
    petsc_options: String,
    #[serde(flatten)]
    median: Trial,
    /// The fastest peer's time over this solver's.
    speedup: Option<f64>,
    all_seconds: Vec<f64>,
}

impl SolverResult {
    /// A solver is not run again after it fails, and that run then stands for all.
    pub fn new(solver: Solver, words: &[String], runs: &[Trial]) -> Self {
        let mut median = runs.last().cloned().unwrap_or_default();
        if median.status == Status::Converged {
            let middle = |part: fn(&Trial) -> Option<f64>| median_of(runs.iter().filter_map(part).collect());
            median = Trial {
                seconds: middle(|run| run.seconds),
                cpu_seconds: middle(|run| run.cpu_seconds),
                set_up_seconds: middle(|run| run.set_up_seconds),
                decomposition_seconds: middle(|run| run.decomposition_seconds),
                smoother_seconds: middle(|run| run.smoother_seconds),
                coarse_seconds: middle(|run| run.coarse_seconds),
                solve_seconds: middle(|run| run.solve_seconds),
                peak_memory_bytes: middle(|run| Some(run.peak_memory_bytes? as f64)).map(|bytes| bytes as u64),
                ..median
            };
        }
        let all_seconds = runs.iter().filter_map(|run| run.seconds).collect();
        let (is_peer, petsc_options) = (solver.is_peer(), words.join(" "));
        Self { solver: solver.name(), is_peer, petsc_options, median, speedup: None, all_seconds }
    }

    /// The run, if it gave an answer.
    fn finished(&self) -> Option<&Trial> {
        Some(&self.median).filter(|run| run.status == Status::Converged)
    }

    fn outcome(&self) -> &'static str {
        match self.median.status {
            Status::Converged => "converged",
            Status::NotConverged => "not converged",
            Status::TimedOut => "timed out",
            Status::OutOfMemory => "out of memory",
            Status::Failed => "failed",
        }
    }
}

fn median_of(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

impl Comparison {
    pub fn new(problem: BenchCase, system: Assembled, mut solvers: Vec<SolverResult>, time_limit: f64) -> Self {
        let peers = solvers.iter().filter(|entry| entry.is_peer);
        let times = peers.clone().filter_map(|entry| Some((entry.finished()?.seconds?, entry.solver.clone())));
        let (fastest, fastest_peer) = times.min_by(|a, b| a.0.total_cmp(&b.0)).unzip();
        let is_bound = fastest.is_none() && peers.clone().any(|entry| entry.median.status == Status::TimedOut);
        let reference = fastest.or(is_bound.then_some(time_limit));
        for entry in &mut solvers {
            entry.speedup = entry.finished().and_then(|run| Some(reference? / run.seconds?));
        }
        Self { problem, system, fastest_peer, speedups_are_lower_bounds: is_bound, solvers }
    }

    /// Time against memory. A solver that gave no answer appears in the legend alone.
    fn plot(&self) -> Plot {
        let series = self.solvers.iter().map(|entry| {
            let point = entry.finished().and_then(|run| Some((run.peak_memory_bytes? as f64 * 1e-6, run.seconds?)));
            let remark = if point.is_some() { String::new() } else { format!(" ({})", entry.outcome()) };
            Series { name: format!("{}{remark}", entry.solver), points: Vec::from_iter(point), is_scattered: true }
        });
        Plot {
            log_x: true,
            log_y: true,
            ..Plot::new(&self.problem.to_string(), "Peak memory, MB", "Seconds", series.collect())
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let line = |name: &str, cells: &[String]| {
            cells.iter().fold(format!("{name:<NAME_WIDTH$}"), |line, cell| line + &format!("{cell:>10}")) + "\n"
        };
        let Assembled { unknowns, pressures, dimensions, is_symmetric, .. } = self.system;
        let symmetry = if is_symmetric { "symmetric" } else { "not symmetric" };
        let found = pressures.map(|count| format!(", {count} of them pressures; {symmetry}, taken for {dimensions}D"));
        writeln!(formatter, "{}: {unknowns} unknowns{}", self.problem, found.unwrap_or_default())?;
        let titles = "seconds decompose smoother coarse solve its residual memory speed-up";
        formatter.write_str(&line("solver", &titles.split(' ').map(String::from).collect::<Vec<_>>()))?;
        for entry in &self.solvers {
            let Some(run) = entry.finished() else {
                let Trial { message, residual, iterations, .. } = &entry.median;
                let reached = residual.zip(*iterations).map(|(r, count)| format!("{r:.1e} after {count} iterations"));
                let cause = message.clone().or(reached).unwrap_or_default().replace('\n', " ");
                writeln!(formatter, "{:<NAME_WIDTH$}   {}: {cause}", entry.solver, entry.outcome())?;
                continue;
            };
            let times =
                [run.seconds, run.decomposition_seconds, run.smoother_seconds, run.coarse_seconds, run.solve_seconds];
            let bound = if self.speedups_are_lower_bounds { "> " } else { "" };
            let rest = [
                run.iterations.map(|count| count.to_string()),
                run.residual.map(|residual| format!("{residual:.1e}")),
                run.peak_memory_bytes.map(|bytes| bytes_text(bytes as f64)),
                entry.speedup.map(|ratio| format!("{bound}{}", figures(ratio, 3))),
            ];
            let cells = times.map(|time| time.map(|seconds| format!("{seconds:.3}"))).into_iter().chain(rest);
            formatter
                .write_str(&line(&entry.solver, &cells.map(|cell| cell.unwrap_or("-".into())).collect::<Vec<_>>()))?;
        }
        match (&self.fastest_peer, self.speedups_are_lower_bounds) {
            (Some(peer), _) => writeln!(formatter, "Speed-ups are over the fastest peer, {peer}."),
            (None, true) => writeln!(formatter, "No peer finished, so speed-ups are over the time limit."),
            (None, false) => Ok(()),
        }
    }
}

/// The comparisons that differ only in their Reynolds number, where there are several.
fn sweeps(comparisons: &[Comparison]) -> impl Iterator<Item = &[Comparison]> {
    let same = |a: &Comparison, b: &Comparison| (&a.problem.case, a.problem.flow) == (&b.problem.case, b.problem.flow);
    comparisons.chunk_by(same).filter(|sweep| sweep.len() > 1 && sweep[0].problem.reynolds != 0.0)
}

/// Iterations, with seconds in brackets, against the Reynolds number.
pub(super) fn sweep_tables(comparisons: &[Comparison]) -> String {
    let mut text = String::new();
    for sweep in sweeps(comparisons) {
        let _ = write!(text, "{}: iterations (seconds)\n{:<NAME_WIDTH$}", sweep[0].problem.family(), "solver");
        sweep.iter().for_each(|step| _ = write!(text, "{:>16}", format!("Re {}", step.problem.reynolds)));
        for (index, first) in sweep[0].solvers.iter().enumerate() {
            let _ = write!(text, "\n{:<NAME_WIDTH$}", first.solver);
            for entry in sweep.iter().map(|step| &step.solvers[index]) {
                let cell = entry
                    .finished()
                    .and_then(|run| Some(format!("{} ({})", run.iterations?, figures(run.seconds?, 2))));
                let _ = write!(text, "{:>16}", cell.as_deref().unwrap_or(entry.outcome()));
            }
        }
        text += "\n\n";
    }
    text
}

/// Every plot, with the name of its file.
pub(super) fn plots(comparisons: &[Comparison]) -> Vec<(String, Plot)> {
    type Measure = fn(&Trial) -> Option<f64>;
    let measures: [(&str, Measure); 2] =
        [("Iterations", |run| Some(run.iterations? as f64)), ("Seconds", |run| run.seconds)];
    let mut plots: Vec<_> = comparisons.iter().map(Comparison::plot).map(|plot| (plot.title.clone(), plot)).collect();
    for (sweep, (label, measure)) in sweeps(comparisons).flat_map(|sweep| measures.map(|measure| (sweep, measure))) {
        let series = sweep[0].solvers.iter().enumerate().map(|(index, first)| {
            let point = |step: &Comparison| Some((step.problem.reynolds, measure(step.solvers[index].finished()?)?));
            Series { name: first.solver.clone(), points: sweep.iter().filter_map(point).collect(), is_scattered: false }
        });
        let plot = Plot::new(&sweep[0].problem.family(), "Reynolds number", label, series.collect());
        plots.push((format!("{} {label}", plot.title), Plot { log_x: true, log_y: true, ..plot }));
    }
    // Numbered, since two images may share a name.
    let file = |index: usize, name: &str| {
        let words: Vec<_> = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
        format!("{:02}-{}.svg", index + 1, words.join("-").to_lowercase())
    };
    plots.into_iter().enumerate().map(|(index, (name, plot))| (file(index, &name), plot)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Kind;

    fn compare(runs: &[(Solver, &[Trial])]) -> Comparison {
        let problem = BenchCase { case: "disks".into(), flow: None, reynolds: 0.0 };
        let system = Assembled::default();
        let results = runs.iter().map(|(solver, runs)| SolverResult::new(*solver, &[], runs)).collect();
        Comparison::new(problem, system, results, 60.0)
    }

    fn took(seconds: f64) -> Trial {
        Trial { seconds: Some(seconds), ..Trial::default() }
    }

    #[test]
    fn ratios_are_of_medians_against_the_fastest_peer_that_gave_an_answer() {
        let comparison = compare(&[
            (Solver::Plmm(Kind::Auto), &[took(9.0), took(2.0), took(1.0)]),
            (Solver::Peer(0), &[Trial { status: Status::NotConverged, ..took(0.1) }]),
            (Solver::Peer(1), &[took(8.0)]),
            (Solver::Peer(2), &[took(0.5), took(1.5)]),
        ]);
        let speedups: Vec<_> = comparison.solvers.iter().map(|entry| entry.speedup).collect();
        assert_eq!(speedups, [Some(0.5), None, Some(0.125), Some(1.0)]);
        assert!(!comparison.speedups_are_lower_bounds);
    }

    #[test]
    fn only_a_time_limit_bounds_the_ratio() {
        for (status, speedup) in [(Status::TimedOut, Some(30.0)), (Status::Failed, None)] {
            let peer = [Trial::failed(status, String::new())];
            let comparison = compare(&[(Solver::Plmm(Kind::Auto), &[took(2.0)]), (Solver::Peer(0), &peer)]);
            assert_eq!(comparison.solvers[0].speedup, speedup);
            assert_eq!(comparison.to_string().contains("> 30"), speedup.is_some());
        }
    }
}
