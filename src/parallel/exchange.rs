//! Typed messages for the set-up, on top of a host's byte exchanges.

use super::Collective;
use crate::{
    Result,
    linalg::sparse::{Lists, Rows},
};
use bytemuck::{Pod, cast_slice, pod_collect_to_vec};

impl dyn Collective + '_ {
    /// An empty message for each rank.
    pub fn mailboxes<T>(&self) -> Vec<Vec<T>> {
        (0..self.size()).map(|_| Vec::new()).collect()
    }

    /// Sends `outgoing[r]` to rank `r`, and returns what each rank sent here. The message to self is not copied.
    pub fn exchange<T: Pod>(&self, mut outgoing: Vec<Vec<T>>) -> Result<Vec<Vec<T>>> {
        let own = std::mem::take(&mut outgoing[self.rank()]);
        let bytes: Vec<&[u8]> = outgoing.iter().map(|message| cast_slice(message)).collect();
        let mut incoming: Vec<Vec<T>> = self.all_to_all(&bytes)?.into_iter().map(|m| pod_collect_to_vec(&m)).collect();
        incoming[self.rank()] = own;
        Ok(incoming)
    }

    /// Sends each item to its rank, and returns the items for this one, in the order of their senders.
    pub fn route<T: Pod>(&self, items: impl IntoIterator<Item = (usize, T)>) -> Result<Vec<T>> {
        let mut outgoing = self.mailboxes();
        items.into_iter().for_each(|(rank, item)| outgoing[rank].push(item));
        Ok(joined(self.exchange(outgoing)?))
    }

    /// Every rank's items, in rank order.
    pub fn gather<T: Pod>(&self, mine: &[T]) -> Result<Vec<T>> {
        Ok(joined(self.all_gather(cast_slice(mine))?.into_iter().map(|bytes| pod_collect_to_vec(&bytes)).collect()))
    }

    /// Every rank's rows, in rank order.
    pub fn gather_rows(&self, mine: Rows<'static>) -> Result<Rows<'static>> {
        if self.size() == 1 {
            return Ok(mine);
        }
        let lengths = self.gather(&mine.starts.windows(2).map(|ends| ends[1] - ends[0]).collect::<Vec<u32>>())?;
        let ends = lengths.into_iter().scan(0, |sum, length| Some(*sum + length).inspect(|&end| *sum = end));
        Ok(Rows {
            starts: [0].into_iter().chain(ends).collect(),
            columns: self.gather(&mine.columns)?.into(),
            values: self.gather(&mine.values)?.into(),
        })
    }

    pub fn sum<const N: usize>(&self, mine: [usize; N]) -> Result<[usize; N]> {
        let all = self.gather(&[mine])?;
        Ok(std::array::from_fn(|index| all.iter().map(|counts| counts[index]).sum()))
    }

    /// Adds up equally long lists.
    pub fn sum_each(&self, mine: Vec<u64>) -> Result<Vec<u64>> {
        // Most ranks see few of the entries, so only those travel.
        let entries: Vec<[u64; 2]> = (0..).zip(&mine).filter(|&(_, &v)| v != 0).map(|(index, &v)| [index, v]).collect();
        let mut sums = vec![0; mine.len()];
        self.gather(&entries)?.into_iter().for_each(|[index, value]| sums[index as usize] += value);
        Ok(sums)
    }

    pub fn max(&self, mine: usize) -> Result<usize> {
        Ok(self.gather(&[mine])?.into_iter().fold(0, usize::max))
    }

    pub fn any(&self, mine: bool) -> Result<bool> {
        Ok(self.max(usize::from(mine))? > 0)
    }

    /// Asks each key's rank for a list, which `answer` appends there. Returns the lists in the order of the keys.
    pub fn look_up<T: Pod>(
        &self,
        keys: &[u32],
        rank_of: impl Fn(u32) -> usize,
        answer: impl Fn(u32, &mut Vec<T>),
    ) -> Result<Lists<T>> {
        let mut questions = self.mailboxes();
        for &key in keys {
            let rank = rank_of(key);
            if rank != self.rank() {
                questions[rank].push(key);
            }
        }
        let (mut lengths, mut items) = (self.mailboxes(), self.mailboxes());
        for (rank, keys) in self.exchange(questions)?.into_iter().enumerate() {
            for key in keys {
                let before = items[rank].len();
                answer(key, &mut items[rank]);
                lengths[rank].push((items[rank].len() - before) as u32);
            }
        }
        let (lengths, items) = (self.exchange(lengths)?, self.exchange(items)?);
        let mut replies: Vec<_> = lengths.iter().zip(&items).map(|(l, items)| (l.iter(), items.iter())).collect();
        let mut lists = Lists::default();
        for &key in keys {
            let (lengths, items) = &mut replies[rank_of(key)];
            match lengths.next() {
                Some(&length) => lists.items.extend(items.take(length as usize)),
                None => answer(key, &mut lists.items),
            }
            lists.end_list();
        }
        Ok(lists)
    }
}

fn joined<T>(parts: Vec<Vec<T>>) -> Vec<T> {
    let append = |mut all: Vec<T>, part: Vec<T>| {
        all.extend(part);
        all
    };
    parts.into_iter().reduce(append).unwrap_or_default()
}
