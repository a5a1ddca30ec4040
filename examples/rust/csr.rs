//! Oseen flow through a pack of disks, by gPLMM on a `sprs` matrix, with no PETSc.
//!
//! `cargo run --release --no-default-features --example csr`

use plmm::{Kind, Options, csr::Preconditioner};
use sprs::{CsMat, TriMat};

// Each cell has u on its left face, v on its lower face and p. One more column holds the outlet's faces.
const NX: i32 = 64;
const NY: i32 = 32;
const ROWS: usize = (3 * (NX + 1) * NY) as usize;
const STEPS: [(i32, i32, Field); 4] = [(-1, 0, Field::U), (1, 0, Field::U), (0, -1, Field::V), (0, 1, Field::V)];

#[derive(Clone, Copy, PartialEq)]
enum Field {
    U,
    V,
    P,
}

fn is_open(i: i32, j: i32) -> bool {
    let [dx, dy] = [i % 16, (j + 8 * (i / 16 % 2)) % 16].map(|offset| f64::from(offset) - 7.5);
    (0..NY).contains(&j) && (!(0..NX).contains(&i) || dx.hypot(dy) > 5.0)
}

fn is_inside(i: i32, field: Field) -> bool {
    (0..NX + i32::from(field == Field::U)).contains(&i)
}

/// The cell on the other side of a face.
fn behind(i: i32, j: i32, field: Field) -> (i32, i32) {
    (i - i32::from(field == Field::U), j - i32::from(field == Field::V))
}

fn number(i: i32, j: i32, field: Field) -> Option<usize> {
    let (behind_i, behind_j) = behind(i, j, field);
    let is_unknown = is_inside(i, field) && is_open(i, j) && is_open(behind_i, behind_j);
    is_unknown.then(|| (3 * (j * (NX + 1) + i)) as usize + field as usize)
}

/// The matrix for a uniform wind along x, which does not blow in the `calm` rows. Solids are identity rows.
pub fn assemble(wind: f64, calm: &[usize]) -> CsMat<f64> {
    let mut matrix = TriMat::new((ROWS, ROWS));
    for row in 0..ROWS {
        let (cell, field) = (row as i32 / 3, [Field::U, Field::V, Field::P][row % 3]);
        let (i, j) = (cell % (NX + 1), cell / (NX + 1));
        let mut add = |column: Option<usize>, value| column.into_iter().for_each(|c| matrix.add_triplet(row, c, value));
        if number(i, j, field).is_none() {
            add(Some(row), 1.0);
        } else if field == Field::P {
            for (di, dj, axis) in STEPS {
                add(number(i + di.max(0), j + dj.max(0), axis), -f64::from(di + dj));
            }
        } else {
            for (di, dj, axis) in STEPS.into_iter().filter(|(di, ..)| is_inside(i + di, field)) {
                let neighbour = number(i + di, j + dj, field);
                let weight = if di < 0 && calm.binary_search(&row).is_err() { 1.0 + wind } else { 1.0 };
                // A wall beside the face is half a cell away.
                add(Some(row), weight + f64::from(axis != field && neighbour.is_none()));
                add(neighbour, -weight);
            }
            let (behind_i, behind_j) = behind(i, j, field);
            add(number(i, j, Field::P), 1.0);
            add(number(behind_i, behind_j, Field::P), -1.0);
        }
    }
    matrix.to_csr()
}

/// A unit pressure on the inlet.
pub fn load() -> Vec<f64> {
    let mut rhs = vec![0.0; ROWS];
    (0..NY).filter_map(|j| number(0, j, Field::U)).for_each(|row| rhs[row] = 1.0);
    rhs
}

pub fn main() -> plmm::Result<()> {
    let (wind, rhs, mut x) = (1.0, load(), vec![0.0; ROWS]);
    let mut options = Options::default();
    options.kind = Kind::Gplmm;

    let mut plmm = Preconditioner::new(assemble(wind, &[]).view(), options)?;
    plmm.set_modified_jacobian(move |calm| Ok(assemble(wind, calm)));
    let convergence = plmm.solve(&rhs, &mut x, 1e-10, 200)?;

    let flow_rate: f64 = rhs.iter().zip(&x).map(|(inlet, velocity)| inlet * velocity).sum();
    println!("{plmm}flow rate {flow_rate:.9}, iterations {}", convergence.iterations);
    Ok(())
}
