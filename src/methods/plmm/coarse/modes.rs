//! The coarse space: a few modes of the trace on each interface. The first is the paper's constant pressure.

use super::problem::CoarseProblem;
use crate::{
    Result,
    linalg::{
        simd::Line,
        sparse::{Lists, NONE, Rows, RowsBuilder},
    },
    methods::Context,
    methods::plmm::local::{matrix::PatchMatrix, patch::Patch, trace::Trace},
    parallel::{IndexSet, Layout},
    saddle::PRESSURE,
};
use std::ops::Range;

/// The modes of one interface: for each of the patch's unknowns that they cover, a value per lane.
#[derive(Default)]
pub(crate) struct InterfaceModes {
    pub count: usize,
    pub values: Vec<(u32, Line)>,
}

/// The modes of all interfaces, as far as they touch this rank's trace.
pub(crate) struct Modes {
    /// The coarse unknowns. A rank owns those of its interfaces.
    pub layout: Layout,
    /// For each index of the trace, the coarse unknowns of its interface and their values there.
    ranges: Vec<[u32; 2]>,
    pub values: Vec<Line>,
    /// The owned coarse unknowns that are held at zero.
    pub pinned: Vec<u32>,
    /// R̂ of Eq. 19b: for each owned coarse unknown, the weights of the patch's residuals.
    restriction: Rows<'static>,
}

impl InterfaceModes {
    /// Q of Eq. 13a: a constant pressure on each of this rank's interfaces.
    pub fn constants(patch: &Patch, trace: &Trace) -> Vec<Self> {
        let cells = trace.unknowns.items.iter().filter(|&&unknown| patch.roles[unknown as usize] == PRESSURE);
        let slot = |unknown: u32| patch.interfaces.binary_search(&patch.groups[unknown as usize]).ok();
        let cells = Lists::grouped(patch.interfaces.len(), cells.filter_map(|&cell| Some((slot(cell)? as u32, cell))));
        let mut one = Line::default();
        one.0[0] = 1.0;
        cells.iter().map(|cells| Self { count: 1, values: cells.iter().map(|&cell| (cell, one)).collect() }).collect()
    }
}

impl Modes {
    /// Numbers the modes of this rank's interfaces, tells the other ranks of them, and makes the restriction (Eq. 17).
    pub fn new(patch: &Patch, system: &PatchMatrix, trace: &Trace, interfaces: Vec<InterfaceModes>) -> Result<Self> {
        let layout = Layout::new(&*patch.ranks, interfaces.iter().map(|modes| modes.count).sum())?;
        let (mut ranges, mut values) = (vec![[0u32; 2]; trace.len()], vec![Line::default(); trace.len()]);
        let (mut pinned, mut restriction, mut first) = (Vec::new(), RowsBuilder::default(), layout.owned.start);
        for (modes, &group) in interfaces.iter().zip(&patch.interfaces) {
            if patch.is_floating[group as usize - patch.primaries] {
                pinned.push(first);
            }
            for &(unknown, line) in &modes.values {
                let index = trace.unknowns.locate(unknown);
                (ranges[index], values[index]) = ([first, first + modes.count as u32], line);
            }
            for lane in 0..modes.count {
                let covered = modes.values.iter().filter(|(_, line)| line.0[lane] != 0.0);
                restriction.push(covered.map(|&(at, line)| (at as usize, line.0[lane] * test_weight(system, at))));
            }
            first += modes.count as u32;
        }
        if patch.is_distributed() {
            let shared = |mut column: Vec<f64>| trace.share(&mut column).map(|()| column);
            for end in 0..2 {
                let column = shared(ranges.iter().map(|range| range[end].into()).collect())?;
                ranges.iter_mut().zip(column).for_each(|(range, value)| range[end] = value as u32);
            }
            for lane in 0..patch.ranks.max(interfaces.iter().map(|modes| modes.count).max().unwrap_or(0))? {
                let column = shared(values.iter().map(|line| line.0[lane]).collect())?;
                values.iter_mut().zip(column).for_each(|(line, value)| line.0[lane] = value);
            }
        }
        Ok(Self { layout, ranges, values, pinned, restriction: restriction.finish() })
    }

    /// The problem with this rank's `rows` of the coarse matrix, which returns every mode on the trace.
    pub fn problem(&self, rows: Rows, context: &Context) -> Result<CoarseProblem> {
        let wanted = IndexSet::new((0..self.ranges.len()).flat_map(|index| self.range(index)));
        CoarseProblem::new(&self.layout, rows, &self.restriction, &self.pinned, wanted, context)
    }

    /// The coarse unknowns of the interface at an index of the trace.
    pub fn range(&self, index: usize) -> Range<u32> {
        self.ranges[index][0]..self.ranges[index][1]
    }

    /// The coarse unknowns that are not zero at an index of the trace, and their values.
    pub fn at(&self, index: usize) -> impl Iterator<Item = (u32, f64)> + Clone {
        self.range(index).zip(self.values[index].0).filter(|&(_, value)| value != 0.0)
    }
}

/// The restriction is the modes' transpose in the scaled matrix, where Stokes flow is symmetric. In the host's units
/// that multiplies each row by this.
pub(crate) fn test_weight(system: &PatchMatrix, unknown: u32) -> f64 {
    let [row, column] = system.scales[unknown as usize];
    row / column
}

/// The interface to which an unknown of the trace is closest, if it touches any.
pub(crate) fn home(system: &PatchMatrix, unknown: usize) -> u32 {
    if system.is_on_interface(unknown) {
        return system.groups[unknown];
    }
    let columns = system.entries(unknown).map(|(column, _)| column);
    let on_interface = columns.filter(|&column| system.is_on_interface(column));
    let nearest = on_interface.map(|column| (system.roles[column] != PRESSURE, system.groups[column])).min();
    nearest.map_or(NONE, |(_, group)| group)
}
