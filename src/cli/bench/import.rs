//! The process that reads a user's system, finds out what the peers need to know, and writes it for the solvers.

use super::{
    dump::Dump,
    system::{Assembled, PRESSURES_FILE, SYSTEM_FILE},
};
use crate::{
    Error, Result,
    linalg::sparse::Rows,
    output::write_whole,
    parallel::{LocalIndices, Serial, Workers},
    petsc::objects::{AijMatrix, BinaryFile, Vector},
    saddle::{Fields, Hints, PRESSURE, Role, Survey, VELOCITY},
};
use std::{io::Write, path::Path};

/// Entries across the diagonal that differ by less than this part of their rows' largest are equal.
const ASYMMETRY: f64 = 1e-12;

pub(super) fn import(path: &str, folder: &Path) -> Result<Assembled> {
    let Dump { matrix, rhs, block_size } = Dump::read(path)?;
    let fields = Fields::new(&Serial, &Workers::new(1)?, &matrix, Hints { block_size, ..Hints::default() });
    let fields = fields.map_err(|error| Error::Input(format!("{path}: {error}")))?;
    let roles = &fields.roles;
    let rhs = rhs.filter(|rhs| rhs.iter().any(|&value| value != 0.0));
    let has_own_rhs = rhs.is_some();
    write_system(&matrix, &rhs.unwrap_or_else(|| random_force(roles)), block_size, folder)?;

    // A row with no diagonal would break the factorisation of the velocities, even if it couples to nothing.
    let is_pressure = |row: usize| roles[row] == PRESSURE || matrix.entry(row, row as u32) == 0.0;
    let marks: Vec<u8> = (0..matrix.len()).map(|row| is_pressure(row).into()).collect();
    write_whole(&folder.join(PRESSURES_FILE), |file| file.write_all(&marks))?;
    let velocities: Vec<usize> = (0..matrix.len()).filter(|&row| !is_pressure(row)).collect();
    Ok(Assembled {
        shape: None,
        porosity: None,
        unknowns: matrix.len(),
        pressures: Some(matrix.len() - velocities.len()),
        velocity_components: components(&matrix, &velocities),
        dimensions: Survey::new(&matrix, &fields)?.dimensions,
        is_symmetric: is_symmetric(&matrix),
        has_own_rhs,
    })
}

/// It drives the velocities alone, so that it has a solution in a closed domain too.
fn random_force(roles: &[Role]) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    roles.iter().map(|&role| if role == VELOCITY { random.f64() } else { 0.0 }).collect()
}

fn write_system(rows: &Rows, rhs: &[f64], block_size: usize, folder: &Path) -> Result<()> {
    let layout = LocalIndices { owned: 0..rows.len(), first: 0, ghosts: Vec::new(), total: rows.len() };
    let mut matrix = AijMatrix::builder(&layout, rows.columns.len().div_ceil(rows.len()));
    for (columns, values) in (0..rows.len()).map(|row| rows.row(row)) {
        matrix.push_row(&columns.iter().copied().zip(values.iter().copied()).collect::<Vec<_>>());
    }
    let mut vector = Vector::zeros(rhs.len())?;
    vector.write(|entries| entries.copy_from_slice(rhs))?;
    let mut file = BinaryFile::create(&folder.join(SYSTEM_FILE))?;
    file.write_matrix(&matrix.finish()?)?;
    file.write_vector(&vector)?;
    drop(file);
    write_whole(&folder.join(format!("{SYSTEM_FILE}.info")), |file| writeln!(file, "-matload_block_size {block_size}"))
}

/// How many velocities in a row belong to one node, as their shared pattern shows. AMG then coarsens each apart.
fn components(matrix: &Rows, velocities: &[usize]) -> usize {
    let is_node = |rows: &[usize]| rows.iter().all(|&row| matrix.row(row).0 == matrix.row(rows[0]).0);
    let fits = |&count: &usize| velocities.len().is_multiple_of(count) && velocities.chunks(count).all(is_node);
    [3, 2].into_iter().find(fits).unwrap_or(1)
}

fn is_symmetric(matrix: &Rows) -> bool {
    let largest = |row: usize| matrix.row(row).1.iter().fold(0.0, |largest, value| value.abs().max(largest));
    let largest: Vec<f64> = (0..matrix.len()).map(largest).collect();
    (0..matrix.len()).all(|row| {
        let room = |column: usize| ASYMMETRY * largest[row].min(largest[column]);
        matrix.entries(row).all(|(column, value)| (value - matrix.entry(column, row as u32)).abs() <= room(column))
    })
}
