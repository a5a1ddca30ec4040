//! The bytes of a file, wherever it lies: on disk, gzipped, or in an archive.

use super::failure::{ReadResult, fail};
use flate2::{
    CrcReader,
    read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder},
};
use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    rc::Rc,
};

/// No image within the limits needs a larger file.
const MAX_BYTES: u64 = 1 << 43;
const BUFFER: usize = 1 << 16;

/// Decoded bytes, in order.
pub(super) trait Stream: BufRead {
    /// Passes over `count` bytes, and returns how many there were.
    fn pass_over(&mut self, count: u64) -> io::Result<u64> {
        io::copy(&mut Read::take(self, count), &mut io::sink())
    }
}

impl Stream for BufReader<Box<dyn Read>> {}

/// The bytes of a plain file need not be read to be passed over.
impl Stream for BufReader<Window> {
    fn pass_over(&mut self, count: u64) -> io::Result<u64> {
        let count =
            count.min(self.get_ref().length.saturating_sub(self.get_ref().position) + self.buffer().len() as u64);
        self.seek_relative(count as i64).map(|()| count)
    }
}

/// A stream that must decode all that it passes over.
pub(super) fn sequential(reader: Box<dyn Read>) -> Box<dyn Stream> {
    Box::new(BufReader::with_capacity(BUFFER, reader))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    Plain,
    Gzip,
    Zlib,
    /// A member of a zip archive.
    Zip {
        deflated: bool,
        size: u64,
        checksum: u32,
    },
}

#[derive(Clone)]
enum Store {
    /// Opened only while it is read, as a folder may have more slices than a process may have open files.
    Path(PathBuf),
    Unpacked(Rc<File>),
}

/// A stretch of a file, and how to decode it.
#[derive(Clone)]
pub(super) struct Source {
    pub name: String,
    store: Store,
    start: u64,
    length: u64,
    packing: Packing,
}

impl Source {
    pub fn file(path: &Path) -> ReadResult<Self> {
        let (name, metadata) = (path.to_string_lossy().into_owned(), fs::metadata(path)?);
        if !metadata.is_file() {
            fail!("it is not a regular file");
        }
        Ok(Self { name, store: Store::Path(path.into()), start: 0, length: metadata.len(), packing: Packing::Plain })
    }

    /// The name without its folders.
    pub fn file_name(&self) -> &str {
        self.name.rsplit(['/', '\\']).next().unwrap_or_default()
    }

    /// The decoded size, where that is known without decoding.
    pub fn size(&self) -> Option<u64> {
        match self.packing {
            Packing::Plain => Some(self.length),
            Packing::Zip { size, .. } => Some(size),
            Packing::Gzip | Packing::Zlib => None,
        }
    }

    pub fn stream(&self) -> ReadResult<Box<dyn Stream>> {
        Ok(match self.packing {
            Packing::Plain => Box::new(BufReader::with_capacity(BUFFER, self.window()?)),
            _ => sequential(self.decoded()?),
        })
    }

    fn decoded(&self) -> io::Result<Box<dyn Read>> {
        let window = self.window()?;
        Ok(match self.packing {
            Packing::Plain => Box::new(window),
            Packing::Gzip => Box::new(MultiGzDecoder::new(window)),
            Packing::Zlib => Box::new(ZlibDecoder::new(window)),
            Packing::Zip { deflated, size, checksum } => {
                let reader: Box<dyn Read> =
                    if deflated { Box::new(DeflateDecoder::new(window)) } else { Box::new(window) };
                Box::new(Checked { reader: CrcReader::new(reader.take(size)), checksum })
            }
        })
    }

    /// Up to `count` of the first decoded bytes.
    pub fn head(&self, count: u64) -> ReadResult<Vec<u8>> {
        let mut head = Vec::new();
        self.decoded()?.take(count).read_to_end(&mut head)?;
        Ok(head)
    }

    /// Random access to the decoded bytes.
    pub fn seekable(&self) -> ReadResult<Window> {
        Ok(self.plain()?.window()?)
    }

    /// The decoded bytes from `start` on, which are themselves packed by `packing`.
    pub fn tail(&self, start: u64, packing: Packing) -> ReadResult<Self> {
        let plain = self.plain()?;
        plain.part(self.name.clone(), start, plain.length.saturating_sub(start), packing)
    }

    /// The files in a zip archive.
    pub fn zip_members(&self) -> ReadResult<Vec<Self>> {
        let plain = self.plain()?;
        let damaged = |error| format!("the zip archive is damaged or truncated ({error})");
        let mut archive = zip::ZipArchive::new(BufReader::new(plain.window()?)).map_err(damaged)?;
        let mut members = Vec::new();
        for index in 0..archive.len() {
            let member = archive.by_index_raw(index).map_err(damaged)?;
            let name = String::from_utf8_lossy(member.name_raw()).into_owned();
            if member.is_dir() {
                continue;
            }
            let deflated = match member.compression() {
                _ if member.encrypted() => fail!("{name} is encrypted: unpack the archive first"),
                zip::CompressionMethod::Stored => false,
                zip::CompressionMethod::Deflated => true,
                _ => fail!("{name} is neither stored nor deflated: unpack the archive first"),
            };
            // Deflate cannot shrink anything more than 1032 times.
            if member.size() > MAX_BYTES.min(member.compressed_size().saturating_mul(1040)) {
                fail!("the archive claims {} bytes for {name}, which is too large to be true", member.size());
            }
            let packing = Packing::Zip { deflated, size: member.size(), checksum: member.crc32() };
            let start = member.data_start().ok_or("the zip archive is damaged")?;
            members.push(plain.part(name, start, member.compressed_size(), packing)?);
        }
        Ok(members)
    }

    /// The files in a tar archive.
    pub fn tar_members(&self) -> ReadResult<Vec<Self>> {
        // The first header alone may show that unpacking is pointless.
        if let Some(first) = tar::Archive::new(self.stream()?).entries()?.next() {
            let size = first?.size();
            if size > MAX_BYTES {
                fail!("the archive claims {size} bytes for its first file, which is too large to be true");
            }
        }
        let plain = self.plain()?;
        let mut members = Vec::new();
        for member in tar::Archive::new(plain.window()?).entries_with_seek()? {
            let member = member?;
            if member.header().entry_type().is_file() {
                let name = String::from_utf8_lossy(&member.path_bytes()).into_owned();
                members.push(plain.part(name, member.raw_file_position(), member.size(), Packing::Plain)?);
            }
        }
        Ok(members)
    }

    /// A stretch of a plain source.
    fn part(&self, name: String, start: u64, length: u64, packing: Packing) -> ReadResult<Self> {
        if start.saturating_add(length) > self.length {
            fail!("it is truncated: {name} claims {length} bytes from byte {start}, of {} in all", self.length);
        }
        Ok(Self { name, store: self.store.clone(), start: self.start + start, length, packing })
    }

    /// The same bytes, unpacked into a nameless temporary file if need be, so that they take no memory.
    pub fn plain(&self) -> ReadResult<Self> {
        if self.packing == Packing::Plain {
            return Ok(self.clone());
        }
        self.with_content(self.stream()?)
    }

    /// Other bytes under the same name.
    pub fn with_content(&self, mut content: impl Read) -> ReadResult<Self> {
        let mut file = tempfile::tempfile().map_err(|error| format!("cannot unpack it: {error} (set TMPDIR)"))?;
        let length = io::copy(&mut content, &mut file)?;
        let store = Store::Unpacked(Rc::new(file));
        Ok(Self { name: self.name.clone(), store, start: 0, length, packing: Packing::Plain })
    }

    fn window(&self) -> io::Result<Window> {
        let file = match &self.store {
            Store::Path(path) => Rc::new(File::open(path)?),
            Store::Unpacked(file) => file.clone(),
        };
        Ok(Window { file, start: self.start, length: self.length, position: 0 })
    }
}

/// A stretch of a file, read as if it were a whole one.
pub(super) struct Window {
    file: Rc<File>,
    start: u64,
    pub length: u64,
    position: u64,
}

impl Read for Window {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.length.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..wanted], self.start + self.position.min(self.length))?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Window {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.length.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// Fails at the end of a zip member whose checksum is wrong.
struct Checked<R> {
    reader: CrcReader<R>,
    checksum: u32,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.reader.crc().sum() != self.checksum {
            return Err(io::Error::other("the archive is damaged: a checksum is wrong"));
        }
        Ok(count)
    }
}
