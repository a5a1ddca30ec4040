//! The unknowns that one rank works on: those of its grids, and the columns of their rows.

use super::{
    adder::{Adder, is_worth_relaying, share_by_owners},
    matrix::PatchMatrix,
};
use crate::{
    Result,
    linalg::sparse::{Lists, NONE, Rows, RowsBuilder},
    methods::plmm::decomposition::{Decomposition, Mesh},
    parallel::{Collective, IndexSet, Layout, Operator, Relay, Scatter},
    saddle::{Fields, Role},
};
use std::{cell::RefCell, ops::Range, rc::Rc};

/// A patch numbers its unknowns in the host's order. On a single rank it is the host's own numbering.
pub(crate) struct Patch {
    pub ranks: Rc<dyn Collective>,
    remote: Option<Remote>,
    /// How many rows the host keeps on this rank.
    pub host_rows: usize,
    /// Each unknown's primary grid or interface. The first `primaries` groups are the grids.
    pub groups: Vec<u32>,
    pub roles: Vec<Role>,
    pub primaries: usize,
    pub rank_of: Vec<u32>,
    /// This rank's interfaces, as groups.
    pub interfaces: Vec<u32>,
    pub is_floating: Vec<bool>,
    pub mesh: Mesh,
}

struct Remote {
    unknowns: IndexSet,
    /// The unknowns whose rows are needed.
    rows: Vec<u32>,
    /// The rows that the host keeps on this rank.
    owned: Range<u32>,
    scatter: Box<dyn Scatter>,
    is_relayed: bool,
    /// Room for one of the host's vectors, once [`Patch::refresh`] needs it.
    sums: RefCell<Vec<f64>>,
}

impl Patch {
    /// The patch, and the unknowns of this rank's primary and dual grids. `own` are this rank's rows of `matrix`.
    pub fn new(
        ranks: Rc<dyn Collective>,
        matrix: &dyn Operator,
        own: &Rows,
        fields: &Fields,
        decomposition: Decomposition,
    ) -> Result<(Self, [Lists; 2])> {
        let Decomposition { primaries, mut groups, rank_of, interfaces, mut duals, is_floating, mesh, .. } =
            decomposition;
        let host_rows = groups.len();
        let mut roles = fields.roles[..host_rows].to_vec();
        let mut remote = None;
        if ranks.size() > 1 {
            let inside = groups.iter().zip(fields.halo.layout.owned.clone());
            let inside = inside.filter(|&(&group, _)| (group as usize) < primaries);
            let mine = ranks.route(inside.map(|(&group, row)| (rank_of[group as usize] as usize, row)))?;
            let rows = IndexSet::new(mine.iter().chain(&duals.items).copied()).items;
            let needed = NeededRows::new(matrix, own, &rows, &fields.halo.layout.owned)?;
            let columns = needed.iter().flat_map(|(columns, _)| columns);
            let unknowns = IndexSet::new(rows.iter().chain(columns).copied());
            duals.items.iter_mut().for_each(|row| *row = unknowns.locate(*row) as u32);
            let found = Remote::new(&*ranks, &fields.halo.layout, unknowns, rows)?;
            groups = found.import(groups.iter().map(|&group| group.into()))?.into_iter().map(|v| v as u32).collect();
            roles = found.import(roles.iter().map(|&role| role.into()))?.into_iter().map(|v| v as Role).collect();
            remote = Some(found);
        }
        let mut slots = vec![NONE; primaries];
        let mine = (0..primaries).filter(|&group| rank_of[group] as usize == ranks.rank());
        let count = mine.zip(0..).map(|(group, slot)| slots[group] = slot).count();
        let members = groups.iter().zip(0..).filter_map(|(&group, unknown)| {
            slots.get(group as usize).filter(|&&slot| slot != NONE).map(|&slot| (slot, unknown))
        });
        let members = [Lists::grouped(count, members), duals];
        let patch = Self { ranks, remote, host_rows, groups, roles, primaries, rank_of, interfaces, is_floating, mesh };
        Ok((patch, members))
    }

    pub fn len(&self) -> usize {
        self.groups.len()
    }

    pub fn is_distributed(&self) -> bool {
        self.remote.is_some()
    }

    /// Whether this rank computes the value of an unknown.
    #[inline]
    pub fn owns(&self, unknown: usize) -> bool {
        self.rank_of.get(self.groups[unknown] as usize).is_some_and(|&rank| rank as usize == self.ranks.rank())
    }

    /// The patch's part of the host's scaling.
    pub fn scales(&self, fields: Fields) -> Result<Vec<[f64; 2]>> {
        let Some(remote) = &self.remote else { return Ok(fields.scales) };
        let part = |side: usize| remote.import(fields.scales[..self.host_rows].iter().map(|scale| scale[side]));
        Ok(part(0)?.into_iter().zip(part(1)?).map(|(row, column)| [row, column]).collect())
    }

    /// The patch's rows of a matrix, of which this rank holds the rows `own`.
    /// Entries beyond the pattern that the patch was made from are left out.
    pub fn matrix<'a>(
        &'a self,
        matrix: &dyn Operator,
        own: Rows<'a>,
        scales: &'a [[f64; 2]],
    ) -> Result<PatchMatrix<'a>> {
        let rows = match &self.remote {
            None => own,
            Some(remote) => remote.renumbered(&NeededRows::new(matrix, &own, &remote.rows, &remote.owned)?),
        };
        let &Self { ref groups, ref roles, primaries, mesh, .. } = self;
        Ok(PatchMatrix { rows, scales, groups, roles, primaries, mesh, is_symmetric: false })
    }

    /// A host's vector on the patch, in `buffer` if it has to be copied.
    pub fn gather<'a>(&self, vector: &'a [f64], buffer: &'a mut Vec<f64>) -> Result<&'a [f64]> {
        let Some(remote) = &self.remote else { return Ok(vector) };
        buffer.resize(self.len(), 0.0);
        remote.scatter.gather(vector, buffer)?;
        Ok(buffer)
    }

    /// Sets a host's vector to the sum of what the ranks `write` on their patches, using `buffer` if need be.
    pub fn assemble(&self, vector: &mut [f64], buffer: &mut Vec<f64>, write: impl FnOnce(&mut [f64])) -> Result<()> {
        let Some(remote) = &self.remote else {
            write(vector);
            return Ok(());
        };
        buffer.resize(self.len(), 0.0);
        write(buffer);
        vector.fill(0.0);
        remote.scatter.add_back(buffer, vector)
    }

    /// Gives the unknowns that other ranks own their values there.
    pub fn refresh(&self, values: &mut [f64]) -> Result<()> {
        let Some(remote) = &self.remote else { return Ok(()) };
        (0..self.len()).filter(|&unknown| !self.owns(unknown)).for_each(|unknown| values[unknown] = 0.0);
        let mut sums = remote.sums.borrow_mut();
        sums.resize(self.host_rows, 0.0);
        share_by_owners(&*remote.scatter, &mut sums, values)
    }

    /// The means to add up `copies` of a vector with a `layout`. They travel in the way that the patch does.
    pub(super) fn adder(&self, layout: &Layout, copies: &[u32]) -> Result<Adder> {
        Adder::new(&*self.ranks, layout, copies, self.remote.as_ref().is_some_and(|remote| remote.is_relayed))
    }

    /// Rows of the prolongation at `unknowns` that other ranks own. On its owner, `row` gives an unknown's entries.
    pub fn fetch_rows<I: Iterator<Item = (usize, f64)>>(
        &self,
        unknowns: impl Iterator<Item = u32>,
        row: impl Fn(usize) -> I,
    ) -> Result<Rows<'static>> {
        let Some(Remote { unknowns: all, .. }) = &self.remote else { return Ok(Rows::default()) };
        let keys: Vec<u32> = unknowns.map(|unknown| all.items[unknown as usize]).collect();
        let owner = |key: u32| self.rank_of[self.groups[all.locate(key)] as usize] as usize;
        self.ranks.fetch_rows(&keys, owner, |key| row(all.locate(key)))
    }

    /// The entries that this rank trades with others to read or write one of the host's vectors.
    pub fn remote_entries(&self) -> usize {
        self.remote
            .as_ref()
            .map_or(0, |remote| remote.unknowns.items.iter().filter(|row| !remote.owned.contains(row)).count())
    }
}

impl Remote {
    fn new(ranks: &dyn Collective, layout: &Layout, unknowns: IndexSet, rows: Vec<u32>) -> Result<Self> {
        let is_relayed = is_worth_relaying(ranks, layout, &unknowns.items)?;
        let scatter = if is_relayed {
            Box::new(Relay::from_owners(ranks, layout, &unknowns.items)?)
        } else {
            ranks.scatter(layout.owned.len(), &unknowns.items)?
        };
        Ok(Self { unknowns, rows, owned: layout.owned.clone(), scatter, is_relayed, sums: RefCell::default() })
    }

    fn import(&self, owned: impl Iterator<Item = f64>) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.unknowns.items.len()];
        self.scatter.gather(&owned.collect::<Vec<f64>>(), &mut values)?;
        Ok(values)
    }

    fn renumbered(&self, needed: &NeededRows) -> Rows<'static> {
        let entries = needed.iter().map(|(columns, _)| columns.len()).sum();
        let mut matrix = RowsBuilder::with_capacity(self.unknowns.items.len(), entries);
        let mut rows = self.rows.iter().zip(needed.iter()).peekable();
        for unknown in &self.unknowns.items {
            let (columns, values) = rows.next_if(|&(row, _)| row == unknown).map_or((&[][..], &[][..]), |(_, row)| row);
            matrix.push(
                columns.iter().zip(values).filter_map(|(&at, &value)| Some((self.unknowns.position(at)?, value))),
            );
        }
        matrix.finish()
    }
}

/// Some rows of a distributed matrix. Only those that other ranks hold are fetched, since fetching is slow.
struct NeededRows<'a> {
    own: &'a Rows<'a>,
    /// The wanted rows that are among those, from `first`; and how many of the fetched ones come before them.
    here: &'a [u32],
    first: u32,
    before: usize,
    fetched: Rows<'a>,
}

impl<'a> NeededRows<'a> {
    fn new(matrix: &'a dyn Operator, own: &'a Rows, wanted: &'a [u32], owned: &Range<u32>) -> Result<Self> {
        let [before, end] = [owned.start, owned.end].map(|bound| wanted.partition_point(|&row| row < bound));
        let fetched = matrix.fetch_rows(&[&wanted[..before], &wanted[end..]].concat())?;
        Ok(Self { own, here: &wanted[before..end], first: owned.start, before, fetched })
    }

    /// Each row's columns and values, in order.
    fn iter(&self) -> impl Iterator<Item = (&[u32], &[f64])> + Clone {
        let fetched = |rows: Range<usize>| rows.map(|row| self.fetched.row(row));
        let here = self.here.iter().map(|&row| self.own.row((row - self.first) as usize));
        fetched(0..self.before).chain(here).chain(fetched(self.before..self.fetched.len()))
    }
}
