//! A NumPy array as an image, which is read where it lies.

use crate::image::read::Location;
use pyo3::{buffer::PyBuffer, exceptions::PyValueError, prelude::*};
use std::sync::Arc;

/// Python gives it as a dictionary.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(super) struct Image {
    name: String,
    sides: Vec<usize>,
    is_fortran: bool,
    data_type: String,
    bytes: PyBuffer<u8>,
}

impl Image {
    pub fn into_location(self) -> PyResult<Location> {
        let Self { name, sides, is_fortran, data_type, bytes } = self;
        let data_type = data_type.parse().map_err(PyValueError::new_err)?;
        Ok(Location::Memory { name, sides, is_fortran, data_type, bytes: Arc::new(Bytes(bytes)) })
    }
}

struct Bytes(PyBuffer<u8>);

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the buffer keeps the memory in place. As with NumPy's own functions that release the GIL, no other
        // thread may write to the array meanwhile.
        self.0.as_slice_ptr().map_or(&[], |bytes| unsafe { bytes.as_ref() })
    }
}
