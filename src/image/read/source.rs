//! The bytes of a file, wherever it lies: on disk, compressed, or in an archive.

use super::{
    failure::{ReadResult, fail},
    packing::Packing,
};
use flate2::CrcReader;
use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::Arc,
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

impl Stream for &[u8] {
    fn pass_over(&mut self, count: u64) -> io::Result<u64> {
        let count = count.min(self.len() as u64);
        self.consume(count as usize);
        Ok(count)
    }
}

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

#[derive(Clone)]
enum Store {
    /// Opened only while it is read, as a folder may have more slices than a process may have open files.
    Path(PathBuf),
    Unpacked(Arc<File>),
}

/// A stretch of a file, and how to decode it.
#[derive(Clone)]
pub(super) struct Source {
    pub name: String,
    store: Store,
    start: u64,
    length: u64,
    packing: Packing,
    /// The decoded size and the checksum of a zip archive's member.
    promise: Option<(u64, u32)>,
}

impl Source {
    pub fn file(path: &Path) -> ReadResult<Self> {
        let (name, metadata) = (path.to_string_lossy().into_owned(), fs::metadata(path)?);
        if !metadata.is_file() {
            fail!("it is not a regular file");
        }
        Ok(Self::whole(name, Store::Path(path.into()), metadata.len()))
    }

    fn whole(name: String, store: Store, length: u64) -> Self {
        Self { name, store, start: 0, length, packing: Packing::Plain, promise: None }
    }

    /// Whether its bytes can be read as they lie, from any place.
    pub fn is_plain(&self) -> bool {
        self.packing == Packing::Plain && self.promise.is_none()
    }

    /// The name without its folders.
    pub fn file_name(&self) -> &str {
        self.name.rsplit(['/', '\\']).next().unwrap_or_default()
    }

    /// The decoded size, where that is known without decoding.
    pub fn size(&self) -> Option<u64> {
        self.promise.map(|(size, _)| size).or(self.is_plain().then_some(self.length))
    }

    pub fn stream(&self) -> ReadResult<Box<dyn Stream>> {
        if self.is_plain() {
            return Ok(Box::new(BufReader::with_capacity(BUFFER, self.window()?)));
        }
        Ok(sequential(self.decoded()?))
    }

    fn decoded(&self) -> io::Result<Box<dyn Read>> {
        let reader = self.packing.unpack(Box::new(self.window()?));
        Ok(match self.promise {
            Some((size, checksum)) => Box::new(Checked { reader: CrcReader::new(reader.take(size)), checksum }),
            None => reader,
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
        plain.part(start, plain.length.saturating_sub(start), packing)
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
            let packing = match member.compression() {
                _ if member.encrypted() => fail!("{name} is encrypted: unpack the archive first"),
                zip::CompressionMethod::STORE => Packing::Plain,
                zip::CompressionMethod::DEFLATE => Packing::Deflate,
                zip::CompressionMethod::BZIP2 => Packing::Bzip2,
                zip::CompressionMethod::XZ => Packing::Xz,
                zip::CompressionMethod::ZSTD => Packing::Zstd,
                _ => fail!("{name} is compressed in a way that is not supported: unpack the archive first"),
            };
            // Deflate cannot shrink anything more than 1032 times.
            let ratio = if matches!(packing, Packing::Plain | Packing::Deflate) { 1040 } else { u64::MAX };
            if member.size() > MAX_BYTES.min(member.compressed_size().saturating_mul(ratio)) {
                fail!("the archive claims {} bytes for {name}, which is too large to be true", member.size());
            }
            let start = member.data_start().ok_or("the zip archive is damaged")?;
            let part = Self { name, ..plain.clone() }.part(start, member.compressed_size(), packing)?;
            members.push(Self { promise: Some((member.size(), member.crc32())), ..part });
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
                let named = Self { name, ..plain.clone() };
                members.push(named.part(member.raw_file_position(), member.size(), Packing::Plain)?);
            }
        }
        Ok(members)
    }

    /// A stretch of a plain source.
    pub fn part(&self, start: u64, length: u64, packing: Packing) -> ReadResult<Self> {
        if start.saturating_add(length) > self.length {
            let Self { name, length: all, .. } = self;
            fail!("it is truncated: {name} claims {length} bytes from byte {start}, of {all} in all");
        }
        Ok(Self { start: self.start + start, length, packing, ..self.clone() })
    }

    /// The same bytes, unpacked into a nameless temporary file if need be, so that they take no memory.
    pub fn plain(&self) -> ReadResult<Self> {
        if self.is_plain() {
            return Ok(self.clone());
        }
        self.with_content(self.stream()?)
    }

    /// Other bytes under the same name.
    pub fn with_content(&self, mut content: impl Read) -> ReadResult<Self> {
        let mut file = tempfile::tempfile().map_err(|error| format!("cannot unpack it: {error} (set TMPDIR)"))?;
        let length = io::copy(&mut content, &mut file)?;
        Ok(Self::whole(self.name.clone(), Store::Unpacked(Arc::new(file)), length))
    }

    fn window(&self) -> io::Result<Window> {
        let file = match &self.store {
            Store::Path(path) => Arc::new(File::open(path)?),
            Store::Unpacked(file) => file.clone(),
        };
        Ok(Window { file, start: self.start, length: self.length, position: 0 })
    }
}

/// A stretch of a file, read as if it were a whole one.
pub(super) struct Window {
    file: Arc<File>,
    start: u64,
    pub length: u64,
    position: u64,
}

impl Window {
    pub fn bytes_at(&self, start: u64, count: usize) -> io::Result<Vec<u8>> {
        if start.saturating_add(count as u64) > self.length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut bytes = vec![0; count];
        self.file.read_exact_at(&mut bytes, self.start + start).map(|()| bytes)
    }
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
