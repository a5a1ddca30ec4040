//! Which solvers run on a system, how often, and for how long.

use super::{
    arguments::Arguments,
    process::{Attempt, Task},
    report::{Comparison, SolverResult},
    solve::{Status, Trial},
    solvers::Solver,
};
use crate::{Result, cli::console::Console};
use std::time::Instant;

/// On a user's matrix, a peer has lost once it takes this many times as long as another peer, or as PLMM.
const BEHIND_PEER: f64 = 1.5;
const BEHIND_PLMM: f64 = 5.0;
/// No peer is stopped sooner than this, in seconds.
const SHORTEST_LIMIT: f64 = 1.0;
/// After this many seconds on a user's matrix, no further round starts.
const LAST_START: f64 = 20.0;

struct Entrant {
    solver: Solver,
    words: Vec<String>,
    runs: Vec<Trial>,
}

/// The solvers take turns, so that a slow spell of the machine falls on all alike.
pub(super) fn race(arguments: &Arguments, mut task: Task, console: &Console) -> Result<Comparison> {
    if !task.system.has_own_rhs {
        console.warn(format_args!("{} has no right-hand side, or a zero one: a random force stands in", task.problem));
    }
    let enter = |solver: Solver| {
        let words = [solver.words(&task.system, arguments.threads), arguments.petsc.clone()].concat();
        Entrant { solver, words, runs: Vec::new() }
    };
    let mut entrants: Vec<Entrant> = chosen(arguments, &task).into_iter().map(enter).collect();
    let is_quick = task.problem.flow.is_none() && arguments.solvers.is_empty();
    let (progress, start, mut shortest_limit) = (console.progress(&task.problem), Instant::now(), f64::INFINITY);
    for round in 0..arguments.repeats() {
        if is_quick && round > 0 && arguments.repeats.is_none() && start.elapsed().as_secs_f64() > LAST_START {
            break;
        }
        for index in 0..entrants.len() {
            let Entrant { solver, words, runs } = &entrants[index];
            if runs.iter().any(|run| run.status != Status::Converged) {
                continue;
            }
            let may_lose = is_quick && round == 0 && solver.is_peer();
            let time_limit = if may_lose { losing_time(arguments, &entrants) } else { arguments.time_limit() };
            shortest_limit = shortest_limit.min(time_limit);
            let rounds = round as f64 + index as f64 / entrants.len() as f64;
            progress.set(rounds / arguments.repeats() as f64, solver.name());
            task.attempt = Some(Attempt { solver: solver.name(), words: words.clone(), time_limit });
            let crash = |ending| Trial::failed(Status::Failed, format!("the process ended with {ending}"));
            entrants[index].runs.push(task.run(arguments.threads)?.unwrap_or_else(crash));
        }
    }
    let entries =
        entrants.iter().map(|Entrant { solver, words, runs }| SolverResult::new(*solver, words, runs)).collect();
    Ok(Comparison::new(task.problem, task.system, entries, shortest_limit))
}

fn chosen(arguments: &Arguments, Task { problem, system, .. }: &Task) -> Vec<Solver> {
    let mut solvers: Vec<Solver> = match problem.flow {
        _ if !arguments.solvers.is_empty() => {
            Solver::all().filter(|solver| arguments.solvers.concat().contains(solver)).collect()
        }
        None => Solver::likely(system),
        Some(_) => {
            Solver::all().filter(|solver| !arguments.study || !solver.is_peer() || solver.name() == "bamg").collect()
        }
    };
    solvers.retain(|solver| system.is_symmetric || !solver.needs_symmetry());
    solvers
}

/// The seconds after which the next peer has lost to those that have run. A limit that the user gave stands against
/// PLMM, so that a ratio of any size can be measured.
fn losing_time(arguments: &Arguments, entrants: &[Entrant]) -> f64 {
    let limit = |Entrant { solver, runs, .. }: &Entrant| {
        let seconds = runs.first().filter(|run| run.status == Status::Converged)?.seconds?;
        let factor =
            if solver.is_peer() { Some(BEHIND_PEER) } else { arguments.time_limit.is_none().then_some(BEHIND_PLMM) };
        Some((seconds * factor?).max(SHORTEST_LIMIT))
    };
    entrants.iter().filter_map(limit).fold(arguments.time_limit(), f64::min)
}
