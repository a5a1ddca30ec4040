//! The file from which a transient run resumes. Every rank reads and writes one stretch of it.
//!
//! It holds five little-endian 64-bit words (a mark, the version, the bytes of the header, the number of unknowns and
//! a checksum), a JSON header, and the unknowns as little-endian doubles, in the order of a run on one rank.

use crate::{
    Error, Result,
    mac::Grid,
    output::Folder,
    petsc::objects::{Vector, World},
};
use bytemuck::Pod;
use serde::{
    Deserialize, Serialize,
    de::{DeserializeOwned, IgnoredAny},
};
use serde_json::{Value, json};
use std::{fmt::Display, fs::File, io, ops::Range, os::unix::fs::FileExt};

const NAME: &str = "checkpoint.plmm";
const MARK: u64 = u64::from_le_bytes(*b"PLMMCKPT");
const VERSION: u64 = 1;
const PREAMBLE: usize = 40;

#[derive(Serialize, Deserialize)]
struct Header<Past> {
    identity: Value,
    past: Past,
}

/// The checkpoint of one problem in one folder. All methods that can fail are collective.
pub(super) struct Checkpoint<'a> {
    folder: &'a Folder,
    grid: &'a Grid,
    /// An object whose every key must match, and names what differs if it does not.
    identity: Value,
}

impl<'a> Checkpoint<'a> {
    pub fn new(folder: &'a Folder, grid: &'a Grid, identity: Value) -> Self {
        Self { folder, grid, identity }
    }

    pub fn refusal(&self, cause: impl Display) -> Error {
        Error::Input(format!("the checkpoint {} {cause}", self.folder.path().join(NAME).display()))
    }

    pub fn refuse_to_overwrite(&self) -> Result<()> {
        let ways = "holds an earlier run: add --resume to go on with it, or choose another --out, or delete it";
        World.agree(if self.folder.path().join(NAME).exists() { Err(self.refusal(ways)) } else { Ok(()) })
    }

    /// Replaces the checkpoint, which is whole at every moment.
    pub fn write(&self, past: &impl Serialize, x: &Vector) -> Result<()> {
        let header = serde_json::to_vec(&Header { identity: self.identity.clone(), past });
        let header = header.map_err(|error| Error::Internal(error.to_string()))?;
        // Reductions may round differently on each rank, so the first one's header is the one that counts.
        let length = World.all_gather(&[header.len()])[0];
        let (first, rows) = x.read(|x| self.stretch(|row| x[row].to_le_bytes()))??;
        let rows = rows.as_flattened();
        let preamble = [MARK, VERSION, length as u64, self.grid.unknowns() as u64, self.checksum(&header, rows)];
        let mut file = self.folder.share(NAME)?;
        if World.rank() == 0 {
            file.write_at(preamble.map(u64::to_le_bytes).as_flattened(), 0);
            file.write_at(&header, PREAMBLE);
        }
        file.write_at(rows, PREAMBLE + length + 8 * first);
        self.folder.publish(file)
    }

    pub fn read<Past: DeserializeOwned>(&self) -> Result<(Past, Vector)> {
        let rank = World.rank() as u64;
        let (first, homes) = self.stretch(|row| [rank, row as u64])?;
        let (header, rows, checksum) = World.agree(self.read_own_part(first..first + homes.len()))?;
        if self.checksum(&header, &rows) != checksum {
            return Err(self.refusal("is damaged: its checksum does not match"));
        }
        let Header { identity, past } = self.parse(&header)?;
        self.check_identity(&identity)?;
        let values = homes.iter().zip(rows.as_chunks().0);
        let values = values.map(|(&[rank, row], &bytes)| (rank as usize, [row, u64::from_le_bytes(bytes)]));
        let values = self.grid.ranks.route(values)?;
        Ok((
            past,
            self.grid.vector(|x| values.into_iter().for_each(|[row, bits]| x[row as usize] = f64::from_bits(bits)))?,
        ))
    }

    /// Where this rank's stretch of the file's unknowns starts, and an item for each, made by the rank that owns it.
    fn stretch<T: Pod>(&self, item: impl Fn(usize) -> T) -> Result<(usize, Vec<T>)> {
        let append = |part: &_, items: &mut Vec<T>| items.extend(self.grid.rows_in(part).map(&item));
        let (_, items) = self.grid.pores.in_image_order(0, 1, append, &World)?;
        Ok((World.all_gather(&[items.len()])[..World.rank()].iter().sum(), items))
    }

    /// The header, a stretch of the unknowns and the stored checksum, if the file is whole and fits the grid.
    fn read_own_part(&self, rows: Range<usize>) -> Result<(Vec<u8>, Vec<u8>, u64)> {
        let unreadable = |error: io::Error| self.refusal(format_args!("cannot be read: {error}"));
        let file = File::open(self.folder.path().join(NAME)).map_err(unreadable)?;
        let size = file.metadata().map_err(unreadable)?.len();
        let bytes = |start: usize, length: usize| {
            let mut bytes = vec![0; length];
            file.read_exact_at(&mut bytes, start as u64).map(|()| bytes).map_err(unreadable)
        };
        if size < PREAMBLE as u64 {
            return Err(self.refusal(format_args!("is truncated: it has only {size} bytes")));
        }
        let preamble = bytes(0, PREAMBLE)?;
        let [mark, version, length, unknowns, checksum] =
            std::array::from_fn(|word| u64::from_le_bytes(preamble.as_chunks().0[word]));
        let due = unknowns.saturating_mul(8).saturating_add(length).saturating_add(PREAMBLE as u64);
        if mark != MARK {
            return Err(self.refusal("is damaged, or was not written by plmm"));
        } else if version != VERSION {
            return Err(self.refusal(format_args!("has format version {version}, and this plmm reads {VERSION}")));
        } else if size != due {
            let fault = if size < due { "truncated" } else { "damaged" };
            return Err(self.refusal(format_args!("is {fault}: it has {size} bytes, and should have {due}")));
        }
        let header = bytes(PREAMBLE, length as usize)?;
        if unknowns != self.grid.unknowns() as u64 {
            self.check_identity(&self.parse::<IgnoredAny>(&header)?.identity)?;
            return Err(self.refusal("is damaged: it does not fit its own grid"));
        }
        let rows = bytes(PREAMBLE + header.len() + 8 * rows.start, 8 * rows.len())?;
        Ok((header, rows, checksum))
    }

    fn check_identity(&self, theirs: &Value) -> Result<()> {
        // What a checkpoint means if it is older than a flag.
        let implied = json!({ "--inlet": "static" });
        let theirs = |name: &str| theirs.get(name).unwrap_or(&implied[name]);
        match self.identity.as_object().into_iter().flatten().find(|(name, ours)| theirs(name) != *ours) {
            Some((name, ours)) => {
                Err(self.refusal(format_args!("is of another problem: its {name} is {}, not {ours}", theirs(name))))
            }
            None => Ok(()),
        }
    }

    fn parse<Past: DeserializeOwned>(&self, header: &[u8]) -> Result<Header<Past>> {
        serde_json::from_slice(header).map_err(|error| self.refusal(format_args!("is damaged: {error}")))
    }

    /// The CRC-32 of the header and all rows, joined from each rank's part. Collective.
    fn checksum(&self, header: &[u8], rows: &[u8]) -> u64 {
        World.checksum(&[if World.rank() == 0 { header } else { &[] }, rows]).into()
    }
}
