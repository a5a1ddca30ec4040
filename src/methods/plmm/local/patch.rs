//! The unknowns that one rank works on: those of its grids, and the columns of their rows.

use crate::{
    Result,
    linalg::sparse::{Lists, NONE, Rows, RowsBuilder},
    methods::plmm::decomposition::Decomposition,
    parallel::{Collective, IndexSet, Operator, Scatter},
    saddle::{FIXED, Fields, NEGLIGIBLE, PRESSURE, Role, VELOCITY},
};
use std::{ops::Range, rc::Rc};

/// A patch numbers its unknowns in the host's order. On a single rank it is the host's own numbering.
pub(crate) struct Patch {
    pub ranks: Rc<dyn Collective>,
    remote: Option<Remote>,
    /// How many rows the host keeps on this rank.
    pub host_rows: usize,
    pub groups: Vec<u32>,
    pub roles: Vec<Role>,
    pub primaries: usize,
    pub rank_of: Vec<u32>,
    /// This rank's interfaces, as groups.
    pub interfaces: Vec<u32>,
    pub is_floating: Vec<bool>,
    pub dimensions: usize,
}

struct Remote {
    unknowns: IndexSet,
    /// The unknowns whose rows are needed.
    rows: Vec<u32>,
    /// The rows that the host keeps on this rank.
    owned: Range<u32>,
    scatter: Box<dyn Scatter>,
}

/// The unknowns of this rank's grids.
pub(crate) struct Members {
    pub primaries: Lists,
    pub duals: Lists,
}

/// A matrix on the patch. Rows that no grid needs are empty.
pub(crate) struct System<'a> {
    pub matrix: Rows<'a>,
    pub scales: &'a [[f64; 2]],
    pub groups: &'a [u32],
    pub roles: &'a [Role],
    pub primaries: usize,
}

impl Patch {
    pub fn new(
        ranks: Rc<dyn Collective>,
        (matrix, own): (&dyn Operator, &Rows),
        fields: &Fields,
        decomposition: Decomposition,
    ) -> Result<(Self, Members)> {
        let Decomposition { primaries, mut groups, rank_of, interfaces, mut duals, is_floating, dimensions, .. } =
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
            let owned = fields.halo.layout.owned.clone();
            duals.items.iter_mut().for_each(|row| *row = unknowns.locate(*row) as u32);
            let found = Remote { scatter: ranks.scatter(host_rows, &unknowns.items)?, unknowns, rows, owned };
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
        let members = Members { primaries: Lists::grouped(count, members), duals };
        let patch =
            Self { ranks, remote, host_rows, groups, roles, primaries, rank_of, interfaces, is_floating, dimensions };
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

    pub fn global(&self, unknown: usize) -> u32 {
        self.remote.as_ref().map_or(unknown as u32, |remote| remote.unknowns.items[unknown])
    }

    pub fn local(&self, row: u32) -> usize {
        self.remote.as_ref().map_or(row as usize, |remote| remote.unknowns.locate(row))
    }

    /// The patch's part of the host's scaling.
    pub fn scales(&self, fields: Fields) -> Result<Vec<[f64; 2]>> {
        let Some(remote) = &self.remote else { return Ok(fields.scales) };
        let part = |side: usize| remote.import(fields.scales[..self.host_rows].iter().map(|scale| scale[side]));
        Ok(part(0)?.into_iter().zip(part(1)?).map(|(row, column)| [row, column]).collect())
    }

    /// The patch's rows of a matrix, of which this rank holds the rows `own`.
    /// Entries beyond the pattern that the patch was made from are left out.
    pub fn system<'a>(&'a self, matrix: &dyn Operator, own: Rows<'a>, scales: &'a [[f64; 2]]) -> Result<System<'a>> {
        let matrix = match &self.remote {
            None => own,
            Some(remote) => remote.renumbered(&NeededRows::new(matrix, &own, &remote.rows, &remote.owned)?),
        };
        Ok(System { matrix, scales, groups: &self.groups, roles: &self.roles, primaries: self.primaries })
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

    /// Gives the unknowns that other ranks own their values there. `host` is scratch space.
    pub fn refresh(&self, values: &mut [f64], host: &mut Vec<f64>) -> Result<()> {
        let Some(remote) = &self.remote else { return Ok(()) };
        (0..self.len()).filter(|&unknown| !self.owns(unknown)).for_each(|unknown| values[unknown] = 0.0);
        host.clear();
        host.resize(self.host_rows, 0.0);
        remote.scatter.add_back(values, host)?;
        remote.scatter.gather(host, values)
    }

    /// The rank that computes the value of a host's row.
    pub fn owner(&self, row: u32) -> usize {
        self.rank_of[self.groups[self.local(row)] as usize] as usize
    }

    /// The entries that this rank trades with others to read or write one of the host's vectors.
    pub fn remote_entries(&self) -> usize {
        self.remote
            .as_ref()
            .map_or(0, |remote| remote.unknowns.items.iter().filter(|row| !remote.owned.contains(row)).count())
    }
}

impl Remote {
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

impl System<'_> {
    #[inline]
    pub fn is_on_interface(&self, unknown: usize) -> bool {
        self.groups[unknown] != NONE && self.groups[unknown] as usize >= self.primaries
    }

    /// The entries of a row that count: no stored zeros, and no fixed columns.
    #[inline]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let weight = self.scales[row][0];
        self.matrix.entries(row).filter(move |&(column, value)| {
            (value * weight * self.scales[column][1]).abs() > NEGLIGIBLE && self.roles[column] != FIXED
        })
    }

    /// Whether a constant pressure exerts a force in this row, as it does at an inlet or an outlet.
    pub fn is_open(&self, row: usize) -> bool {
        let gradient = self.matrix.entries(row).filter(|&(column, _)| self.roles[column] == PRESSURE);
        let (sum, magnitude) = gradient.fold((0.0, 0.0), |(sum, size), (_, value)| (sum + value, size + value.abs()));
        f64::abs(sum) > 1e-6 * magnitude
    }

    /// What the paper's closure adds to a momentum row's diagonal: its entries for the velocities `outside`.
    pub fn closure(&self, row: usize, outside: impl Fn(usize) -> bool) -> f64 {
        let lumped = self.matrix.entries(row).filter(|&(column, _)| outside(column) && self.roles[column] == VELOCITY);
        if self.roles[row] == VELOCITY { lumped.map(|(_, value)| value).sum() } else { 0.0 }
    }

    /// The entries in fixed columns, divided by those columns' diagonals, and the rows that have any.
    pub fn fixed_columns(&self) -> (Vec<u32>, Rows<'static>) {
        let (mut rows, mut entries) = (Vec::new(), RowsBuilder::default());
        let has_fixed = self.roles.contains(&FIXED);
        for row in (0..self.matrix.len()).filter(|&row| has_fixed && self.roles[row] != FIXED) {
            let fixed = self.matrix.entries(row).filter(|&(column, value)| self.roles[column] == FIXED && value != 0.0);
            if fixed.clone().next().is_some() {
                rows.push(row as u32);
                entries.push(fixed.map(|(column, value)| (column, value * self.scales[column][0])));
            }
        }
        (rows, entries.finish())
    }
}
