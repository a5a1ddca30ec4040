//! Vanka's smoother on the boxes: Gauss-Seidel from box to box on a rank, and Jacobi between ranks.

use super::{
    ghosts::Ghosts,
    run::{Bench, Damping, Plan, Run},
    system::System,
};
use crate::{Result, parallel::Workers};

/// Runs in their order, in groups that threads can share because their members do not meet.
pub(super) struct Smoother(Vec<Vec<Run>>);

/// The solution, as the runs of one group share it.
struct Shared(*mut f64);

// SAFETY: it is used only by runs that do not meet.
unsafe impl Sync for Shared {}

impl Smoother {
    pub fn new(system: &System, plans: Vec<Plan>, damping: Damping, workers: &Workers) -> Result<Self> {
        let benches = workers.per_thread(Bench::default);
        let mut groups: Vec<Vec<Run>> = Vec::new();
        for run in workers.map(plans, &benches, |plan, bench| Ok(Run::new(system, &plan, damping, bench)))? {
            let earliest =
                groups.iter().rposition(|group| group.iter().any(|other| run.meets(other))).map_or(0, |last| last + 1);
            match groups.get_mut(earliest) {
                Some(group) => group.push(run),
                None => groups.push(vec![run]),
            }
        }
        Ok(Self(groups))
    }

    /// One sweep over all boxes. Both vectors have current ghosts, and `x` has afterwards too.
    pub fn sweep(&self, rhs: &[f64], x: &mut [f64], ghosts: &Ghosts, workers: &Workers) -> Result<()> {
        assert_eq!(rhs.len(), x.len());
        let (copies, shared) = (x[ghosts.owned..].to_vec(), &Shared(x.as_mut_ptr()));
        for runs in &self.0 {
            // SAFETY: the lengths are equal, and the runs of a group do not meet.
            workers.for_each(runs.iter(), |run| unsafe { run.sweep(rhs, { shared }.0) });
        }
        x[ghosts.owned..].iter_mut().zip(copies).for_each(|(change, before)| *change -= before);
        ghosts.add_back(x)?;
        ghosts.fetch(x)
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().flatten().map(Run::bytes).sum()
    }
}
