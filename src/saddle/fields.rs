//! Tells pressures from velocities, and finds the scaling that hides a host's signs and units.

use super::Hints;
use crate::{
    Error, Result,
    linalg::sparse::Rows,
    parallel::{Collective, Halo, Layout, Workers},
};
use bytemuck::zeroed_vec;

/// A scaled entry below this is the rounding error of a zero.
pub(crate) const NEGLIGIBLE: f64 = 1e-13;

pub(crate) type Role = u8;
pub(crate) const VELOCITY: Role = 0;
pub(crate) const PRESSURE: Role = 1;
/// A row that couples to nothing: a boundary value, a solid cell or a pinned pressure.
pub(crate) const FIXED: Role = 2;

/// What each unknown is. Lists follow `halo`.
pub(crate) struct Fields<'a> {
    pub halo: Halo<'a>,
    pub roles: Vec<Role>,
    /// Factors for each row and column. They give velocities a diagonal of one and pressures a Schur complement near
    /// minus one, and they restore the symmetry that a host's signs and units hide.
    pub scales: Vec<[f64; 2]>,
}

/// How a pressure couples to its velocities, each term divided by that velocity's diagonal.
#[derive(Clone, Copy, Default)]
struct Coupling {
    divergence_squared: f64,
    gradient_squared: f64,
    product: f64,
}

struct Survey<'a> {
    matrix: &'a Rows<'a>,
    halo: &'a Halo<'a>,
    workers: &'a Workers,
    diagonal: Vec<f64>,
    is_coupled: Vec<bool>,
}

impl<'a> Fields<'a> {
    pub fn new(ranks: &'a dyn Collective, workers: &Workers, matrix: &Rows, hints: Hints) -> Result<Self> {
        let layout = Layout::new(ranks, matrix.len())?;
        check(matrix, hints)?;
        let halo = Halo::new(ranks, layout, matrix.columns.iter().copied())?;
        let survey = Survey::new(matrix, &halo, workers)?;
        let mut roles = survey.roles(&survey.find_pressures(hints)?)?;
        let mut scales = survey.scales(&roles)?;
        let unscaled = roles.iter_mut().zip(&mut scales).enumerate().filter(|(_, (_, scales))| scales[1] == 0.0);
        for (row, (role, scales)) in unscaled {
            // A pressure whose velocities are all fixed takes no part in the flow.
            let diagonal = survey.diagonal[row];
            if diagonal == 0.0 && *role == VELOCITY {
                let row = halo.global(row);
                return Err(Error::Input(format!("row {row} is given as a velocity, but its diagonal is zero")));
            }
            *role = if diagonal == 0.0 { FIXED } else { VELOCITY };
            *scales = diagonal_scales(*role, diagonal);
        }
        halo.fill(&mut roles)?;
        halo.fill(&mut scales)?;
        Ok(Self { halo, roles, scales })
    }

    /// An owned row's entries in the scaled matrix, by local column, less the rounded zeros.
    pub fn scaled(&self, matrix: &Rows, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = matrix.entries(row).map(|(column, value)| (self.halo.local(column as u32), value));
        let entries =
            entries.map(move |(column, value)| (column, value * self.scales[row][0] * self.scales[column][1]));
        entries.filter(|&(_, value)| value.abs() > NEGLIGIBLE)
    }

    /// The scaled entry across the diagonal from one, unless it is on another rank.
    pub fn mirror(&self, matrix: &Rows, row: usize, column: usize) -> Option<f64> {
        let entry = || matrix.entry(column, self.halo.global(row)) * self.scales[column][0] * self.scales[row][1];
        (column < matrix.len()).then(entry)
    }
}

fn check(matrix: &Rows, hints: Hints) -> Result<()> {
    let lengths = [hints.pressures.map(<[_]>::len), hints.fields.map(<[_]>::len), hints.pore_labels.map(<[_]>::len)];
    if let Some(length) = lengths.into_iter().flatten().find(|&length| length != matrix.len()) {
        let rows = matrix.len();
        return Err(Error::Input(format!("fields or pore labels are given for {length} rows, but there are {rows}")));
    }
    Ok(())
}

fn not_finite(matrix: &Rows, layout: &Layout) -> Result<()> {
    let Some(entry) = matrix.values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
    let row = layout.owned.start as usize + matrix.starts.partition_point(|&start| start as usize <= entry) - 1;
    let (value, column) = (matrix.values[entry], matrix.columns[entry]);
    Err(Error::Numerical(format!("the matrix is not finite: {value} in row {row}, column {column}")))
}

/// The factors of a row that is no pressure. Those of a velocity with no diagonal are zero.
fn diagonal_scales(role: Role, diagonal: f64) -> [f64; 2] {
    let size = 1.0 / diagonal.abs().sqrt();
    match role {
        FIXED if diagonal == 0.0 => [0.0, 1.0],
        FIXED => [1.0 / diagonal, 1.0],
        _ if diagonal == 0.0 => [0.0; 2],
        _ => [size.copysign(diagonal), size],
    }
}

impl<'a> Survey<'a> {
    fn new(matrix: &'a Rows<'a>, halo: &'a Halo<'a>, workers: &'a Workers) -> Result<Self> {
        let first = halo.layout.owned.start as usize;
        let (mut diagonal, mut is_coupled) = (zeroed_vec(matrix.len()), zeroed_vec(matrix.len()));
        workers.fill_both(&mut diagonal, &mut is_coupled, |row| {
            matrix.prefetch(row);
            // Multiplying by zero, any value that is not finite spoils the diagonal.
            matrix.entries(row).fold((0.0, false), |(diagonal, is_coupled), (column, value)| {
                let is_own = column == first + row;
                (diagonal + f64::from(is_own) * value, is_coupled | (!is_own & (value != 0.0)))
            })
        });
        if workers.any(&diagonal, |value: &f64| !value.is_finite()) {
            not_finite(matrix, &halo.layout)?;
        }
        Ok(Self { matrix, halo, workers, diagonal: halo.filled(diagonal)?, is_coupled })
    }

    fn roles(&self, is_pressure: &[bool]) -> Result<Vec<Role>> {
        let roles = self.is_coupled.iter().zip(is_pressure);
        self.halo.filled(roles.map(|(&is_coupled, &is_pressure)| if is_coupled { is_pressure.into() } else { FIXED }))
    }

    fn find_pressures(&self, hints: Hints) -> Result<Vec<bool>> {
        let (ranks, rows) = (self.halo.ranks, 0..self.matrix.len());
        let select = |test: &dyn Fn(usize) -> bool| rows.clone().map(test).collect::<Vec<bool>>();
        let is_used = |marks: &[bool]| ranks.any(marks.iter().zip(&self.is_coupled).any(|(&a, &b)| a && b));
        let has_no_diagonal = || self.diagonal[rows.clone()].iter().map(|&diagonal| diagonal == 0.0).collect();
        let given = hints.pressures.map_or_else(has_no_diagonal, <[bool]>::to_vec);
        if is_used(&given)? {
            return Ok(given);
        }
        if ranks.any(hints.pressures.is_some())? {
            return Err(Error::Input("the matrix is no saddle point: no given pressure couples to a velocity".into()));
        }

        // A stabilised or penalised matrix: try each field, each component, each sign, then the tiny diagonals.
        let field = |row: usize| hints.fields.map_or(0, |fields| fields[row] as usize);
        let fields = ranks.max(rows.clone().map(|row| field(row) + 1).max().unwrap_or(0))?;
        let components = ranks.max(hints.block_size)?;
        let tiny = self.gap_in_diagonal()?;
        let candidates = (0..fields)
            .rev()
            .map(|wanted| select(&|row| field(row) == wanted))
            .chain((0..components).rev().map(|c| select(&|row| self.halo.global(row) as usize % components == c)))
            .chain([false, true].map(|is_positive| select(&|row| (self.diagonal[row] > 0.0) == is_positive)))
            .chain([select(&|row| self.diagonal[row].abs() < tiny)]);
        for candidate in candidates {
            if self.is_saddle_point(&candidate)? {
                return Ok(candidate);
            }
        }
        // Its constraints may all be void, as in a channel one periodic voxel long.
        if ranks.any(given.contains(&true))? {
            return Ok(given);
        }
        Err(Error::Input(
            "the matrix is no saddle point, or its pressures cannot be told from its velocities: no diagonal entry is \
             zero and no field acts as a constraint. Name the pressures with PCPLMMSetPressures, or \
             plmm_set_pressures without PETSc"
                .into(),
        ))
    }

    /// A magnitude inside the widest gap among the coupled rows' diagonal entries.
    fn gap_in_diagonal(&self) -> Result<f64> {
        let mut counts = vec![0; 2048];
        for (diagonal, _) in self.diagonal.iter().zip(&self.is_coupled).filter(|&(_, &is_coupled)| is_coupled) {
            counts[(diagonal.abs().to_bits() >> 52) as usize] = 1;
        }
        let counts = self.halo.ranks.sum_each(counts)?;
        let exponents: Vec<u64> = (0..).zip(counts).filter(|&(_, count)| count > 0).map(|(bits, _)| bits).collect();
        let widest = exponents.windows(2).max_by_key(|pair| pair[1] - pair[0]);
        Ok(widest.map_or(0.0, |pair| f64::from_bits(pair[1] << 52)))
    }

    /// Whether these rows are a minority, and eliminating the others adds to their diagonals where a definite
    /// matrix would subtract. No scaling of rows or columns changes that.
    fn is_saddle_point(&self, is_pressure: &[bool]) -> Result<bool> {
        let roles = self.roles(is_pressure)?;
        let count = |role: Role| roles[..self.matrix.len()].iter().filter(|&&other| other == role).count();
        let (pressures, coupling) =
            ((0..self.matrix.len()).filter(|&row| roles[row] == PRESSURE), self.coupling(&roles)?);
        let signs = pressures.map(|row| coupling(row).product * self.diagonal[row]);
        let [constraints, pressures, velocities] =
            self.halo.ranks.sum([signs.filter(|&sign| sign < 0.0).count(), count(PRESSURE), count(VELOCITY)])?;
        Ok(pressures < velocities && 4 * constraints > 3 * pressures)
    }

    /// The owned rows' factors. They are zero where the role does not hold.
    fn scales(&self, roles: &[Role]) -> Result<Vec<[f64; 2]>> {
        let (coupling, diagonal, matrix) = (self.coupling(roles)?, &self.diagonal, self.matrix);
        let mut scales = zeroed_vec(matrix.len());
        self.workers.fill(&mut scales, |row| {
            matrix.prefetch(row);
            if roles[row] != PRESSURE {
                return diagonal_scales(roles[row], diagonal[row]);
            }
            let Coupling { divergence_squared, gradient_squared, product } = coupling(row);
            let scales = [product.signum() / divergence_squared.sqrt(), 1.0 / gradient_squared.sqrt()];
            if product == 0.0 { [0.0; 2] } else { scales }
        });
        Ok(scales)
    }

    /// A function from an owned pressure to its coupling.
    fn coupling(&self, roles: &[Role]) -> Result<impl Fn(usize) -> Coupling + Sync> {
        let (halo, matrix) = (&**self.halo, self.matrix);
        let diagonal = &self.diagonal;
        let gradient = |row: u32| {
            matrix.entries(halo.layout.local(row)).filter(|&(column, _)| roles[halo.local(column as u32)] == PRESSURE)
        };
        let ghosts = self.halo.ranks.fetch_rows(halo.ghosts(), |row| halo.layout.owner(row), gradient)?;
        let entry = move |velocity: usize, pressure: u32| match velocity.checked_sub(matrix.len()) {
            Some(ghost) => ghosts.entry(ghost, pressure),
            None => matrix.entry(velocity, pressure),
        };
        Ok(move |row: usize| {
            let mut sums = Coupling::default();
            // Its last velocity is usually a layer of cells ahead, where the next pressures will read too.
            let last = matrix.row(row).0.last().map_or(row, |&column| halo.local(column));
            (last..matrix.len().min(last + 4)).for_each(|row| matrix.prefetch(row));
            for (column, divergence) in matrix.entries(row) {
                let velocity = halo.local(column as u32);
                if roles[velocity] == VELOCITY && diagonal[velocity] != 0.0 {
                    let (gradient, weight) = (entry(velocity, halo.global(row)), 1.0 / diagonal[velocity]);
                    sums.divergence_squared += divergence * divergence * weight.abs();
                    sums.gradient_squared += gradient * gradient * weight.abs();
                    sums.product += divergence * gradient * weight;
                }
            }
            sums
        })
    }
}
