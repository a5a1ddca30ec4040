//! The distributed coarse solver: a KSP with the prefix `plmm_coarse_`.

use super::{
    check,
    handle::{Handle, Window, int},
    ranks::Ranks,
    sys,
};
use crate::{Error, Result, foreign::c_text, linalg::sparse::Rows, parallel::Solver};
use mpi::{collective::SystemOperation, traits::CommunicatorCollectives};

pub(super) struct CoarseKsp {
    ksp: Handle<sys::_p_KSP>,
    windows: [Window; 2],
    prefix: String,
    ranks: Ranks,
}

impl CoarseKsp {
    pub fn new(ranks: &Ranks, rows: &Rows) -> Result<Self> {
        let prefix = ranks.prefix()? + "plmm_coarse_";
        let count = rows.len();
        ranks.meet()?;
        let windows = Window::pair(ranks.petsc(), count)?;
        let matrix = assemble(ranks, rows, count)?;
        // SAFETY: the solver takes its own reference to the matrix, and copies the prefix.
        let ksp = unsafe {
            Handle::create(|ksp| sys::plmm_shim_create_coarse_solver(matrix.raw(), c_text(&prefix).as_ptr(), ksp))
        }?;
        Ok(Self { ksp, windows, prefix, ranks: ranks.clone() })
    }
}

/// The rows as a PETSc matrix, with every diagonal entry stored, as PETSc's own factorisations need.
fn assemble(ranks: &Ranks, rows: &Rows, count: usize) -> Result<Handle<sys::_p_Mat>> {
    let mut end = 0u64;
    ranks.mpi().scan_into(&(count as u64), &mut end, SystemOperation::sum());
    let first = end as usize - count;
    let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    for row in 0..count {
        let begin = columns.len();
        columns.extend(rows.entries(row).map(|(column, _)| int(column)));
        values.extend_from_slice(rows.row(row).1);
        if let Err(place) = columns[begin..].binary_search(&int(first + row)) {
            columns.insert(begin + place, int(first + row));
            values.insert(begin + place, 0.0);
        }
        starts.push(int(columns.len()));
    }
    let (size, starts, columns, values) = (int(count), starts.as_ptr(), columns.as_ptr(), values.as_ptr());
    // SAFETY: the arrays hold `count` rows, which PETSc copies.
    unsafe {
        Handle::create(|matrix| {
            sys::MatCreateMPIAIJWithArrays(ranks.petsc(), size, size, -1, -1, starts, columns, values, matrix)
        })
    }
}

impl Solver for CoarseKsp {
    fn solve(&self, rhs: &[f64], solution: &mut [f64]) -> Result<()> {
        let mut reason = sys::KSP_CONVERGED_ITERATING;
        Window::show_pair(&self.windows, rhs, solution, |rhs, solution| {
            self.ranks.meet()?;
            // SAFETY: live objects of one layout.
            unsafe {
                check(sys::KSPSolve(self.ksp.raw(), rhs, solution))?;
                check(sys::KSPGetConvergedReason(self.ksp.raw(), &mut reason))
            }
        })?;
        // A user may cap the iterations on purpose.
        if reason < 0 && reason != sys::KSP_DIVERGED_ITS {
            let prefix = &self.prefix;
            return Err(Error::Numerical(format!("the coarse solver failed: -{prefix}ksp_converged_reason says why")));
        }
        Ok(())
    }
}
