mod blocks;
mod connect;
mod cylinder;
mod formats;
mod generate;
mod mutations;
#[path = "../../../tests/images/python.rs"]
mod python;
mod tally;

use crate::{Result, parallel::Collective};
use std::{
    cell::Cell,
    sync::{Barrier, Mutex},
};

thread_local! {
/// The bytes that this rank has been sent.
static RECEIVED: Cell<usize> = const { Cell::new(0) };
}

/// One of several threads that stand in for ranks.
struct Thread<'a> {
    rank: usize,
    post: &'a Mutex<Vec<Vec<Vec<u8>>>>,
    barrier: &'a Barrier,
}

impl Collective for Thread<'_> {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.post.lock().unwrap().len()
    }

    fn all_to_all(&self, outgoing: &[&[u8]]) -> Result<Vec<Vec<u8>>> {
        self.post.lock().unwrap()[self.rank] = outgoing.iter().map(|bytes| bytes.to_vec()).collect();
        self.barrier.wait();
        let received: Vec<Vec<u8>> = self.post.lock().unwrap().iter().map(|sent| sent[self.rank].clone()).collect();
        self.barrier.wait();
        RECEIVED.set(RECEIVED.get() + received.iter().map(Vec::len).sum::<usize>());
        Ok(received)
    }

    fn all_gather(&self, mine: &[u8]) -> Result<Vec<Vec<u8>>> {
        self.all_to_all(&vec![mine; self.size()])
    }
}

/// Each rank's result of `work`.
fn on_ranks<T: Send>(ranks: usize, work: impl Fn(&dyn Collective) -> T + Sync) -> Vec<T> {
    let (post, barrier, work) = (&Mutex::new(vec![Vec::new(); ranks]), &Barrier::new(ranks), &work);
    std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..ranks).map(|rank| scope.spawn(move || work(&Thread { rank, post, barrier }))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn voxels([nx, ny, nz]: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    (0..nx * ny * nz).map(move |index| [index % nx, index / nx % ny, index / (nx * ny)])
}
