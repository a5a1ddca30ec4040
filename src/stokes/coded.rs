//! Sparse rows that hold few distinct values, as a stencil's do, with nothing rounded.
//!
//! An entry is two bytes: its *kind*, which names a value and a page of columns, and its column's place on that page.
//! Each block of rows has its own table of kinds, and ends when that is full.

use crate::linalg::simd::prefetch;

/// The columns on a page, and the kinds in a table.
pub(super) const PAGE: usize = 256;
const KINDS: usize = 256;

/// The slots of the hash table that finds a kind. Most stay empty, so that a search ends at once.
const SLOTS: usize = 4 * KINDS;

/// Smooth walls give nearly a kind for each row, so padding would count.
#[derive(Clone, Copy, PartialEq)]
#[repr(C, packed(4))]
struct Kind {
    /// The first column of the page.
    page: u32,
    value: f64,
}

#[derive(Clone, Copy)]
struct Entry {
    kind: u8,
    place: u8,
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
    /// The first kind of the open block.
    first: usize,
    slots: [Option<u8>; SLOTS],
}

impl Coder {
    pub fn new() -> Self {
        Self {
            rows: CodedRows { starts: vec![Start::default()], ..CodedRows::default() },
            first: 0,
            slots: [None; SLOTS],
        }
    }

    /// Adds a row of fewer than 256 entries.
    #[inline]
    pub fn push(&mut self, row: impl ExactSizeIterator<Item = (u32, f64)>) {
        if self.rows.kinds.len() - self.first + row.len() > KINDS {
            self.end_block();
        }
        self.rows.lengths.push(u8::try_from(row.len()).expect("a stencil's row is short"));
        for (column, value) in row {
            let kind = self.find(Kind { page: column & !(PAGE as u32 - 1), value });
            self.rows.entries.push(Entry { kind, place: column as u8 });
        }
    }

    /// A kind's number in the open block, which gains it if it is new.
    #[inline]
    fn find(&mut self, kind: Kind) -> u8 {
        let key = kind.value.to_bits().rotate_left(32) ^ u64::from(kind.page) << 24;
        // Knuth's multiplicative hash.
        let mut slot = (key.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - SLOTS.ilog2())) as usize;
        while let Some(number) = self.slots[slot] {
            if self.rows.kinds[self.first + usize::from(number)] == kind {
                return number;
            }
            slot = (slot + 1) % SLOTS;
        }
        self.rows.kinds.push(kind);
        *self.slots[slot].insert((self.rows.kinds.len() - 1 - self.first) as u8)
    }

    fn end_block(&mut self) {
        let CodedRows { starts, lengths, entries, kinds } = &mut self.rows;
        starts.push(Start { row: lengths.len(), entry: entries.len(), kind: kinds.len() });
        (self.first, self.slots) = (kinds.len(), [None; SLOTS]);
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

    pub fn lengths(&self) -> &[u8] {
        &self.lengths
    }

    /// Each block's row lengths, entries and kinds.
    fn blocks(&self) -> impl Iterator<Item = (&[u8], &[Entry], &[Kind])> {
        self.starts.iter().zip(&self.starts[1..]).map(|(from, to)| {
            (&self.lengths[from.row..to.row], &self.entries[from.entry..to.entry], &self.kinds[from.kind..to.kind])
        })
    }

    /// The columns and values of all rows, one after another.
    pub fn entries(&self) -> impl Iterator<Item = (u32, f64)> {
        self.blocks().flat_map(|(_, entries, kinds)| {
            entries.iter().map(|entry| {
                let Kind { page, value } = kinds[usize::from(entry.kind)];
                (page + u32::from(entry.place), value)
            })
        })
    }

    /// Writes the rows' products with a vector, whose entries `x` gives.
    pub fn multiply(&self, x: impl Fn(usize) -> f64, product: &mut [f64]) {
        let mut product = product.iter_mut();
        for (lengths, mut entries, kinds) in self.blocks() {
            for (&length, product) in lengths.iter().zip(&mut product) {
                let row;
                (row, entries) = entries.split_at(length.into());
                prefetch(entries, PAGE as isize);
                *product = row.iter().fold(0.0, |sum, entry| {
                    let Kind { page, value } = kinds[usize::from(entry.kind)];
                    sum + value * x(page as usize + usize::from(entry.place))
                });
            }
        }
    }
}
