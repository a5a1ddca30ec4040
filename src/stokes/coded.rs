//! Short sparse rows that hold few distinct values, as a stencil's do, with nothing rounded.
//!
//! An entry is two bytes: its *kind*, which names a value and a page of columns, and its column's place on that page.
//! Each block of rows has its own table of kinds, and ends when that is full.

use std::{array::from_fn, hint::black_box};

/// The columns on a page, and the kinds in a table.
pub(super) const PAGE: usize = 256;
const KINDS: usize = 256;

/// The most entries in a row.
pub(super) const WIDTH: usize = 10;

/// The slots of the hash table that finds a kind. Most stay empty, so that a search ends at once.
const SLOTS: usize = 16 * KINDS;

/// The rows whose terms a product finds together.
const BATCH: usize = 64;

/// Smooth walls give nearly a kind for each row, so padding would count.
#[derive(Clone, Copy, PartialEq)]
#[repr(C, packed(4))]
struct Kind {
    /// The first column of the page.
    page: u32,
    bits: u64,
}

#[derive(Clone, Copy)]
struct Entry {
    kind: u8,
    place: u8,
}

impl Entry {
    /// Its column and its value.
    #[inline(always)]
    fn decoded(self, kinds: &[Kind]) -> (u32, f64) {
        let Kind { page, bits } = kinds[usize::from(self.kind)];
        (page + u32::from(self.place), f64::from_bits(bits))
    }
}

/// Where a block begins in each list.
#[derive(Clone, Copy, Default)]
struct Start {
    row: usize,
    entry: usize,
    kind: usize,
}

#[derive(Default)]
pub(super) struct CodedRows {
    /// With one more for the end of the last block.
    starts: Vec<Start>,
    lengths: Vec<u8>,
    entries: Vec<Entry>,
    kinds: Vec<Kind>,
}

/// [`CodedRows`] in the making.
pub(super) struct Coder {
    rows: CodedRows,
    table: Table,
}

/// The kinds of the open block. Number zero stays unused, and marks an empty slot.
struct Table {
    kinds: [Kind; KINDS],
    count: usize,
    slots: [u8; SLOTS],
}

impl Table {
    fn new() -> Self {
        Self { kinds: [Kind { page: u32::MAX, bits: 0 }; KINDS], count: 1, slots: [0; SLOTS] }
    }

    /// A kind's number. The table gains it if it is new.
    #[inline(always)]
    fn find(&mut self, kind: Kind) -> u8 {
        let key = kind.bits ^ u64::from(kind.page);
        // Knuth's multiplicative hash.
        let mut slot = (key.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - SLOTS.ilog2())) as usize;
        while self.kinds[usize::from(self.slots[slot])] != kind {
            if self.slots[slot] == 0 {
                (self.kinds[self.count], self.slots[slot]) = (kind, self.count as u8);
                self.count += 1;
                break;
            }
            slot = (slot + 1) % SLOTS;
        }
        self.slots[slot]
    }
}

impl Coder {
    /// With room for about so many `rows`.
    pub fn new(rows: usize) -> Self {
        let (lengths, entries) = (Vec::with_capacity(rows), Vec::with_capacity(rows * WIDTH));
        Self {
            rows: CodedRows { starts: vec![Start::default()], lengths, entries, kinds: Vec::new() },
            table: Table::new(),
        }
    }

    /// Adds a row, whose columns `renumber` gives.
    #[inline]
    pub fn push(&mut self, row: &[(u32, f64)], renumber: impl Fn(u32) -> u32) {
        assert!(row.len() <= WIDTH, "a stencil's row is short");
        if self.table.count + row.len() > KINDS {
            self.end_block();
        }
        let Self { rows, table } = self;
        rows.lengths.push(row.len() as u8);
        rows.entries.extend(row.iter().map(|&(column, value)| {
            let column = renumber(column);
            let kind = table.find(Kind { page: column & !(PAGE as u32 - 1), bits: value.to_bits() });
            Entry { kind, place: column as u8 }
        }));
    }

    fn end_block(&mut self) {
        let CodedRows { starts, lengths, entries, kinds } = &mut self.rows;
        kinds.extend_from_slice(&self.table.kinds[..self.table.count]);
        starts.push(Start { row: lengths.len(), entry: entries.len(), kind: kinds.len() });
        self.table = Table::new();
    }

    pub fn finish(mut self) -> CodedRows {
        self.end_block();
        self.rows.lengths.shrink_to_fit();
        self.rows.entries.shrink_to_fit();
        self.rows.kinds.shrink_to_fit();
        self.rows
    }
}

impl CodedRows {
    pub fn len(&self) -> usize {
        self.lengths.len()
    }

    pub fn entry_count(&self) -> usize {
        self.entries.len()
    }

    /// Each block's start, row lengths, entries and kinds.
    fn blocks(&self) -> impl Iterator<Item = (Start, &[u8], &[Entry], &[Kind])> {
        self.starts.iter().zip(&self.starts[1..]).map(|(&from, to)| {
            (
                from,
                &self.lengths[from.row..to.row],
                &self.entries[from.entry..to.entry],
                &self.kinds[from.kind..to.kind],
            )
        })
    }

    /// Writes the entries, with the columns that `renumber` gives, and where each row ends if they start at `first`.
    pub fn decode(
        &self,
        first: u32,
        renumber: impl Fn(u32) -> u32,
        ends: &mut [u32],
        (columns, values): (&mut [u32], &mut [f64]),
    ) {
        self.lengths.iter().zip(ends).fold(first, |before, (&length, end)| {
            *end = before + u32::from(length);
            *end
        });
        for (start, _, entries, kinds) in self.blocks() {
            for ((entry, column), value) in
                entries.iter().zip(&mut columns[start.entry..]).zip(&mut values[start.entry..])
            {
                let decoded = entry.decoded(kinds);
                (*column, *value) = (renumber(decoded.0), decoded.1);
            }
        }
    }

    /// Writes the rows' products with a vector, whose entries `x` gives.
    ///
    /// A loop over each row would mispredict its length. So a batch's terms come first, and masks then pick each row's.
    pub fn multiply(&self, x: impl Fn(usize) -> f64, product: &mut [f64]) {
        let masks: [u64; 2 * WIDTH] = black_box(from_fn(|index| if index < WIDTH { u64::MAX } else { 0 }));
        let mut terms = [0u64; BATCH * WIDTH];
        for (start, lengths, mut entries, kinds) in self.blocks() {
            for (lengths, product) in lengths.chunks(BATCH).zip(product[start.row..].chunks_mut(BATCH)) {
                let batch;
                (batch, entries) = entries.split_at(lengths.iter().map(|&length| usize::from(length)).sum());
                for (term, (column, value)) in terms.iter_mut().zip(batch.iter().map(|entry| entry.decoded(kinds))) {
                    *term = (value * x(column as usize)).to_bits();
                }
                let mut rest = &terms[..];
                for (length, product) in lengths.iter().map(|&length| usize::from(length)).zip(product) {
                    let (terms, masks) = (&rest[..WIDTH], &masks[WIDTH - length..][..WIDTH]);
                    let pair = |first: usize| [first, first + 1].map(|at| f64::from_bits(terms[at] & masks[at]));
                    let [even, odd] = (2..WIDTH).step_by(2).map(pair).fold(pair(0), |a, b| [a[0] + b[0], a[1] + b[1]]);
                    (*product, rest) = (even + odd, &rest[length..]);
                }
            }
        }
    }
}
