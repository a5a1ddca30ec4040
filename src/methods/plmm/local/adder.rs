//! How the ranks trade the entries of their patches: directly, or by a relay where a grid spans many of them.

use crate::{
    Result,
    parallel::{Collective, Layout, Relay, Scatter},
};
use std::cell::RefCell;

/// On this many ranks or fewer there are too few messages to be worth the relay's copies.
const FEW_RANKS: usize = 4;

/// The most hops that a relayed entry may take on average. Between slabs it takes fewer, and between many blocks more.
const MEAN_HOPS: f64 = 2.5;

/// Whether ranks that want these entries had better relay them: some rank has more partners than the two beside a
/// slab, as where slabs are thinner than a grid, and the detours are short.
pub(super) fn is_worth_relaying(ranks: &dyn Collective, layout: &Layout, wanted: &[u32]) -> Result<bool> {
    if ranks.size() <= FEW_RANKS {
        return Ok(false);
    }
    let mut counts = vec![0; ranks.size()];
    wanted.iter().filter(|entry| !layout.owned.contains(entry)).for_each(|&entry| counts[layout.owner(entry)] += 1);
    let hops = counts.iter().enumerate().map(|(owner, count)| count * Relay::hops(ranks.size(), owner, ranks.rank()));
    let [entries, hops] = ranks.sum([counts.iter().sum(), hops.sum()])?;
    let partners = ranks.max(counts.iter().filter(|&&count| count > 0).count())?;
    Ok(partners > 2 && hops as f64 <= MEAN_HOPS * entries as f64)
}

/// Adds up the ranks' copies of some entries of a distributed vector.
pub(super) enum Adder {
    /// The copies go to the entries' owners, and their sums come back.
    ByOwners {
        scatter: Box<dyn Scatter>,
        sums: RefCell<Vec<f64>>,
    },
    Relayed(Relay),
}

impl Adder {
    pub fn new(ranks: &dyn Collective, layout: &Layout, copies: &[u32], is_relayed: bool) -> Result<Self> {
        if is_relayed {
            return Ok(Self::Relayed(Relay::among_copies(ranks, layout, copies)?));
        }
        let owned = layout.owned.len();
        Ok(Self::ByOwners { scatter: ranks.scatter(owned, copies)?, sums: vec![0.0; owned].into() })
    }

    /// Replaces each value by its sum over the ranks.
    pub fn share(&self, values: &mut [f64]) -> Result<()> {
        match self {
            Self::ByOwners { scatter, sums } => share_by_owners(&**scatter, &mut sums.borrow_mut(), values),
            Self::Relayed(relay) => relay.share(values),
        }
    }
}

/// Replaces each of the `values` that `scatter` gathers by its sum over the ranks. `sums` is room for the owned ones.
pub(super) fn share_by_owners(scatter: &dyn Scatter, sums: &mut [f64], values: &mut [f64]) -> Result<()> {
    sums.fill(0.0);
    scatter.add_back(values, sums)?;
    scatter.gather(sums, values)
}
