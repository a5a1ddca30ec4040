//! Bare arrays of numbers, in binary or as text: whole files, or what follows a header.

use super::{Outcome, canvas::Canvas, fail, source::Source, text};
use crate::image::{count_voxels, shape_text};
use std::{
    fmt,
    io::{self, BufRead, Read},
    str::FromStr,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    Unsigned,
    Signed,
    Float,
}

/// How one value is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DataType {
    number: Number,
    pub(super) bytes: usize,
    big_endian: bool,
}

impl DataType {
    pub(super) const U8: Self = Self { number: Number::Unsigned, bytes: 1, big_endian: false };

    pub(super) fn new(number: Number, bytes: usize, big_endian: bool) -> Option<Self> {
        (matches!(bytes, 4 | 8) || matches!(bytes, 1 | 2) && number != Number::Float).then_some(Self {
            number,
            bytes,
            big_endian,
        })
    }

    /// Reads the names of C, NumPy, NRRD, MetaImage and VTK, in any case.
    pub(super) fn named(name: &str, big_endian: bool) -> Option<Self> {
        let name = name
            .to_lowercase()
            .replace("_t", "")
            .replace([' ', '_'], "")
            .replace("unsigned", "u")
            .replace("signed", "");
        let name = name.replace("shortint", "short").replace("longint", "long");
        let (number, bytes) = match name.as_str() {
            "float" | "float32" | "f32" => (Number::Float, 4),
            "double" | "float64" | "f64" => (Number::Float, 8),
            "bool" => (Number::Unsigned, 1),
            _ => {
                let (number, width) =
                    name.strip_prefix('u').map_or((Number::Signed, &*name), |width| (Number::Unsigned, width));
                let bytes = match width {
                    "char" | "int8" | "i8" | "8" => 1,
                    "short" | "int16" | "i16" | "16" => 2,
                    "int" | "long" | "int32" | "i32" | "32" => 4,
                    "longlong" | "int64" | "i64" | "64" => 8,
                    _ => return None,
                };
                (number, bytes)
            }
        };
        Self::new(number, bytes, big_endian)
    }

    /// Appends the values in `bytes`.
    pub(super) fn decode(self, bytes: &[u8], values: &mut Vec<f64>) {
        macro_rules! decode {
            ($type:ty) => {
                values.extend(bytes.as_chunks().0.iter().map(|&value| {
                    (if self.big_endian { <$type>::from_be_bytes(value) } else { <$type>::from_le_bytes(value) }) as f64
                }))
            };
        }
        match (self.number, self.bytes) {
            (Number::Unsigned, 1) => decode!(u8),
            (Number::Unsigned, 2) => decode!(u16),
            (Number::Unsigned, 4) => decode!(u32),
            (Number::Unsigned, _) => decode!(u64),
            (Number::Signed, 1) => decode!(i8),
            (Number::Signed, 2) => decode!(i16),
            (Number::Signed, 4) => decode!(i32),
            (Number::Signed, _) => decode!(i64),
            (Number::Float, 4) => decode!(f32),
            (Number::Float, _) => decode!(f64),
        }
    }
}

impl FromStr for DataType {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_lowercase();
        let little = || Self::named(&text, false).or_else(|| Self::named(text.strip_suffix("le")?, false));
        let found = little().or_else(|| Self::named(text.strip_suffix("be")?, true));
        found.ok_or_else(|| {
            "choose u8, u16, u32, u64, i8, i16, i32, i64, f32 or f64, with `be` after it if big-endian".into()
        })
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let letter = ["u", "i", "f"][self.number as usize];
        write!(formatter, "{letter}{}{}", 8 * self.bytes, if self.big_endian && self.bytes > 1 { "be" } else { "" })
    }
}

/// Appends the `count` values of `bits` bits (1, 2 or 4) that `bytes` packs, highest bits first.
pub(super) fn unpack_bits(bytes: &[u8], bits: usize, count: usize, values: &mut Vec<f64>) {
    let value = |index: usize| bytes[index * bits / 8] >> (8 - bits - index * bits % 8) & ((1 << bits) - 1);
    values.extend((0..count.min(bytes.len() * 8 / bits)).map(|index| f64::from(value(index))));
}

/// The layout of an array in a file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Array {
    pub shape: [usize; 3],
    pub data_type: DataType,
    /// Whether z varies fastest and x slowest.
    pub is_reversed: bool,
}

impl Array {
    pub fn bytes(&self) -> Outcome<u64> {
        Ok((count_voxels(self.shape)? * self.data_type.bytes) as u64)
    }

    /// Reads all that is left of `data`, which is `size` bytes if that is known, as this array.
    pub fn read_all(&self, mut data: impl Read, size: Option<u64>, canvas: &mut Canvas) -> Outcome<()> {
        let needed = self.bytes()?;
        let found = match size {
            Some(size) if size != needed => size,
            _ => match self.read(&mut data, canvas)? {
                // Enough to tell wider values, without unpacking an endless file.
                found if found == needed => found + io::copy(&mut data.take(8 * needed), &mut io::sink())?,
                found => found,
            },
        };
        if found == needed {
            return Ok(());
        }
        let voxels = needed / self.data_type.bytes as u64;
        let cause = match found / voxels {
            bytes @ (1 | 2 | 4 | 8) if found % voxels == 0 => format!("that size fits {}-bit values", 8 * bytes),
            _ if found < needed => format!("it is {} short, so it is truncated or has another shape", needed - found),
            _ => format!("it has {} too many, so it has a header or another shape", found - needed),
        };
        fail!(
            "{} values of type {} need {needed} bytes, but the data has {found}: {cause}",
            shape_text(self.shape),
            self.data_type
        )
    }

    /// Reads the array's values until they or the data end, and returns the number of bytes read.
    pub fn read(&self, mut data: impl Read, canvas: &mut Canvas) -> Outcome<u64> {
        let (mut line, mut values, mut found) = (Vec::new(), Vec::new(), 0);
        let (along, size) = (self.fastest_axis(), self.data_type.bytes);
        for start in self.line_starts() {
            line.clear();
            found += data.by_ref().take((self.shape[along] * size) as u64).read_to_end(&mut line)? as u64;
            if line.len() < self.shape[along] * size {
                break;
            }
            canvas.line(start, along, self.shape[along], &mut values, |part, values| {
                self.data_type.decode(&line[part.start * size..part.end * size], values);
            });
        }
        Ok(found)
    }

    /// Reads all of `data` as this array's values in text.
    pub fn read_text(&self, data: impl BufRead, canvas: &mut Canvas) -> Outcome<()> {
        let (needed, along) = (count_voxels(self.shape)?, self.fastest_axis());
        let (mut starts, mut line, mut values, mut found) = (self.line_starts(), Vec::new(), Vec::new(), 0);
        text::numbers(data, |value| {
            found += 1;
            line.push(value);
            if line.len() == self.shape[along] {
                if let Some(start) = starts.next() {
                    canvas.line(start, along, line.len(), &mut values, |part, values| values.extend(&line[part]));
                }
                line.clear();
            }
        })?;
        if found != needed {
            fail!("{} needs {needed} values, but the text has {found}", shape_text(self.shape));
        }
        Ok(())
    }

    fn fastest_axis(&self) -> usize {
        if !self.is_reversed {
            0
        } else if self.shape[2] > 1 {
            2
        } else {
            1
        }
    }

    fn line_starts(&self) -> impl Iterator<Item = [usize; 3]> + use<> {
        let ([nx, ny, nz], along) = (self.shape, self.fastest_axis());
        (0..nx * ny * nz / self.shape[along]).map(move |line| match along {
            0 => [0, line % ny, line / ny],
            1 => [line, 0, 0],
            _ => [line / ny, line % ny, 0],
        })
    }
}

/// A file with no header: binary with x fastest, or Palabos text with z fastest.
pub(super) fn read_bare(source: &Source, is_text: bool, canvas: &mut Canvas) -> Outcome<()> {
    let Some(mut shape) = canvas.request.shape else {
        let hint =
            shape_hint(source).map(|shape| format!(" (its name or size suggests --shape {shape})")).unwrap_or_default();
        if is_text {
            fail!("Palabos text does not say its shape: add --shape NXxNYxNZ{hint}");
        }
        fail!("it has no header of a known format: if it is raw, add --shape NXxNYxNZ and --dtype{hint}");
    };
    if let Some((_, count)) = canvas.slice
        && shape[2] == count
    {
        shape[2] = 1;
    }
    let array = Array { shape, data_type: canvas.request.data_type.unwrap_or(DataType::U8), is_reversed: is_text };
    if is_text {
        canvas.begin("Palabos text, z fastest", shape)?;
        return array.read_text(source.stream()?, canvas);
    }
    canvas.begin(&format!("raw {}", array.data_type), shape)?;
    array
        .read_all(source.stream()?, source.size(), canvas)
        .map_err(|error| format!("{error}; check --shape and --dtype").into())
}

/// A shape such as `100x100x10` in the file's name, or else the cube that has its size.
fn shape_hint(source: &Source) -> Option<String> {
    let mut words = source.file_name().split(|letter: char| !letter.is_ascii_digit() && letter != 'x');
    let is_shape = |word: &&str| word.contains('x') && word.split('x').all(|side| !side.is_empty());
    words.find(is_shape).map(String::from).or_else(|| {
        let side = (source.size()? as f64).cbrt().round() as u64;
        (Some(side.pow(3)) == source.size()).then(|| format!("{side}x{side}x{side}"))
    })
}
