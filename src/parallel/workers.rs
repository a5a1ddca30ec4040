//! The threads of one rank. Work is cut the same way for any number of them, so results do not depend on it.

use crate::{
    Error, Result,
    memory::{Budget, on_huge_pages},
};
use std::{
    mem::MaybeUninit,
    ops::Range,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

/// Entries that one task of [`Workers::fill`] computes.
const CHUNK: usize = 8192;

/// How long the calling thread stays awake for the others.
const PATIENCE: Duration = Duration::from_millis(5);

/// The calling thread, and a pool of our own for any others, which leaves the host's alone.
#[derive(Default)]
pub(crate) struct Workers {
    pool: Option<rayon::ThreadPool>,
    /// The memory that they share.
    pub budget: Budget,
}

impl Workers {
    /// `threads` threads, or as many as the process has cores if that is 0.
    pub fn new(threads: usize) -> Result<Self> {
        let threads = if threads == 0 { std::thread::available_parallelism().map_or(1, usize::from) } else { threads };
        let pool = (threads > 1).then(|| rayon::ThreadPoolBuilder::new().num_threads(threads - 1).build());
        let pool =
            pool.transpose().map_err(|error| Error::Input(format!("cannot start {threads} threads: {error}")))?;
        Ok(Self { pool, budget: Budget::default() })
    }

    pub fn with_budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    pub fn count(&self) -> usize {
        self.pool.as_ref().map_or(1, |pool| 1 + pool.current_num_threads())
    }

    /// Keeps the other threads from sleeping during `work`, whose parallel steps are too short to wake them for.
    pub fn awake<T>(&self, work: impl FnOnce() -> T) -> T {
        let Some(pool) = &self.pool else { return work() };
        // Dropping the owner ends the wait, after a panic too.
        let owner = Arc::new(());
        let token = Arc::downgrade(&owner);
        pool.spawn_broadcast(move |_| {
            while token.strong_count() > 0 {
                if rayon::yield_now() == Some(rayon::Yield::Idle) {
                    std::thread::yield_now();
                }
            }
        });
        work()
    }

    /// A value for each thread, for [`Workers::each`].
    pub fn per_thread<S>(&self, make: impl Fn() -> S) -> Vec<Mutex<S>> {
        (0..self.count()).map(|_| Mutex::new(make())).collect()
    }

    /// Calls `work` on every item, with the thread's own scratch space. Items are taken in order, so the largest
    /// should come first.
    pub fn each<T: Send, S: Send>(&self, items: &mut [T], scratch: &[Mutex<S>], work: impl Fn(&mut T, &mut S) + Sync) {
        self.each_after(|| (), items, scratch, work);
    }

    /// As [`Workers::each`], but the calling thread does `first` before it takes any item.
    fn each_after<T: Send, S: Send>(
        &self,
        first: impl FnOnce(),
        items: &mut [T],
        scratch: &[Mutex<S>],
        work: impl Fn(&mut T, &mut S) + Sync,
    ) {
        self.share(first, items.iter_mut(), |thread, items| {
            let mut scratch = scratch[thread].lock().unwrap_or_else(PoisonError::into_inner);
            items.for_each(|item| work(item, &mut scratch));
        });
    }

    /// Runs `work` on each thread, with the thread's number and the items that it draws from a common queue.
    /// With rayon's parallel iterators in its place, `multigrid` takes 19% longer on two threads, or 36% if they sleep.
    fn share<I: ExactSizeIterator + Send>(
        &self,
        first: impl FnOnce(),
        mut items: I,
        work: impl Fn(usize, &mut dyn Iterator<Item = I::Item>) + Sync,
    ) {
        let helpers = self.count().min(items.len()).saturating_sub(1);
        let Some(pool) = self.pool.as_ref().filter(|_| helpers > 0) else {
            first();
            return work(0, &mut items);
        };
        let (queue, finished) = (Mutex::new(items), AtomicUsize::new(0));
        let run = &|thread: usize| {
            work(thread, &mut std::iter::from_fn(|| queue.lock().unwrap_or_else(PoisonError::into_inner).next()));
            finished.fetch_add(1, Relaxed);
        };
        pool.in_place_scope(|scope| {
            (1..=helpers).for_each(|thread| scope.spawn(move |_| run(thread)));
            first();
            run(0);
            // A thread that sleeps is often woken on a busy core, which costs more than a short wait does.
            let start = Instant::now();
            while finished.load(Relaxed) <= helpers && start.elapsed() < PATIENCE {
                std::thread::yield_now();
            }
        });
    }

    /// As [`Workers::each`], collecting the results, or the first error.
    pub fn map<T: Send, S: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        scratch: &[Mutex<S>],
        work: impl Fn(T, &mut S) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        self.map_after(|| Ok(()), items, scratch, work)
    }

    /// As [`Workers::map`], but the calling thread does `first` before it takes any item.
    pub fn map_after<T: Send, S: Send, R: Send>(
        &self,
        first: impl FnOnce() -> Result<()>,
        items: impl IntoIterator<Item = T>,
        scratch: &[Mutex<S>],
        work: impl Fn(T, &mut S) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let mut outcome = Ok(());
        let results = self.results(|| outcome = first(), items, scratch, work);
        outcome.and_then(|()| results.into_iter().collect())
    }

    /// As [`Workers::map`], for work that needs no scratch space and cannot fail.
    pub fn map_each<T: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        self.results(|| (), items, &self.per_thread(|| ()), |item, ()| work(item))
    }

    /// The results of `work` on consecutive ranges of `0..count`.
    pub fn map_ranges<R: Send>(&self, count: usize, work: impl Fn(Range<usize>) -> R + Sync) -> Vec<R> {
        self.map_each(Self::ranges(count), work)
    }

    /// `0..count` in ranges that are each worth a task.
    pub fn ranges(count: usize) -> impl Iterator<Item = Range<usize>> {
        Self::cut(0..count, CHUNK)
    }

    /// A range in pieces of `length`, of which the last may be shorter.
    pub fn cut(whole: Range<usize>, length: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
        whole.clone().step_by(length).map(move |first| first..whole.end.min(first + length))
    }

    fn results<T: Send, S: Send, R: Send>(
        &self,
        first: impl FnOnce(),
        items: impl IntoIterator<Item = T>,
        scratch: &[Mutex<S>],
        work: impl Fn(T, &mut S) -> R + Sync,
    ) -> Vec<R> {
        let mut slots: Vec<_> = items.into_iter().map(|item| (Some(item), None)).collect();
        self.each_after(first, &mut slots, scratch, |(item, result), scratch| {
            *result = item.take().map(|i| work(i, scratch))
        });
        slots.into_iter().filter_map(|(_, result)| result).collect()
    }

    /// Calls `work` on every item.
    pub fn for_each<I: ExactSizeIterator + Send>(&self, items: I, work: impl Fn(I::Item) + Sync) {
        self.share(|| (), items, |_, items| items.for_each(&work));
    }

    /// Calls `work` with the index and the values of each chunk of `size` values.
    pub fn chunks<T: Send>(&self, values: &mut [T], size: usize, work: impl Fn(usize, &mut [T]) + Sync) {
        self.for_each(values.chunks_mut(size).enumerate(), |(index, chunk)| work(index, chunk));
    }

    /// Sets the entries of two equally long slices from their index.
    pub fn fill_both<T: Send, U: Send>(
        &self,
        first: &mut [T],
        second: &mut [U],
        values: impl Fn(usize) -> (T, U) + Sync,
    ) {
        self.for_each(first.chunks_mut(CHUNK).zip(second.chunks_mut(CHUNK)).enumerate(), |(chunk, (first, second))| {
            for ((first, second), index) in first.iter_mut().zip(second).zip(chunk * CHUNK..) {
                (*first, *second) = values(index);
            }
        });
    }

    /// Calls `work` with each entry's index and the entry.
    pub fn update<T: Send>(&self, values: &mut [T], work: impl Fn(usize, &mut T) + Sync) {
        self.chunks(values, CHUNK, |chunk, values| {
            values.iter_mut().zip(chunk * CHUNK..).for_each(|(value, index)| work(index, value));
        });
    }

    /// Sets each entry from its index.
    pub fn fill<T: Send>(&self, values: &mut [T], value: impl Fn(usize) -> T + Sync) {
        self.update(values, |index, slot| *slot = value(index));
    }

    /// Whether any value passes `test`.
    pub fn any<T: Sync>(&self, values: &[T], test: impl Fn(&T) -> bool + Sync) -> bool {
        // No early way out, so that the loop is vectorised.
        let passes = |chunk: &[T]| chunk.iter().fold(false, |any, value| any | test(value));
        self.map_each(values.chunks(CHUNK), passes).contains(&true)
    }

    /// The indices of the values that pass `test`.
    pub fn positions<T: Sync>(&self, values: &[T], test: impl Fn(&T) -> bool + Sync) -> Vec<u32> {
        let chunks = values.chunks(CHUNK).zip((0..).step_by(CHUNK));
        let parts = self.map_each(chunks, |(chunk, first)| {
            let (mut found, mut count) = (vec![0u32; chunk.len()], 0);
            for (value, index) in chunk.iter().zip(first..) {
                found[count] = index;
                count += usize::from(test(value));
            }
            found[..count].to_vec()
        });
        parts.concat()
    }

    /// The values of `0..count`.
    pub fn tabulate<T: Send>(&self, count: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
        self.tabulate_in(Vec::with_capacity(count), count, value)
    }

    /// `count` zeros, whose pages all threads map. The C library may clear them on one.
    #[cfg(feature = "samples")]
    pub fn zeros(&self, count: usize) -> Result<Vec<f64>> {
        let mut room = Vec::new();
        crate::memory::reserve(&mut room, count)?;
        Ok(self.tabulate_in(room, count, |_| 0.0))
    }

    /// As [`Workers::tabulate`], in an empty vector that has the room.
    fn tabulate_in<T: Send>(&self, room: Vec<T>, count: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let mut values = on_huge_pages(room);
        self.fill(&mut values.spare_capacity_mut()[..count], |index| MaybeUninit::new(value(index)));
        // SAFETY: each has just been written. Zeroing them first would be a pass that the threads do not share.
        unsafe { values.set_len(count) };
        values
    }
}
