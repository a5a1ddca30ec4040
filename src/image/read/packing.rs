//! The ways in which a stream of bytes is compressed.

use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use ruzstd::decoding::{
    BlockDecodingStrategy, FrameDecoder,
    errors::{FrameDecoderError, ReadFrameHeaderError},
};
use std::{
    collections::VecDeque,
    io::{self, BufRead, BufReader, Read},
};

/// The most that a decoder may keep of what it has unpacked. `xz -9` needs 64 MB, and `zstd --long` 128 MB.
const MOST_HISTORY: u32 = 1 << 28;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    Plain,
    Gzip,
    Zlib,
    Deflate,
    Bzip2,
    Xz,
    Zstd,
    /// As in TIFF.
    Lzw,
    PackBits,
    /// Avizo's HxByteRLE.
    ByteRuns,
}

impl Packing {
    /// What packs a file that starts with these bytes.
    pub fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [0x1f, 0x8b, 8, 0..32, ..] => Self::Gzip,
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Self::Bzip2,
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            _ => return None,
        })
    }

    pub fn unpack<'a>(self, packed: Box<dyn Read + 'a>) -> Box<dyn Read + 'a> {
        let buffered = BufReader::new;
        match self {
            Self::Plain => packed,
            Self::Gzip => Box::new(MultiGzDecoder::new(packed)),
            Self::Zlib => Box::new(ZlibDecoder::new(packed)),
            Self::Deflate => Box::new(DeflateDecoder::new(packed)),
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(packed)),
            Self::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(buffered(packed), true, MOST_HISTORY >> 10)),
            Self::Zstd => Box::new(ZstdFrames { packed: buffered(packed), frame: None }),
            Self::Lzw => {
                let settings = weezl::decode::Configuration::with_tiff_size_switch(weezl::BitOrder::Msb, 8);
                Box::new(Lzw { packed: buffered(packed), decoder: settings.with_yield_on_full_buffer(true).build() })
            }
            Self::PackBits | Self::ByteRuns => {
                Box::new(Runs { packed: buffered(packed), packing: self, ready: VecDeque::new() })
            }
        }
    }
}

/// All frames of a zstd file, with their checksums. The crate's own reader stops after one, and checks none.
struct ZstdFrames<R> {
    packed: R,
    frame: Option<FrameDecoder>,
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |cause: &dyn std::fmt::Display| {
            io::Error::other(format!("its zstd data is truncated or damaged ({cause})"))
        };
        loop {
            match &mut self.frame {
                Some(frame) if frame.can_collect() > 0 => return frame.read(buffer),
                Some(frame) if !frame.is_finished() => {
                    let block = BlockDecodingStrategy::UptoBlocks(1);
                    frame.decode_blocks(&mut self.packed, block).map_err(|error| damaged(&error))?;
                }
                Some(frame) => {
                    if frame.get_checksum_from_data().is_some_and(|sum| Some(sum) != frame.get_calculated_checksum()) {
                        return Err(damaged(&"a checksum is wrong"));
                    }
                    self.frame = None;
                }
                None if self.packed.fill_buf()?.is_empty() => return Ok(0),
                None => {
                    let mut frame = FrameDecoder::new();
                    frame.set_max_window_size(MOST_HISTORY.into());
                    match frame.init(&mut self.packed) {
                        Ok(()) => self.frame = Some(frame),
                        Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                            length,
                            ..
                        })) => _ = io::copy(&mut self.packed.by_ref().take(length.into()), &mut io::sink())?,
                        Err(error) => return Err(damaged(&error)),
                    }
                }
            }
        }
    }
}

struct Lzw<R> {
    packed: R,
    decoder: weezl::decode::Decoder,
}

impl<R: BufRead> Read for Lzw<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let step = self.decoder.decode_bytes(self.packed.fill_buf()?, buffer);
            self.packed.consume(step.consumed_in);
            let status = step.status.map_err(|_| io::Error::other("its LZW data is damaged"))?;
            if step.consumed_out > 0 || buffer.is_empty() || !matches!(status, weezl::LzwStatus::Ok) {
                return Ok(step.consumed_out);
            }
        }
    }
}

/// Runs that each start with a count, of bytes to copy or of times to repeat one.
struct Runs<R> {
    packed: R,
    packing: Packing,
    ready: VecDeque<u8>,
}

impl<R: BufRead> Read for Runs<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.is_empty() {
            let Some(code) = self.packed.by_ref().bytes().next().transpose()?.map(usize::from) else { return Ok(0) };
            let (length, times) = match (self.packing, code) {
                (Packing::PackBits, 0..=127) => (code + 1, 1),
                (Packing::PackBits, 129..) => (1, 257 - code),
                (Packing::ByteRuns, 1..=127) => (1, code),
                (Packing::ByteRuns, 129..) => (code - 128, 1),
                _ => continue,
            };
            let run = &mut [0; 128][..length];
            self.packed.read_exact(run)?;
            self.ready.extend(run.iter().cycle().take(length * times));
        }
        self.ready.read(buffer)
    }
}

/// Unpacks a block of LZF, h5py's own compression, unless it is damaged.
pub(super) fn unpack_lzf(mut packed: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    while let Some(code) = packed.split_off_first().map(|&code| usize::from(code)) {
        if code < 32 {
            bytes.extend(packed.split_off(..=code)?);
            continue;
        }
        let extra = if code >> 5 == 7 { *packed.split_off_first()? } else { 0 };
        let distance = ((code & 31) << 8) + usize::from(*packed.split_off_first()?) + 1;
        let start = bytes.len().checked_sub(distance)?;
        (start..start + (code >> 5) + usize::from(extra) + 2).for_each(|at| bytes.push(bytes[at]));
    }
    Some(bytes)
}
