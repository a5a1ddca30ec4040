//! Tells pressures from velocities, and finds the scaling that hides a host's signs and units.

use super::Hints;
use crate::{
    Error, Result,
    parallel::{Collective, Halo, Layout, Workers},
    sparse::Rows,
};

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
        check(matrix, &layout, hints)?;
        let halo = Halo::new(ranks, layout, matrix.columns.iter().copied())?;
        let survey = Survey::new(matrix, &halo, workers)?;
        let mut roles = survey.roles(&survey.find_pressures(hints)?)?;
        let couplings = survey.couplings(&roles)?;
        let mut couplings = couplings.iter();
        let mut scales = Vec::with_capacity(roles.len());
        for (row, role) in roles[..matrix.len()].iter_mut().enumerate() {
            let diagonal = survey.diagonal[row];
            if *role == PRESSURE {
                let coupling = couplings.next().copied().unwrap_or_default();
                if coupling.product != 0.0 {
                    let [row, column] = [coupling.divergence_squared, coupling.gradient_squared].map(f64::sqrt);
                    scales.push([coupling.product.signum() / row, 1.0 / column]);
                    continue;
                }
                // All its velocities are fixed, so it takes no part in the flow.
                *role = if diagonal == 0.0 { FIXED } else { VELOCITY };
            }
            let size = 1.0 / diagonal.abs().sqrt();
            scales.push(match *role {
                FIXED if diagonal == 0.0 => [0.0, 1.0],
                FIXED => [1.0 / diagonal, 1.0],
                _ if diagonal == 0.0 => {
                    let row = halo.global(row);
                    return Err(Error::Input(format!("row {row} is given as a velocity, but its diagonal is zero")));
                }
                _ => [size.copysign(diagonal), size],
            });
        }
        halo.fill(&mut roles)?;
        halo.fill(&mut scales)?;
        Ok(Self { halo, roles, scales })
    }
}

fn check(matrix: &Rows, layout: &Layout, hints: Hints) -> Result<()> {
    let lengths = [hints.pressures.map(<[_]>::len), hints.fields.map(<[_]>::len), hints.pore_labels.map(<[_]>::len)];
    if let Some(length) = lengths.into_iter().flatten().find(|&length| length != matrix.len()) {
        let rows = matrix.len();
        return Err(Error::Input(format!("fields or pore labels are given for {length} rows, but there are {rows}")));
    }
    if let Some(entry) = matrix.values.iter().position(|value| !value.is_finite()) {
        let row = layout.owned.start as usize + matrix.starts.partition_point(|&start| start as usize <= entry) - 1;
        let (value, column) = (matrix.values[entry], matrix.columns[entry]);
        return Err(Error::Numerical(format!("the matrix is not finite: {value} in row {row}, column {column}")));
    }
    Ok(())
}

impl<'a> Survey<'a> {
    fn new(matrix: &'a Rows<'a>, halo: &'a Halo<'a>, workers: &'a Workers) -> Result<Self> {
        let first = halo.layout.owned.start as usize;
        let diagonal = workers.tabulate(matrix.len(), |row| {
            matrix.entries(row).fold(0.0, |sum, (column, value)| sum + if column == first + row { value } else { 0.0 })
        });
        let is_coupled = workers.tabulate(matrix.len(), |row| {
            matrix.entries(row).any(|(column, value)| column != first + row && value != 0.0)
        });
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
        let given = hints.pressures.map_or_else(|| select(&|row| self.diagonal[row] == 0.0), <[bool]>::to_vec);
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
        let pressures = (0..self.matrix.len()).filter(|&row| roles[row] == PRESSURE);
        let signs = pressures.zip(self.couplings(&roles)?).map(|(row, coupling)| coupling.product * self.diagonal[row]);
        let [constraints, pressures, velocities] =
            self.halo.ranks.sum([signs.filter(|&sign| sign < 0.0).count(), count(PRESSURE), count(VELOCITY)])?;
        Ok(pressures < velocities && 4 * constraints > 3 * pressures)
    }

    /// The coupling of each owned pressure, in order.
    fn couplings(&self, roles: &[Role]) -> Result<Vec<Coupling>> {
        let (halo, matrix) = (&**self.halo, self.matrix);
        let diagonal = &self.diagonal;
        let gradient = |row: u32, entries: &mut Vec<[f64; 2]>| {
            let all = matrix.entries(halo.layout.local(row));
            let pressures = all.filter(|&(column, _)| roles[halo.local(column as u32)] == PRESSURE);
            entries.extend(pressures.map(|(column, value)| [column as f64, value]));
        };
        let ghosts = self.halo.ranks.look_up(halo.ghosts(), |row| halo.layout.owner(row), gradient)?;
        let entry = |velocity: usize, pressure: u32| match velocity.checked_sub(matrix.len()) {
            Some(ghost) => ghosts[ghost].iter().find(|entry| entry[0] == f64::from(pressure)).map_or(0.0, |e| e[1]),
            None => {
                let (columns, values) = matrix.row(velocity);
                columns.binary_search(&pressure).map_or(0.0, |entry| values[entry])
            }
        };
        let pressures: Vec<u32> = (0..matrix.len() as u32).filter(|&row| roles[row as usize] == PRESSURE).collect();
        Ok(self.workers.tabulate(pressures.len(), |index| {
            let (row, mut sums) = (pressures[index] as usize, Coupling::default());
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
        }))
    }
}
