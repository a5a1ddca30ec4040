//! The ghosts that one step of a cycle needs or changes. They are few beside all that a rank reads, and have fewer
//! owners, so trading only them saves over half of the messages.

use crate::{
    Result,
    parallel::{Ghosts, Halo, IndexSet, Workers},
};

pub(super) struct Borrowed {
    ghosts: Ghosts,
    /// Where each lies in a vector that has all the halo's ghosts.
    places: Vec<usize>,
}

impl Borrowed {
    /// The ghosts among some `unknowns`, which go by their local index.
    pub fn new<'a>(halo: &Halo, unknowns: impl IntoIterator<Item = &'a u32>) -> Result<Self> {
        let unknowns = unknowns.into_iter().take(if halo.ghosts().is_empty() { 0 } else { usize::MAX });
        let remote = unknowns.map(|&unknown| unknown as usize).filter(|&unknown| unknown >= halo.owned());
        let indices = IndexSet::new(remote.map(|unknown| halo.global(unknown)).collect::<Vec<u32>>().into_iter());
        let places = indices.items.iter().map(|&index| halo.local(index)).collect();
        Ok(Self { ghosts: Ghosts::new(halo.ranks, &halo.layout, indices)?, places })
    }

    /// The ghosts that any rank has among its `unknowns`.
    pub fn of_any_rank<'a>(halo: &Halo, unknowns: impl IntoIterator<Item = &'a u32>) -> Result<Self> {
        let (mut marks, mut remote) = (vec![0u8; halo.owned()], Vec::new());
        for &unknown in unknowns.into_iter().take(if halo.ranks.size() > 1 { usize::MAX } else { 0 }) {
            match marks.get_mut(unknown as usize) {
                Some(mark) => *mark = 1,
                None => remote.push(halo.global(unknown as usize)),
            }
        }
        let received = halo.ranks.route(remote.into_iter().map(|index| (halo.layout.owner(index), index)))?;
        received.into_iter().for_each(|index| marks[halo.layout.local(index)] = 1);
        halo.fill(&mut marks)?;
        let marked = (halo.owned()..marks.len()).filter(|&ghost| marks[ghost] == 1);
        Self::new(halo, &marked.map(|ghost| ghost as u32).collect::<Vec<u32>>())
    }

    /// Overwrites their copies in `vector` with their owners' values.
    pub fn fetch(&mut self, vector: &mut [f64], workers: &Workers) -> Result<()> {
        let values = self.ghosts.fetch(&vector[..self.ghosts.owned], workers)?;
        self.places.iter().zip(values).for_each(|(&place, &value)| vector[place] = value);
        Ok(())
    }

    /// Adds their copies in `vector` to their owners' values.
    pub fn add_back(&mut self, vector: &mut [f64]) -> Result<()> {
        self.ghosts.values.iter_mut().zip(&self.places).for_each(|(value, &place)| *value = vector[place]);
        self.ghosts.add_back(&mut vector[..self.ghosts.owned])
    }

    /// Does `work` on `vector`, and adds what it changes in their copies to their owners' values.
    pub fn change(&mut self, vector: &mut [f64], work: impl FnOnce(&mut [f64])) -> Result<()> {
        let Self { ghosts, places } = self;
        ghosts.values.iter_mut().zip(&*places).for_each(|(value, &place)| *value = -vector[place]);
        work(vector);
        ghosts.values.iter_mut().zip(&*places).for_each(|(value, &place)| *value += vector[place]);
        ghosts.add_back(&mut vector[..ghosts.owned])
    }
}
