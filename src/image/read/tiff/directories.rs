//! A first walk through a TIFF's directories, and the decoder that is then opened on it.

use crate::image::read::{source::Window, text};
use std::{
    collections::{BTreeMap, HashSet},
    io::{self, BufReader, Read, Seek, SeekFrom},
};

/// Every rank walks through all directories, so it should read little more than those.
pub(super) const DIRECTORY_BUFFER: usize = 256;

pub(super) type Pages = tiff::decoder::Decoder<BufReader<Patched>>;

/// What a walk through the directories finds, before any is decoded.
#[derive(Default)]
pub(super) struct Directories {
    /// The directories that are not thumbnails.
    pub pages: Vec<usize>,
    /// The bytes that, once replaced, mark every page BlackIsZero. The decoder would otherwise invert the stored values
    /// of WhiteIsZero pages, and refuse those with a palette.
    pub patches: BTreeMap<u64, u8>,
    pub description: Vec<u8>,
    pub has_palette: bool,
    pub has_volumes: bool,
    pub is_inverted: bool,
}

impl Directories {
    pub fn of(file: &mut Window) -> io::Result<Self> {
        let mut file = BufReader::with_capacity(DIRECTORY_BUFFER, file);
        let mut magic = [0; 4];
        file.read_exact(&mut magic)?;
        let (is_big_endian, word) = (magic[0] == b'M', if magic.contains(&43) { 8 } else { 4 });
        let number = |bytes: &[u8]| {
            let shift = |value, &byte| value << 8 | u64::from(byte);
            if is_big_endian { bytes.iter().fold(0, shift) } else { bytes.iter().rfold(0, shift) }
        };
        let mut read = |at: u64, count: usize| {
            let mut bytes = vec![0; count];
            file.seek(SeekFrom::Start(at))?;
            file.read_exact(&mut bytes).map(|()| bytes)
        };
        let (mut directories, mut seen) = (Self::default(), HashSet::new());
        let (count_bytes, entry_bytes) = if word == 8 { (8, 20) } else { (2, 12) };
        let mut directory = number(&read(word as u64, word)?);
        while directory != 0 {
            let count = number(&read(directory, count_bytes)?);
            if !seen.insert(directory) || count > u64::from(u16::MAX) {
                return Err(io::ErrorKind::InvalidData.into());
            }
            let first = directory + count_bytes as u64;
            let entries = read(first, count as usize * entry_bytes + word)?;
            let mut is_thumbnail = false;
            for (index, entry) in entries.chunks_exact(entry_bytes).enumerate() {
                let (length, value) = entry[4..].split_at(word);
                let value_bytes = if number(&entry[2..4]) == 3 { 2 } else { 4 };
                match (number(&entry[..2]), number(&value[..value_bytes])) {
                    (254, kind) => is_thumbnail = kind & 1 == 1 && seen.len() > 1,
                    (262, photometric @ (0 | 3)) => {
                        let lowest = index * entry_bytes + 4 + word + if is_big_endian { value_bytes - 1 } else { 0 };
                        directories.patches.insert(first + lowest as u64, 1);
                        *if photometric == 0 { &mut directories.is_inverted } else { &mut directories.has_palette } =
                            true;
                    }
                    (32997, 2..) => directories.has_volumes = true,
                    (270, _) if directories.description.is_empty() && number(length) > word as u64 => {
                        directories.description = read(number(value), number(length).min(text::HEADER_BYTES) as usize)?;
                    }
                    _ => {}
                }
            }
            if !is_thumbnail {
                directories.pages.push(seen.len() - 1);
            }
            directory = number(&entries[entries.len() - word..]);
        }
        Ok(directories)
    }
}

/// A file with a few bytes replaced.
pub(super) struct Patched {
    pub file: Window,
    pub patches: BTreeMap<u64, u8>,
}

impl Read for Patched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = self.file.stream_position()?;
        let count = self.file.read(buffer)?;
        self.patches.range(start..start + count as u64).for_each(|(at, &byte)| buffer[(at - start) as usize] = byte);
        Ok(count)
    }
}

impl Seek for Patched {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}
