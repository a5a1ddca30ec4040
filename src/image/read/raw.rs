//! Bare arrays of numbers, in binary or as text: whole files, or what follows a header.

use super::{
    canvas::Canvas,
    failure::{ReadResult, fail},
    source::{Source, Stream},
    text,
    values::DataType,
};
use crate::image::{count_voxels, shape_text};
use std::io::{BufRead, Read};

/// The layout of an array in a file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Array {
    pub shape: [usize; 3],
    pub data_type: DataType,
    /// Whether z varies fastest and x slowest.
    pub is_reversed: bool,
}

impl Array {
    pub fn bytes(&self) -> ReadResult<u64> {
        Ok((count_voxels(self.shape)? * self.data_type.bytes) as u64)
    }

    /// Reads all that is left of `data`, which is `size` bytes if that is known, as this array.
    pub fn read_all(&self, mut data: Box<dyn Stream>, size: Option<u64>, canvas: &mut Canvas) -> ReadResult<()> {
        let needed = self.bytes()?;
        let found = match size {
            Some(size) if size != needed => size,
            _ => match self.read(&mut *data, canvas)? {
                // Enough to tell wider values, without unpacking an endless file.
                found if found == needed => found + data.pass_over(8 * needed)?,
                found => found,
            },
        };
        self.check_size(found)
    }

    /// Explains why `found` bytes are not this array, unless they are.
    pub fn check_size(&self, found: u64) -> ReadResult<()> {
        let needed = self.bytes()?;
        if found == needed {
            return Ok(());
        }
        let voxels = needed / self.data_type.bytes as u64;
        let cause = match found / voxels {
            bytes @ (1 | 2 | 4 | 8) if found.is_multiple_of(voxels) => {
                format!("that size fits {}-bit values", 8 * bytes)
            }
            _ if found < needed => format!("it is {} short, so it is truncated or has another shape", needed - found),
            _ => format!("it has {} too many, so it has a header or another shape", found - needed),
        };
        fail!(
            "{} values of type {} need {needed} bytes, but the data has {found}: {cause}",
            shape_text(self.shape),
            self.data_type
        )
    }

    /// Reads this rank's share of the values, and passes over the rest. Returns the bytes that the data had for them.
    pub fn read(&self, data: &mut dyn Stream, canvas: &mut Canvas) -> ReadResult<u64> {
        let (mut bytes, mut values, mut found) = (Vec::new(), Vec::new(), 0);
        let (along, size) = (self.fastest_axis(), self.data_type.bytes);
        if self.is_reversed && canvas.slice.is_none() {
            canvas.share_across(0);
        }
        for (line, start) in self.line_starts().enumerate() {
            let part = canvas.wanted_part(start, along, self.shape[along]);
            if part.is_empty() {
                continue;
            }
            found += data.pass_over(((line * self.shape[along] + part.start) * size) as u64 - found)?;
            bytes.clear();
            found += data.take((part.len() * size) as u64).read_to_end(&mut bytes)? as u64;
            if bytes.len() < part.len() * size {
                return Ok(found);
            }
            canvas
                .line(start, along, self.shape[along], &mut values, |_, values| self.data_type.decode(&bytes, values));
        }
        Ok(found + data.pass_over(self.bytes()? - found)?)
    }

    /// Reads all of `data` as this array's values in text.
    pub fn read_text(&self, data: impl BufRead, canvas: &mut Canvas) -> ReadResult<()> {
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
pub(super) fn read_bare(source: &Source, is_text: bool, canvas: &mut Canvas) -> ReadResult<()> {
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
