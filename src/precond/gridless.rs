//! The two methods that need no grids, and what they share: the fixed rows are solved around them.

use super::{
    Kind, Options, Summary, choice::is_central, fixed::FixedRows, projection::Projection, state::check_limit,
    summary::Method,
};
use crate::{
    Error, Result,
    boxes::Boxes,
    decompose::{FIXED, Fields},
    parallel::{Collective, Operator, Workers},
    sparse::Rows,
};
use bytemuck::zeroed_vec;

/// Boxes leave about a sixth of the rows. With more than this, no lattice was found.
const MOST_LEFT: f64 = 0.35;

/// If a sweep magnifies a random error by more than this, the pores take fewer iterations, or are alone in converging.
/// In a sphere pack that is at a Reynolds number of about 170.
const MOST_GROWTH: f64 = 6.0;

pub(super) struct Gridless {
    cycle: Cycle,
    fixed: FixedRows,
    /// The host's residual once the fixed rows are solved, if other rows read them.
    remainder: Option<Vec<f64>>,
}

enum Cycle {
    Projection(Box<Projection>),
    Boxes(Box<Boxes>),
}

impl Gridless {
    /// What a set-up costs, in applications.
    pub const PRICE: f64 = 10.0;

    /// Builds `chosen`. It is `None` if that was `auto`'s choice, and turns out not to suit the matrix.
    pub fn new(
        chosen: Kind,
        (matrix, fields): (&Rows, &Fields),
        options: &Options,
        workers: &Workers,
    ) -> Result<Option<Self>> {
        let cycle = match chosen {
            Kind::Boxes => boxes(matrix, fields, options, workers)?.map(|boxes| Cycle::Boxes(boxes.into())),
            _ => Projection::new(matrix, fields, options, workers)?
                .map(|projection| Cycle::Projection(projection.into())),
        };
        let remainder = reads_fixed(matrix, fields)?.then(|| zeroed_vec(matrix.len()));
        Ok(cycle.map(|cycle| Self { cycle, fixed: FixedRows::new(fields), remainder }))
    }

    pub fn kind(&self) -> Kind {
        match self.cycle {
            Cycle::Projection(_) => Kind::Multigrid,
            Cycle::Boxes(_) => Kind::Boxes,
        }
    }

    /// `x` = M⁻¹ `residual`.
    pub fn apply(
        &mut self,
        matrix: &dyn Operator,
        (residual, x): (&[f64], &mut [f64]),
        workers: &Workers,
    ) -> Result<()> {
        if let Some(remainder) = &mut self.remainder {
            x.fill(0.0);
            self.fixed.solve(residual, x);
            matrix.multiply(x, remainder)?;
            workers.update(remainder, |row, left| *left = residual[row] - *left);
        }
        let left = self.remainder.as_deref().unwrap_or(residual);
        match &mut self.cycle {
            Cycle::Projection(projection) => projection.solve(left, x, workers)?,
            Cycle::Boxes(boxes) => boxes.solve(left, x, workers)?,
        }
        self.fixed.solve(residual, x);
        Ok(())
    }

    pub fn summarise(&self, ranks: &dyn Collective, summary: &mut Summary) -> Result<()> {
        let (method, bytes) = match &self.cycle {
            Cycle::Projection(projection) => (projection.levels(), projection.bytes()),
            Cycle::Boxes(boxes) => (Method::Boxes(boxes.sizes()), boxes.bytes()),
        };
        (summary.method, summary.remote_entries) = (method, 0);
        summary.count_build(ranks, bytes + self.remainder.as_ref().map_or(0, |values| 8 * values.len()))
    }
}

fn boxes(matrix: &Rows, fields: &Fields, options: &Options, workers: &Workers) -> Result<Option<Boxes>> {
    // Fitted to packs of spheres, whose boxes are fuller than those of rock.
    check_limit(200 * matrix.len() + 6 * matrix.columns.len(), options.memory_limit)?;
    match Boxes::new(matrix, fields, is_central(matrix, fields)?, workers)? {
        Some(mut boxes) if options.kind == Kind::Auto => {
            let sizes = boxes.sizes();
            let fits = !boxes.has_unforced_faces && sizes[1] as f64 <= MOST_LEFT * sizes[0] as f64;
            Ok((fits && boxes.growth(fields.halo.ranks, workers)? <= MOST_GROWTH).then_some(boxes))
        }
        None if options.kind != Kind::Auto => Err(Error::Input(
            "the type boxes needs a staggered grid, on which a velocity enters at most two cells: choose auto".into(),
        )),
        boxes => Ok(boxes),
    }
}

/// Whether a row that is not fixed has an entry in a fixed column, on any rank.
fn reads_fixed(matrix: &Rows, Fields { halo, roles, .. }: &Fields) -> Result<bool> {
    let reads =
        |row: usize| matrix.entries(row).any(|(at, value)| value != 0.0 && roles[halo.local(at as u32)] == FIXED);
    halo.ranks.any(roles.contains(&FIXED) && (0..matrix.len()).any(|row| roles[row] != FIXED && reads(row)))
}
