//! Vanka's smoother: Gauss-Seidel from box to box, in an order that threads and ranks can share.

use super::{
    borrowed::Borrowed,
    scaled_rows::ScaledRows,
    sweep::{Chain, Damping, Plan, Workspace},
};
use crate::{
    Result,
    parallel::{Halo, Workers},
};

/// Two stages, after each of which the ranks trade values.
pub(super) struct Smoother([Stage; 2]);

struct Stage {
    /// Threads can share a group, because its chains do not meet.
    groups: Vec<Vec<Chain>>,
    /// The ghosts that this rank writes, and those that any rank does.
    written: Borrowed,
    changed: Borrowed,
}

/// The solution, as the chains of one group share it.
struct Shared(*mut f64);

// SAFETY: it is used only by chains that do not meet.
unsafe impl Sync for Shared {}

impl Smoother {
    /// The first plan is the first stage.
    pub fn new(
        system: &ScaledRows,
        halo: &Halo,
        mut plans: Vec<Plan>,
        damping: Damping,
        workers: &Workers,
    ) -> Result<Self> {
        let (workspaces, later) = (workers.per_thread(Workspace::default), plans.split_off(1));
        let stage = |plans: Vec<Plan>| -> Result<Stage> {
            let boxes = plans.iter().flat_map(|plan| plan.members.iter().zip(&plan.deferred));
            let rows = boxes.flat_map(|(rows, &deferred)| &rows[deferred as usize..]);
            let (written, changed) = (Borrowed::new(halo, rows.clone())?, Borrowed::of_any_rank(halo, rows)?);
            let chains = workers.map(plans, &workspaces, |plan, room| Ok(Chain::new(system, &plan, damping, room)))?;
            Ok(Stage { groups: grouped(chains), written, changed })
        };
        Ok(Self([stage(plans)?, stage(later)?]))
    }

    /// Makes `count` sweeps over all boxes. `rhs` is current in all their unknowns. `x` has current ghosts before, but
    /// not afterwards.
    pub fn sweep(&mut self, count: usize, rhs: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        assert_eq!(rhs.len(), x.len());
        let turns = count * self.0.len();
        for turn in 0..turns {
            let Stage { groups, written, changed } = &mut self.0[turn % 2];
            written.change(x, |x| {
                let shared = &Shared(x.as_mut_ptr());
                for chains in &*groups {
                    // SAFETY: the lengths are equal, and the chains of a group do not meet.
                    workers.for_each(chains.iter(), |chain| unsafe { chain.sweep(rhs, { shared }.0) });
                }
            })?;
            if turn + 1 < turns {
                changed.fetch(x, workers)?;
            }
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().flat_map(|stage| &stage.groups).flatten().map(Chain::bytes).sum()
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
