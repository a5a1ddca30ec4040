//! A grid's rows as PETSc matrices and vectors. All methods are collective.

use crate::{
    Result,
    mac::{Field, Grid, Load},
    petsc::objects::{AijMatrix, GhostScatter, Vector},
};

impl Grid {
    pub fn zeros(&self) -> Result<Vector> {
        Vector::zeros(self.layout.owned.len())
    }

    /// A vector of zeros, of which `fill` has changed this rank's rows.
    pub fn vector(&self, fill: impl FnOnce(&mut [f64])) -> Result<Vector> {
        let mut vector = self.zeros()?;
        vector.write(fill).map(|()| vector)
    }

    pub fn stokes_matrix(&self) -> Result<AijMatrix> {
        let mut matrix = AijMatrix::builder(&self.layout, 2 * self.domain.dimensions() + 3);
        self.for_each_stokes_row_in(self.pores.block(), |row| matrix.push_row(row));
        matrix.finish()
    }

    pub fn rhs(&self, load: &Load) -> Result<Vector> {
        self.vector(|rows| self.write_rhs(load, rows))
    }

    /// The values of `x` for all unknowns that this rank holds, by local index.
    pub fn held_values(&self, x: &Vector) -> Result<Vec<f64>> {
        let mut held = vec![0.0; self.layout.held()];
        GhostScatter::new(&self.layout, x)?.gather(x, &mut held).map(|()| held)
    }

    pub fn field(&self, load: &Load, x: &Vector) -> Result<Field<'_>> {
        Field::new(self, load, self.held_values(x)?)
    }
}
