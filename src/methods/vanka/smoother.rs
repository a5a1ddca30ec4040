//! Vanka's smoother: Gauss-Seidel from box to box, in an order that threads and ranks can share.

use super::{
    scaled_rows::ScaledRows,
    sweep::{Chain, Damping, Plan, Workspace},
};
use crate::{
    Result,
    parallel::{Ghosts, Workers},
};

/// Two stages, after each of which the ranks trade values. A stage has its chains in groups, which threads can share
/// because their members do not meet.
pub(super) struct Smoother([Vec<Vec<Chain>>; 2]);

/// The solution, as the chains of one group share it.
struct Shared(*mut f64);

// SAFETY: it is used only by chains that do not meet.
unsafe impl Sync for Shared {}

impl Smoother {
    /// The first plan is the first stage.
    pub fn new(system: &ScaledRows, plans: Vec<Plan>, damping: Damping, workers: &Workers) -> Result<Self> {
        let workspaces = workers.per_thread(Workspace::default);
        let mut chains =
            workers.map(plans, &workspaces, |plan, workspace| Ok(Chain::new(system, &plan, damping, workspace)))?;
        let later = chains.split_off(1);
        Ok(Self([chains, later].map(grouped)))
    }

    /// One sweep over all boxes. Both vectors have current ghosts, and `x` has afterwards too.
    pub fn sweep(&self, rhs: &[f64], x: &mut [f64], ghosts: &Ghosts, workers: &Workers) -> Result<()> {
        assert_eq!(rhs.len(), x.len());
        for stage in &self.0 {
            let (copies, shared) = (x[ghosts.owned..].to_vec(), &Shared(x.as_mut_ptr()));
            for chains in stage {
                // SAFETY: the lengths are equal, and the chains of a group do not meet.
                workers.for_each(chains.iter(), |chain| unsafe { chain.sweep(rhs, { shared }.0) });
            }
            x[ghosts.owned..].iter_mut().zip(copies).for_each(|(change, before)| *change -= before);
            ghosts.add_back_tail(x)?;
            ghosts.fetch_tail(x)?;
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().flatten().flatten().map(Chain::bytes).sum()
    }
}

/// Puts each chain in the group after the last that it meets.
fn grouped(chains: Vec<Chain>) -> Vec<Vec<Chain>> {
    let mut groups: Vec<Vec<Chain>> = Vec::new();
    for chain in chains {
        let last = groups.iter().rposition(|group| group.iter().any(|other| chain.meets(other)));
        match groups.get_mut(last.map_or(0, |last| last + 1)) {
            Some(group) => group.push(chain),
            None => groups.push(vec![chain]),
        }
    }
    groups
}
