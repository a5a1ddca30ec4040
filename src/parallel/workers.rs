//! The threads of one rank. Work is cut the same way for any number of them, so results do not depend on it.

use crate::{Error, Result};
use rayon::prelude::*;
use std::sync::{Mutex, PoisonError};

/// Entries that one task of [`Workers::fill`] computes.
const CHUNK: usize = 8192;

/// A thread pool of our own, which leaves the host's alone. One thread needs none.
pub(crate) struct Workers(Option<rayon::ThreadPool>);

impl Workers {
    /// `threads` threads, or as many as the process has cores if that is 0.
    pub fn new(threads: usize) -> Result<Self> {
        let threads = if threads == 0 { std::thread::available_parallelism().map_or(1, usize::from) } else { threads };
        let pool = (threads > 1).then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build());
        pool.transpose().map(Self).map_err(|error| Error::Input(format!("cannot start {threads} threads: {error}")))
    }

    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, rayon::ThreadPool::current_num_threads)
    }

    /// A value for each thread, for [`Workers::each`].
    pub fn per_thread<S>(&self, make: impl Fn() -> S) -> Vec<Mutex<S>> {
        (0..self.count()).map(|_| Mutex::new(make())).collect()
    }

    /// Calls `work` on every item, with the thread's own scratch space. Items are taken in order, so the largest
    /// should come first. It allocates nothing.
    pub fn each<T: Send, S: Send>(&self, items: &mut [T], scratch: &[Mutex<S>], work: impl Fn(&mut T, &mut S) + Sync) {
        let queue = Mutex::new(items.iter_mut());
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let run = |scratch: &Mutex<S>| {
            let mut scratch = scratch.lock().unwrap_or_else(PoisonError::into_inner);
            std::iter::from_fn(next).for_each(|item| work(item, &mut scratch));
        };
        match &self.0 {
            None => run(&scratch[0]),
            Some(pool) => pool.install(|| scratch.par_iter().with_max_len(1).for_each(run)),
        }
    }

    /// As [`Workers::each`], collecting the results, or the first error.
    pub fn map<T: Send, S: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        scratch: &[Mutex<S>],
        work: impl Fn(T, &mut S) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let mut slots: Vec<_> = items.into_iter().map(|item| (Some(item), None)).collect();
        self.each(&mut slots, scratch, |(item, result), scratch| *result = item.take().map(|i| work(i, scratch)));
        slots.into_iter().filter_map(|(_, result)| result).collect()
    }

    /// Sets each entry from its index.
    pub fn fill<T: Send>(&self, values: &mut [T], value: impl Fn(usize) -> T + Sync) {
        let run = |(chunk, values): (usize, &mut [T])| {
            values.iter_mut().zip(chunk * CHUNK..).for_each(|(slot, index)| *slot = value(index));
        };
        match &self.0 {
            Some(pool) if values.len() > CHUNK => {
                pool.install(|| values.par_chunks_mut(CHUNK).enumerate().for_each(run));
            }
            _ => values.chunks_mut(CHUNK).enumerate().for_each(run),
        }
    }

    /// The values of `0..count`.
    pub fn tabulate<T: Send + Clone + Default>(&self, count: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let mut values = vec![T::default(); count];
        self.fill(&mut values, value);
        values
    }
}
