//! How single values are stored.

use std::{fmt, str::FromStr};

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
        let exists = matches!(bytes, 2 | 4 | 8) || bytes == 1 && number != Number::Float;
        exists.then_some(Self { number, bytes, big_endian })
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
            "float16" | "f16" => (Number::Float, 2),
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
            (Number::Float, 2) => {
                let half = if self.big_endian { half::f16::from_be_bytes } else { half::f16::from_le_bytes };
                values.extend(bytes.as_chunks().0.iter().map(|&value| half(value).to_f64()));
            }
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

/// Appends the `count` values of `bits` bits, at most 32, that `bytes` packs, highest bits first.
pub(super) fn unpack_bits(bytes: &[u8], bits: usize, count: usize, values: &mut Vec<f64>) {
    let value = |index: usize| {
        let (start, end) = (index * bits, (index + 1) * bits);
        let word = bytes[start / 8..end.div_ceil(8)].iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
        (word >> (end.next_multiple_of(8) - end) & ((1 << bits) - 1)) as u32
    };
    values.extend((0..count.min(bytes.len() * 8 / bits)).map(|index| f64::from(value(index))));
}
