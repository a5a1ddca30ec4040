//! Arrays of numbers, in binary or as text: whole files, or what follows a header.

use super::{
    canvas::Canvas,
    failure::{ReadResult, fail},
    layout::Layout,
    request::Order,
    source::Stream,
    text,
    values::DataType,
};
use crate::image::shape_text;
use std::{
    io::{BufRead, Read},
    ops::ControlFlow,
};

/// How an array lies in a file.
#[derive(Clone, Debug)]
pub(super) struct Array {
    pub layout: Layout,
    pub data_type: DataType,
    /// The factor and the offset that turn a stored number into a voxel's value.
    pub scale: Option<[f64; 2]>,
}

impl Array {
    pub fn new(layout: Layout, data_type: DataType) -> Self {
        Self { layout, data_type, scale: None }
    }

    /// One value for each voxel, with x fastest.
    pub fn plain(shape: [usize; 3], data_type: DataType) -> Self {
        Self::new(Layout::new(shape, Order::X_FASTEST), data_type)
    }

    pub fn shape(&self) -> [usize; 3] {
        self.layout.shape()
    }

    pub fn bytes(&self) -> ReadResult<u64> {
        Ok((self.layout.count()? * self.data_type.bytes) as u64)
    }

    /// Reads all that is left of `data`, which is `size` bytes if that is known, as this array.
    pub fn read_all(&self, mut data: Box<dyn Stream>, size: Option<u64>, canvas: &mut Canvas) -> ReadResult<()> {
        let needed = self.bytes()?;
        size.map_or(Ok(()), |size| self.check_size(size))?;
        self.read(&mut *data, canvas)?;
        // Enough to tell wider values, without unpacking an endless file.
        if canvas.reads_to_end() { self.check_size(needed + data.pass_over(8 * needed)?) } else { Ok(()) }
    }

    /// Explains why `found` bytes are not this array, unless they are.
    pub fn check_size(&self, found: u64) -> ReadResult<()> {
        let (needed, values) = (self.bytes()?, self.layout.count()? as u64);
        let cause = match found / values {
            _ if found == needed => return Ok(()),
            bytes @ (1 | 2 | 4 | 8) if found.is_multiple_of(values) => {
                format!("that size fits {}-bit values", 8 * bytes)
            }
            _ if found < needed => format!("it is {} short, so it is truncated or has another shape", needed - found),
            _ => format!("it has {} too many, so it has a header or another shape", found - needed),
        };
        let (shape, data_type) = (shape_text(self.shape()), self.data_type);
        fail!("{shape} values of type {data_type} need {needed} bytes, but the data has {found}: {cause}")
    }

    /// Reads this rank's share of the values. One rank goes on to the array's end, and the others stop at their own.
    pub fn read(&self, data: &mut dyn Stream, canvas: &mut Canvas) -> ReadResult<()> {
        let (needed, size) = (self.bytes()?, self.data_type.bytes);
        let (mut bytes, mut values, mut found) = (Vec::new(), Vec::new(), 0);
        canvas.share_across(self.layout.slowest_axis());
        let (along, length, step) = self.line();
        for start in self.line_starts(canvas) {
            let part = canvas.wanted_part(start, along, length);
            if part.is_empty() {
                continue;
            }
            found += data.pass_over(((self.layout.offset(start) + part.start * step) * size) as u64 - found)?;
            let wanted = ((part.len() - 1) * step + 1) * size;
            bytes.clear();
            found += data.take(wanted as u64).read_to_end(&mut bytes)? as u64;
            if bytes.len() < wanted {
                return self.check_size(found);
            }
            canvas.line(start, along, length, &mut values, |_, values| {
                bytes.chunks(if step == 1 { wanted } else { step * size }).for_each(|stretch| {
                    self.data_type.decode(if step == 1 { stretch } else { &stretch[..size] }, values);
                });
                if let Some([factor, offset]) = self.scale {
                    // The scale has single precision, and a label must not come out as 0.99999999.
                    values.iter_mut().for_each(|value| *value = f64::from((*value * factor + offset) as f32));
                }
            });
        }
        if canvas.reads_to_end() { self.check_size(found + data.pass_over(needed - found)?) } else { Ok(()) }
    }

    /// Reads all of `data` as this array's values in text.
    pub fn read_text(&self, data: impl BufRead, canvas: &mut Canvas) -> ReadResult<()> {
        let (needed, (along, length, step)) = (self.layout.count()?, self.line());
        canvas.share_across(self.layout.slowest_axis());
        let mut starts = self.line_starts(canvas).map(|start| (start, self.layout.offset(start))).peekable();
        let (mut line, mut values, mut found, mut is_done) = (Vec::new(), Vec::new(), 0, false);
        text::numbers(data, |value| {
            match starts.peek() {
                Some(&(start, first)) if found == first + line.len() * step => {
                    line.push(value);
                    if line.len() == length {
                        canvas.line(start, along, length, &mut values, |part, values| values.extend(&line[part]));
                        line.clear();
                        starts.next();
                    }
                }
                Some(_) => {}
                None => is_done = !canvas.reads_to_end(),
            }
            found += 1;
            if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        if found != needed && !is_done {
            fail!("{} needs {needed} values, but the text has {found}", shape_text(self.shape()));
        }
        Ok(())
    }

    /// The axis along which lines run, their length, and how far apart their values are stored.
    fn line(&self) -> (usize, usize, usize) {
        let along = self.layout.axes()[0];
        let next = self.layout.offset([0, 1, 2].map(|axis| usize::from(axis == along)));
        (along, self.shape()[along], (next - self.layout.offset([0; 3])).max(1))
    }

    /// The first voxel of each line that meets this rank's share, in the order of the file.
    fn line_starts(&self, canvas: &Canvas) -> impl Iterator<Item = [usize; 3]> + use<> {
        let ([_, middle, slowest], shape) = (self.layout.axes(), self.shape());
        let [inner, outer] =
            [middle, slowest].map(|axis| canvas.wanted(axis).start..canvas.wanted(axis).end.min(shape[axis]));
        outer.flat_map(move |far| {
            inner.clone().map(move |near| {
                let mut start = [0; 3];
                (start[middle], start[slowest]) = (near, far);
                start
            })
        })
    }
}
