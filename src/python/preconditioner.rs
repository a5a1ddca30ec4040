//! The CSR interface, on NumPy's buffers.

use super::interpreter::{with_gil, without_gil};
use crate::{
    Options, Result,
    csr::{self, CsrMatrix, Pattern},
    engine::settings,
};
use pyo3::{buffer::PyBuffer, exceptions::PyRuntimeError, prelude::*};
use std::{
    rc::Rc,
    sync::{Mutex, TryLockError},
};

/// A copy of a matrix's row starts, columns and values, which no other thread can change.
struct Arrays(Vec<i64>, Vec<u32>, Vec<f64>);

impl FromPyObject<'_, '_> for Arrays {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        let (starts, columns, values): (PyBuffer<_>, PyBuffer<_>, PyBuffer<_>) = object.extract()?;
        Ok(Self(starts.to_vec(object.py())?, columns.to_vec(object.py())?, values.to_vec(object.py())?))
    }
}

impl Arrays {
    fn into_matrix(self) -> Result<CsrMatrix> {
        CsrMatrix::new(Rc::new(Pattern::new(&self.0, &self.1, 0)?), &self.2)
    }
}

struct Movable(csr::Preconditioner);

// SAFETY: all clones of its `Rc`s are inside it, so they move together. Its only callback holds a `Py`, which is `Send`.
unsafe impl Send for Movable {}

#[pyclass(frozen)]
pub(super) struct Preconditioner(Mutex<Movable>);

#[pymethods]
impl Preconditioner {
    #[new]
    fn new(py: Python, matrix: Arrays, settings: Vec<(String, String)>) -> PyResult<Self> {
        without_gil(py, || {
            let mut options = Options::default();
            settings.iter().try_for_each(|(name, text)| settings::set(&mut options, name, text))?;
            Ok(Self(Movable(csr::Preconditioner::of(matrix.into_matrix()?, options)).into()))
        })
    }

    fn set_pressures(&self, py: Python, rows: PyBuffer<usize>) -> PyResult<()> {
        let rows = rows.to_vec(py)?;
        self.with(py, |plmm| plmm.set_pressures(&rows))
    }

    fn set_pore_labels(&self, py: Python, labels: PyBuffer<u32>) -> PyResult<()> {
        let labels = labels.to_vec(py)?;
        self.with(py, |plmm| plmm.set_pore_labels(&labels))
    }

    fn set_stokes_matrix(&self, py: Python, matrix: Arrays) -> PyResult<()> {
        self.with(py, |plmm| plmm.set_stokes(matrix.into_matrix()?))
    }

    fn set_modified_jacobian(&self, py: Python, assemble: Py<PyAny>) -> PyResult<()> {
        let callback =
            move |rows: &[usize]| with_gil(|py| assemble.call1(py, (rows,))?.extract::<Arrays>(py))?.into_matrix();
        self.with(py, |plmm| {
            plmm.set_callback(callback);
            Ok(())
        })
    }

    fn replace(&self, py: Python, matrix: Arrays) -> PyResult<()> {
        self.with(py, |plmm| plmm.replace(matrix.into_matrix()?))
    }

    fn set_up(&self, py: Python, rebuild: bool) -> PyResult<()> {
        self.with(py, |plmm| {
            if rebuild {
                plmm.request_rebuild();
            }
            plmm.set_up()
        })
    }

    fn apply(&self, py: Python, residual: PyBuffer<f64>, x: PyBuffer<f64>) -> PyResult<()> {
        self.with_vectors(py, residual, x, csr::Preconditioner::apply)
    }

    fn coarse_solve(&self, py: Python, rhs: PyBuffer<f64>, x: PyBuffer<f64>) -> PyResult<()> {
        self.with_vectors(py, rhs, x, csr::Preconditioner::coarse_solve)
    }

    fn solve(
        &self,
        py: Python,
        rhs: PyBuffer<f64>,
        x: PyBuffer<f64>,
        tolerance: f64,
        max_iterations: usize,
    ) -> PyResult<(usize, f64)> {
        let convergence =
            self.with_vectors(py, rhs, x, |plmm, rhs, x| plmm.solve(rhs, x, tolerance, max_iterations))?;
        Ok((convergence.iterations, convergence.residual))
    }

    fn view(&self, py: Python) -> PyResult<String> {
        self.with(py, |plmm| Ok(plmm.to_string()))
    }
}

impl Preconditioner {
    /// Waiting for the lock would hang a callback that uses its own preconditioner.
    fn with<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut csr::Preconditioner) -> Result<T> + Send,
    ) -> PyResult<T> {
        let mut guard = match self.0.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => {
                return Err(PyRuntimeError::new_err(
                    "the preconditioner is in use, by another thread or its own callback",
                ));
            }
        };
        let plmm: &mut Movable = &mut guard;
        without_gil(py, move || work(plmm.get()))
    }

    fn with_vectors<T: Send>(
        &self,
        py: Python,
        input: PyBuffer<f64>,
        output: PyBuffer<f64>,
        work: impl FnOnce(&mut csr::Preconditioner, &[f64], &mut [f64]) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (input, mut values) = (input.to_vec(py)?, output.to_vec(py)?);
        let outcome = self.with(py, |plmm| work(plmm, &input, &mut values))?;
        output.copy_from_slice(py, &values).map(|()| outcome)
    }
}

impl Movable {
    /// A closure that named the field would capture only that, which is not `Send`.
    fn get(&mut self) -> &mut csr::Preconditioner {
        &mut self.0
    }
}
