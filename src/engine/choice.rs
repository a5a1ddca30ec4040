//! How `auto` chooses: it takes the method with the least forecast work, and corrects the forecasts by evidence.

use super::{catalogue::METHODS, trial::Window};
use crate::{
    Kind, Options, Result,
    methods::{Context, Forecast, Problem},
};

/// Work that is not worth saving. Up to this, the surest method is taken.
const SLIGHT_WORK: f64 = 2e8;

/// The reduction of the residual that forecasts are made for.
const USUAL_TARGET: f64 = 1e-8;

/// A solve that stalls below this reduction has met rounding errors, which no other method would remove.
const ROUNDING: f64 = 1e-11;

/// A method is given up only for one that is forecast to be this many times as quick, and only once it has spent one
/// part in so many of that one's work. GMRES often lingers before it falls.
const MARGIN: f64 = 2.0;

/// How far a solve has come.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Progress {
    pub iterations: usize,
    /// The residual, and the tolerance, over the first residual.
    pub reduction: f64,
    pub target: f64,
}

/// The iterations that methods were seen to need on this pattern, where that was too many.
pub(super) type Setbacks = Vec<(Kind, f64)>;

pub(super) struct Choice {
    /// The type of the method to build, which is never `auto`.
    pub kind: Kind,
    /// The line of a view that says why, if there was a choice.
    pub reason: String,
    /// The methods that could serve, the chosen one first.
    candidates: Vec<Candidate>,
}

struct Candidate {
    kind: Kind,
    forecast: Forecast,
    /// Whether there is the memory for it.
    fits: bool,
    /// What the forecast rests on, beyond the survey.
    evidence: String,
}

impl Choice {
    pub fn new(problem: &Problem, context: &Context, setbacks: &Setbacks) -> Result<Self> {
        let Options { kind, coarse_only, max_grid_cells, dual_width, smoothing_stages, .. } = context.options;
        let given = |kind: Kind, reason: &str| Ok(Self { kind, reason: reason.into(), candidates: Vec::new() });
        if coarse_only || kind != Kind::Auto {
            return given(if coarse_only { Kind::Pores } else { kind }, "");
        }
        let shapes_grids = max_grid_cells != 0 || dual_width != 0 || smoothing_stages != 1;
        if shapes_grids || context.ranks.any(problem.host.hints().pore_labels.is_some())? {
            return given(Kind::Pores, "auto chose pores, since options or labels shape its grids\n");
        }
        let survey = problem.survey()?;
        let (mut candidates, budget, ranks) = (Vec::new(), &context.workers.budget, context.ranks.size());
        for entry in METHODS {
            let Some(forecast) = (entry.forecast)(&survey) else { continue };
            let mut candidate = Candidate { kind: entry.kind, forecast, fits: true, evidence: String::new() };
            if let Some(&(_, iterations)) = setbacks.iter().find(|setback| setback.0 == entry.kind) {
                candidate.correct(iterations, "on this matrix");
            } else if context
                .ranks
                .any(budget.check(forecast.bytes as usize / ranks, (entry.scratch)(&problem.rows)).is_err())?
            {
                (candidate.fits, candidate.evidence) = (false, ", as it would not fit in memory".into());
            }
            candidates.push(candidate);
        }
        let is_slight = candidates[0].work() <= SLIGHT_WORK;
        if !is_slight {
            rank_by_trial(&mut candidates, problem, survey.fastest_row)?;
        }
        let (kind, least) = (candidates[0].kind, candidates[0].work());
        let mut reason =
            format!("auto chose {kind} for {survey}{}\n", if is_slight { ", as the matrix is small" } else { "" });
        for candidate @ Candidate { kind, evidence, .. } in &candidates {
            let ratio = candidate.work() / least;
            let work = if ratio.is_finite() { format!("{ratio:.1} times the work") } else { "ruled out".into() };
            reason += &format!("  forecast for {kind}: {work}{evidence}\n");
        }
        Ok(Self { kind, reason, candidates })
    }

    /// Whether new values raise the chosen method's forecast by more than `margin` iterations. On a fine mesh, inertia
    /// can do that while it hardly changes any entry.
    pub fn is_outdated(&self, problem: &Problem, margin: f64) -> Result<bool> {
        let entry = METHODS[1..].iter().find(|entry| entry.kind == self.kind);
        let Some((entry, chosen)) = entry.zip(self.candidates.first()) else { return Ok(false) };
        let forecast = (entry.forecast)(&problem.survey()?);
        Ok(forecast.is_none_or(|forecast| forecast.iterations > chosen.forecast.iterations + margin))
    }

    /// The iterations that the chosen method would need, if another is by now the quicker way to finish such a solve.
    pub fn setback(&self, Progress { iterations, reduction, target }: Progress) -> Option<f64> {
        let (chosen, others) = self.candidates.split_first().filter(|_| iterations > 0)?;
        let other = others.iter().map(|other| other.work()).reduce(f64::min)?;
        let (done, is_finished) = (iterations as f64, reduction <= target);
        let needed = if is_finished { done } else { iterations_for(target, reduction.powf(done.recip())) };
        let [spent, ahead] =
            [done, if is_finished { done } else { needed - done }].map(|count| count * chosen.forecast.iteration);
        let is_hopeless = ahead > MARGIN * other && MARGIN * spent > other;
        (is_hopeless && (is_finished || reduction > ROUNDING)).then_some(needed)
    }
}

impl Candidate {
    fn work(&self) -> f64 {
        if self.fits { self.forecast.work() } else { f64::INFINITY }
    }

    /// Takes in a measured count. A window is easier than the whole, so a low one proves nothing.
    fn correct(&mut self, iterations: f64, place: &str) {
        let count = if iterations.is_finite() { format!("{iterations:.0} iterations") } else { "no progress".into() };
        self.evidence = format!(", after a pace of {count} {place}");
        (self.forecast.iterations, self.forecast.needs_trial) = (self.forecast.iterations.max(iterations), false);
    }
}

/// Sorts the candidates by their work, and tries the first until one stays there.
fn rank_by_trial(candidates: &mut [Candidate], problem: &Problem, centre: u32) -> Result<()> {
    let mut window = None;
    loop {
        candidates.sort_by(|a, b| a.work().total_cmp(&b.work()));
        let first = &mut candidates[0];
        if !std::mem::take(&mut first.forecast.needs_trial) {
            return Ok(());
        }
        let made = window.take().map_or_else(|| Window::new(problem, centre), Ok)?;
        let window = window.insert(made);
        // Ranks on different processors round differently, so they take the worst of their verdicts.
        let found = problem.fields.halo.ranks.gather(window.contraction(first.kind).as_slice())?;
        if let Some(contraction) = found.into_iter().reduce(f64::max) {
            first.correct(iterations_for(USUAL_TARGET, contraction), "in a trial");
        }
    }
}

fn iterations_for(target: f64, contraction: f64) -> f64 {
    if contraction < 1.0 { target.max(ROUNDING).ln() / contraction.ln() } else { f64::INFINITY }
}
