//! Bytes and errors sent over an MPI communicator.

use crate::{Error, Result};
use mpi::{
    Count,
    collective::SystemOperation,
    datatype::{Partition, PartitionMut},
    topology::SimpleCommunicator,
    traits::{Communicator, CommunicatorCollectives, Root},
};

/// The kinds of error, by their number in a message.
const KINDS: [fn(String) -> Error; 6] =
    [Error::Input, Error::Numerical, Error::NotConverged, Error::Memory, Error::Host, Error::Internal];

/// The error of the first rank that has one, on every rank.
#[cfg(feature = "cli")]
pub(super) fn first_failure(mpi: &SimpleCommunicator, mine: Option<&Error>, names_rank: bool) -> Option<Error> {
    largest_or_failure(mpi, mine, 0, names_rank).err()
}

/// The largest `value`, unless a rank has an error: then that of the first such rank. With `names_rank`, its message
/// says which rank that is, unless all have failed.
pub(super) fn largest_or_failure(
    mpi: &SimpleCommunicator,
    mine: Option<&Error>,
    value: usize,
    names_rank: bool,
) -> Result<usize> {
    let first = if mine.is_some() { mpi.rank() } else { mpi.size() };
    let mut least = [first.into(), mine.is_some().into(), -(value as i64)];
    if mpi.size() > 1 {
        mpi.all_reduce_into(&least.clone(), &mut least, SystemOperation::min());
    }
    let (first, all_failed) = (least[0] as i32, least[1]);
    if first == mpi.size() {
        return Ok(-least[2] as usize);
    }
    let mut bytes = mine.map(encode).unwrap_or_default();
    let mut length = bytes.len() as u64;
    mpi.process_at_rank(first).broadcast_into(&mut length);
    bytes.resize(length as usize, 0);
    mpi.process_at_rank(first).broadcast_into(&mut bytes[..]);
    let place = if names_rank && all_failed == 0 { format!(" (on rank {first})") } else { String::new() };
    Err(KINDS[usize::from(bytes[0])](format!("{}{place}", String::from_utf8_lossy(&bytes[1..]))))
}

fn encode(error: &Error) -> Vec<u8> {
    let text = error.to_string();
    let kind = KINDS.iter().position(|kind| kind(text.clone()) == *error).unwrap_or(KINDS.len() - 1);
    [&[kind as u8], text.as_bytes()].concat()
}

/// Every rank's bytes, in rank order.
pub(super) fn all_gather(mpi: &SimpleCommunicator, mine: &[u8]) -> Result<Vec<Vec<u8>>> {
    let mut lengths = vec![0u64; mpi.size() as usize];
    mpi.all_gather_into(&(mine.len() as u64), &mut lengths[..]);
    Ok(Parts::new(&lengths)?.receive(|parts| mpi.all_gather_varcount_into(&buffer(&[mine])[..], parts)))
}

/// Sends `outgoing[r]` to rank `r`. Each of its two steps begins with `meet`, which fails if any rank has.
pub(super) fn all_to_all(
    mpi: &SimpleCommunicator,
    outgoing: &[&[u8]],
    meet: impl Fn() -> Result<()>,
) -> Result<Vec<Vec<u8>>> {
    assert_eq!(outgoing.len(), mpi.size() as usize, "every rank needs a message");
    let sent_lengths: Vec<_> = outgoing.iter().map(|part| part.len() as u64).collect();
    let (sent, bytes) = (Parts::new(&sent_lengths)?, buffer(outgoing));
    let mut lengths = vec![0u64; outgoing.len()];
    meet()?;
    mpi.all_to_all_into(&sent_lengths[..], &mut lengths[..]);
    let received = Parts::new(&lengths)?;
    meet()?;
    let message = Partition::new(&bytes[..], &sent.counts[..], &sent.offsets[..]);
    Ok(received.receive(|parts| mpi.all_to_all_varcount_into(&message, parts)))
}

/// The parts in one allocation. An empty slice of bytes may lie at address 1, which Open MPI reads as MPI_IN_PLACE.
fn buffer(parts: &[&[u8]]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(parts.iter().map(|part| part.len()).sum::<usize>().max(1));
    parts.iter().for_each(|part| bytes.extend_from_slice(part));
    bytes
}

/// Where each rank's part lies in one message.
struct Parts {
    counts: Vec<Count>,
    offsets: Vec<Count>,
    total: usize,
}

impl Parts {
    fn new(lengths: &[u64]) -> Result<Self> {
        let total = lengths.iter().sum::<u64>();
        if total > Count::MAX as u64 {
            return Err(Error::Memory(format!("a rank must exchange {total} bytes at once: use more ranks")));
        }
        let counts: Vec<_> = lengths.iter().map(|&length| length as Count).collect();
        let offsets = counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        Ok(Self { counts, offsets, total: total as usize })
    }

    fn receive(&self, exchange: impl FnOnce(&mut PartitionMut<[u8], &[Count], &[Count]>)) -> Vec<Vec<u8>> {
        let mut bytes = buffer(&[]);
        bytes.resize(self.total, 0);
        exchange(&mut PartitionMut::new(&mut bytes[..], &self.counts[..], &self.offsets[..]));
        let parts = self.offsets.iter().zip(&self.counts);
        parts.map(|(&offset, &count)| bytes[offset as usize..][..count as usize].to_vec()).collect()
    }
}
