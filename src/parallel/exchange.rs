//! Typed messages for the set-up, on top of a host's byte exchanges.

use super::{collective::Collective, halo::Layout};
use crate::{
    Result,
    linalg::sparse::{Lists, Rows, RowsBuilder},
};
use bytemuck::{Pod, cast, cast_slice, pod_collect_to_vec};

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

    pub fn any(&self, mine: bool) -> Result<bool> {
        Ok(self.max(usize::from(mine))? > 0)
    }

    /// Adds up all ranks' `(row, column, value)` terms of a square matrix, and returns this rank's rows with ascending
    /// columns.
    pub fn sum_terms(
        &self,
        layout: &Layout,
        terms: impl IntoIterator<Item = (u32, u32, f64)>,
    ) -> Result<Rows<'static>> {
        let terms = terms.into_iter().filter(|&(.., value)| value != 0.0);
        let pack = |(row, column, value): (u32, u32, f64)| (layout.owner(row), [[row, column], cast(value)]);
        let unpack = |&[[row, at], value]: &[[u32; 2]; 2]| (layout.local(row) as u32, (at as usize, cast(value)));
        let mut by_row: Lists<(usize, f64)> =
            Lists::grouped(layout.owned.len(), self.route(terms.map(pack))?.iter().map(unpack));
        let mut matrix = RowsBuilder::default();
        for row in 0..by_row.len() {
            let range = by_row.range(row);
            by_row.items[range].sort_by_key(|&(column, _)| column);
            let entries = by_row[row].chunk_by(|a, b| a.0 == b.0);
            matrix.push(entries.map(|terms| (terms[0].0, terms.iter().map(|&(_, value)| value).sum())));
        }
        Ok(matrix.finish())
    }

    /// Sparse rows that other ranks hold, in the order of their `keys`. There, `row` gives their entries.
    pub fn fetch_rows<I: Iterator<Item = (usize, f64)>>(
        &self,
        keys: &[u32],
        rank_of: impl Fn(u32) -> usize,
        row: impl Fn(u32) -> I,
    ) -> Result<Rows<'static>> {
        let lists =
            self.look_up(keys, rank_of, |key, list| list.extend(row(key).map(|(at, value)| [at as f64, value])))?;
        let mut rows = RowsBuilder::with_capacity(keys.len(), lists.items.len());
        lists.iter().for_each(|list| rows.push(list.iter().map(|&[column, value]| (column as usize, value))));
        Ok(rows.finish())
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
