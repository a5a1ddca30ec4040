//! Vanka's smoother: Gauss-Seidel from box to box, in an order that threads and ranks can share.

use super::{
    ghosts::Ghosts,
    run::{Bench, Damping, Plan, Run},
    system::System,
};
use crate::{Result, parallel::Workers};

/// Two stages, after each of which the ranks trade values. A stage has its runs in groups, which threads can share
/// because their members do not meet.
pub(super) struct Smoother([Vec<Vec<Run>>; 2]);

/// The solution, as the runs of one group share it.
struct Shared(*mut f64);

// SAFETY: it is used only by runs that do not meet.
unsafe impl Sync for Shared {}

impl Smoother {
    /// The first plan is the first stage.
    pub fn new(system: &System, plans: Vec<Plan>, damping: Damping, workers: &Workers) -> Result<Self> {
        let benches = workers.per_thread(Bench::default);
        let mut runs = workers.map(plans, &benches, |plan, bench| Ok(Run::new(system, &plan, damping, bench)))?;
        let later = runs.split_off(1);
        Ok(Self([runs, later].map(grouped)))
    }

    /// One sweep over all boxes. Both vectors have current ghosts, and `x` has afterwards too.
    pub fn sweep(&self, rhs: &[f64], x: &mut [f64], ghosts: &Ghosts, workers: &Workers) -> Result<()> {
        assert_eq!(rhs.len(), x.len());
        for stage in &self.0 {
            let (copies, shared) = (x[ghosts.owned..].to_vec(), &Shared(x.as_mut_ptr()));
            for runs in stage {
                // SAFETY: the lengths are equal, and the runs of a group do not meet.
                workers.for_each(runs.iter(), |run| unsafe { run.sweep(rhs, { shared }.0) });
            }
            x[ghosts.owned..].iter_mut().zip(copies).for_each(|(change, before)| *change -= before);
            ghosts.add_back(x)?;
            ghosts.fetch(x)?;
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().flatten().flatten().map(Run::bytes).sum()
    }
}

/// Puts each run in the group after the last that it meets.
fn grouped(runs: Vec<Run>) -> Vec<Vec<Run>> {
    let mut groups: Vec<Vec<Run>> = Vec::new();
    for run in runs {
        let last = groups.iter().rposition(|group| group.iter().any(|other| run.meets(other)));
        match groups.get_mut(last.map_or(0, |last| last + 1)) {
            Some(group) => group.push(run),
            None => groups.push(vec![run]),
        }
    }
    groups
}
