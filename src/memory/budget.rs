//! The account of what a rank's factors and levels hold.
//!
//! Linux grants most allocations and kills the process once it uses too many of them, and Rust aborts on one that is
//! refused. So each large piece is claimed here first, and is then allocated in a way that may fail.

use super::{pages::on_huge_pages, system::room};
use crate::{Error, Result, interrupt};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The system is asked again whenever the claims have grown by this many bytes, since others take memory too.
const STEP: usize = 16 << 20;

/// One account, which a rank's threads share through clones. The default one has no limit of the user's.
#[derive(Clone, Default)]
pub(crate) struct Budget(Arc<Mutex<Account>>);

#[derive(Default)]
struct Account {
    /// The user's limit, or 0 for none.
    limit: usize,
    claimed: usize,
    /// The part of the claims that stands for levels.
    levels: usize,
    /// The most that the system lets the claims reach, and what sets that.
    ceiling: Option<(usize, &'static str)>,
    next_look: usize,
}

impl Account {
    /// Lowers the ceiling to a share of what is free, less the bytes `beside` the claims.
    fn look(&mut self, ranks_on_node: usize, beside: usize) {
        let found = room(ranks_on_node as f64)
            .map(|(bytes, cause)| ((self.claimed + bytes as usize).saturating_sub(beside), cause));
        self.ceiling = self.ceiling.into_iter().chain(found).min();
    }

    fn lowered(&self, bytes: isize) -> Option<(usize, &'static str)> {
        self.ceiling.map(|(ceiling, cause)| (ceiling.saturating_add_signed(-bytes), cause))
    }

    fn allows(&self, total: usize) -> Result<()> {
        let megabytes = |bytes: usize| format!("{:.*} MB", if bytes < 10_000_000 { 3 } else { 0 }, bytes as f64 * 1e-6);
        let cause = match self.ceiling {
            _ if self.limit > 0 && total > self.limit => format!("the limit is {}", megabytes(self.limit)),
            Some((ceiling, cause)) if total > ceiling => format!("{cause} leaves it {}", megabytes(ceiling)),
            _ => return Ok(()),
        };
        Err(Error::Memory(format!("the preconditioner needs at least {} on one rank, but {cause}", megabytes(total))))
    }
}

impl Budget {
    /// `limit` is in bytes, or 0 for none.
    pub fn new(limit: usize) -> Self {
        Self(Arc::new(Mutex::new(Account { limit, ..Account::default() })))
    }

    fn account(&self) -> MutexGuard<'_, Account> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Starts a set-up with an equal share of the node's free memory. `beside` is what it takes without a claim.
    pub fn open(&self, ranks_on_node: usize, beside: usize) -> Result<()> {
        {
            let account = &mut *self.account();
            account.ceiling = None;
            account.look(ranks_on_node, 0);
            account.claimed -= std::mem::take(&mut account.levels);
            account.next_look = account.claimed + STEP;
        }
        self.set_aside(beside as isize)
    }

    /// Takes more bytes out of the free memory without a claim. They are negative if the set-up will free some.
    pub fn set_aside(&self, bytes: isize) -> Result<()> {
        let account = &mut *self.account();
        Account { ceiling: account.ceiling, ..Account::default() }.allows(bytes.max(0) as usize)?;
        account.ceiling = account.lowered(bytes);
        Ok(())
    }

    /// The most bytes that all claims together may take.
    pub fn total(&self) -> usize {
        let Account { limit, ceiling, .. } = *self.account();
        ceiling.map_or(usize::MAX, |(bytes, _)| bytes).min(if limit == 0 { usize::MAX } else { limit })
    }

    /// Refuses, before any is made, claims that are forecast to reach `total` bytes once `aside` is set aside.
    pub fn check(&self, total: usize, aside: isize) -> Result<()> {
        let account = self.account();
        Account { ceiling: account.lowered(aside), ..*account }.allows(total)
    }

    /// Claims `bytes` for the levels of a method, in place of any earlier levels, until the next set-up.
    pub fn claim_levels(&self, bytes: usize) -> Result<()> {
        let account = &mut *self.account();
        let total = account.claimed - account.levels + bytes;
        account.allows(total)?;
        (account.claimed, account.levels, account.next_look) = (total, bytes, total + STEP);
        Ok(())
    }

    pub fn claim(&self, bytes: usize) -> Result<Claim> {
        interrupt::check()?;
        let account = &mut *self.account();
        let total = account.claimed.saturating_add(bytes);
        if total > account.next_look {
            // What the other ranks have taken by now is their own share, so the rest is not divided again.
            account.look(1, 2 * STEP);
        }
        account.allows(total)?;
        account.next_look = if total > account.next_look { total + STEP } else { account.next_look };
        account.claimed = total;
        Ok(Claim { budget: self.clone(), bytes })
    }
}

/// Bytes of a budget, which go back to it when this is dropped.
pub(crate) struct Claim {
    budget: Budget,
    bytes: usize,
}

impl Claim {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Gives back all but `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        let freed = self.bytes.saturating_sub(bytes);
        self.bytes -= freed;
        self.budget.account().claimed -= freed;
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

fn refused<T>(count: usize) -> Error {
    let megabytes = count as f64 * size_of::<T>() as f64 * 1e-6;
    Error::Memory(format!("the system refused the preconditioner {megabytes:.0} MB of memory in one piece"))
}

/// `count` zeros.
pub(crate) fn zeroed<T: bytemuck::Zeroable>(count: usize) -> Result<Vec<T>> {
    bytemuck::allocation::try_zeroed_vec(count).map(on_huge_pages).map_err(|()| refused::<T>(count))
}

/// Gives `scratch` room for `count` values. If it has to move, it loses those that it had.
pub(crate) fn reserve<T>(scratch: &mut Vec<T>, count: usize) -> Result<()> {
    if scratch.capacity() < count {
        *scratch = Vec::new();
        scratch.try_reserve_exact(count).map_err(|_| refused::<T>(count))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn claims_and_levels_share_the_limit_and_give_it_back() {
        let budget = Budget::new(1000);
        budget.claim_levels(900).unwrap();
        budget.claim_levels(300).unwrap();
        let mut first = budget.clone().claim(600).unwrap();
        assert!(matches!(budget.claim(101), Err(Error::Memory(message)) if message.contains("the limit is 0.001 MB")));
        first.shrink_to(100);
        assert!(budget.claim(600).is_ok() && budget.claim(601).is_err());
        drop(first);
        budget.open(1, 0).unwrap();
        assert!(budget.claim(1000).is_ok());
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn what_the_machine_lacks_is_an_error() {
        let (budget, petabyte) = (Budget::default(), 1 << 50);
        assert!(matches!(budget.claim(petabyte), Err(Error::Memory(_))) && budget.open(1, petabyte).is_err());
        assert!(zeroed::<f64>(petabyte).is_err() && reserve(&mut Vec::<f64>::new(), petabyte).is_err());
        budget.open(1, 0).unwrap();
        assert!(budget.check(petabyte, 0).is_err() && budget.check(petabyte, -(petabyte as isize)).is_ok());
        assert!(budget.check(1, petabyte as isize).is_err() && budget.set_aside(petabyte as isize).is_err());
        let share = |ranks| budget.open(ranks, 0).map(|()| budget.total()).unwrap();
        assert!(share(1 << 20) < share(1) / 100);
    }
}
