//! Vanka's smoother: Gauss-Seidel from box to box, in an order that threads and ranks can share.

use super::{
    borrowed::Borrowed,
    chain::Chain,
    scaled_rows::ScaledRows,
    sweep::{Damping, Plan, Stretch, Workspace},
};
use crate::{
    Result,
    linalg::sparse::Lists,
    parallel::{Halo, Workers},
};
use std::sync::Once;

/// Two stages, after each of which the ranks trade values.
pub(super) struct Smoother([Stage; 2]);

struct Stage {
    chains: Vec<Chain>,
    /// For each chain, the earlier ones that it meets. It waits for those alone, so threads can sweep the others.
    awaited: Lists<usize>,
    /// The ghosts that this rank writes, and those that any rank does.
    written: Borrowed,
    changed: Borrowed,
}

/// The solution, as the chains share it.
struct Shared(*mut f64);

// SAFETY: chains that meet do not use it at the same time.
unsafe impl Sync for Shared {}

impl Smoother {
    /// The first plan is the first stage. One thread does the work `beside` before it helps to build the chains.
    pub fn new(
        system: &ScaledRows,
        halo: &Halo,
        plans: Vec<Plan>,
        damping: Damping,
        workers: &Workers,
        beside: impl FnOnce() -> Result<()>,
    ) -> Result<Self> {
        let stretches = plans.iter().flat_map(|plan| plan.stretches().map(move |boxes| (plan, boxes)));
        let workspaces = workers.per_thread(Workspace::default);
        let build = |(plan, boxes), room: &mut _| Ok(Stretch::new(system, plan, boxes, damping, room));
        let mut built = workers.map_after(beside, stretches, &workspaces, build)?.into_iter();
        let mut stage = |plans: &[Plan]| -> Result<Stage> {
            let boxes = plans.iter().flat_map(|plan| plan.members.iter().zip(&plan.deferred));
            let rows = boxes.flat_map(|(rows, &deferred)| &rows[deferred as usize..]);
            let (written, changed) = (Borrowed::new(halo, rows.clone())?, Borrowed::of_any_rank(halo, rows)?);
            let chain = |plan: &Plan| Chain::new(system.len(), built.by_ref().take(plan.stretches().len()));
            let (chains, mut awaited) = (Vec::from_iter(plans.iter().map(chain)), Lists::default());
            for (index, chain) in chains.iter().enumerate() {
                awaited.push((0..index).filter(|&earlier| chain.meets(&chains[earlier])));
            }
            Ok(Stage { chains, awaited, written, changed })
        };
        Ok(Self([stage(&plans[..1])?, stage(&plans[1..])?]))
    }

    /// Makes `count` sweeps over all boxes. `rhs` is current in all their unknowns. `x` has current ghosts before, but
    /// not afterwards.
    pub fn sweep(&mut self, count: usize, rhs: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        assert_eq!(rhs.len(), x.len());
        let turns = count * self.0.len();
        for turn in 0..turns {
            let Stage { chains, awaited, written, changed } = &mut self.0[turn % 2];
            written.change(x, |x| {
                let (shared, swept) = (&Shared(x.as_mut_ptr()), Vec::from_iter(chains.iter().map(|_| Once::new())));
                // Threads take the chains in order, so each that is awaited has been taken.
                workers.for_each(chains.iter().enumerate(), |(index, chain)| {
                    swept[index].call_once(|| {
                        awaited[index].iter().for_each(|&earlier| swept[earlier].wait());
                        // SAFETY: the lengths are equal. The chains that meet this one have ended, or wait for it.
                        unsafe { chain.sweep(rhs, { shared }.0) }
                    });
                });
            })?;
            if turn + 1 < turns {
                changed.fetch(x, workers)?;
            }
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().flat_map(|stage| &stage.chains).map(Chain::bytes).sum()
    }
}
