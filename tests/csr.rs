//! The Rust interface on `sprs` matrices.

#[path = "../examples/rust/csr.rs"]
mod example;

use example::{assemble, load};
use plmm::{Error, Kind, Options, csr::Preconditioner};
use sprs::CsMat;
use std::{cell::Cell, rc::Rc};

fn preconditioner(matrix: &CsMat<f64>, kind: Kind) -> Preconditioner {
    let mut options = Options::default();
    (options.kind, options.threads) = (kind, 1);
    Preconditioner::new(matrix.view(), options).unwrap()
}

/// Requires a solution of `matrix`, by a residual that the library had no part in.
fn assert_solves(plmm: &mut Preconditioner, matrix: &CsMat<f64>) {
    let (mut residual, mut x) = (load(), vec![0.0; matrix.rows()]);
    let convergence = plmm.solve(&residual, &mut x, 1e-10, 60).unwrap();
    matrix.iter().for_each(|(value, (row, column))| residual[row] -= value * x[column]);
    let norm = |vector: &[f64]| vector.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
    assert!((norm(&residual) / norm(&load()) - convergence.residual).abs() < 1e-12 && convergence.residual <= 1e-10);
}

#[test]
fn the_example_converges() {
    example::main().unwrap();
}

#[test]
fn new_values_and_new_patterns_are_taken_up_in_either_storage_order() {
    let (stokes, oseen) = (assemble(0.0, &[]), assemble(1.0, &[]).to_csc());
    let mut plmm = preconditioner(&stokes, Kind::AplmmNs);
    assert_solves(&mut plmm, &stokes);
    plmm.update(oseen.view()).unwrap();
    assert_solves(&mut plmm, &oseen);

    let last = stokes.rows() - 1;
    let mut reversed = sprs::TriMat::new(stokes.shape());
    stokes.iter().for_each(|(&value, (row, column))| reversed.add_triplet(last - row, last - column, value));
    plmm.update(reversed.to_csr::<usize>().view()).unwrap();
    assert_solves(&mut plmm, &reversed.to_csr());
}

#[test]
fn the_coarse_level_comes_from_the_stokes_matrix_that_was_handed_over() {
    let (stokes, rhs) = (assemble(0.0, &[]), load());
    let [mut expected, mut x] = [(); 2].map(|()| vec![0.0; rhs.len()]);
    preconditioner(&stokes, Kind::AplmmNs).coarse_solve(&rhs, &mut expected).unwrap();
    let mut plmm = preconditioner(&assemble(1.0, &[]), Kind::AplmmS);
    plmm.set_stokes_matrix(stokes.view()).unwrap();
    plmm.coarse_solve(&rhs, &mut x).unwrap();
    assert!(x.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-5));
}

#[test]
fn a_request_makes_the_callback_run_again() {
    let (matrix, calls) = (assemble(1.0, &[]), Rc::new(Cell::new(0)));
    let (mut plmm, counter) = (preconditioner(&matrix, Kind::Gplmm), Rc::clone(&calls));
    plmm.set_modified_jacobian(move |calm| {
        counter.set(counter.get() + 1);
        Ok(assemble(1.0, calm))
    });
    for expected in [1, 2] {
        assert_solves(&mut plmm, &matrix);
        assert_solves(&mut plmm, &matrix);
        assert_eq!(calls.get(), expected);
        plmm.request_rebuild();
    }
}

#[test]
fn wrong_sizes_and_a_short_solve_are_errors_that_change_nothing() {
    let (matrix, rhs, small) = (assemble(0.0, &[]), load(), CsMat::<f64>::eye(3));
    let (mut plmm, mut x) = (preconditioner(&matrix, Kind::Auto), vec![0.0; rhs.len()]);
    assert!(matches!(Preconditioner::new(CsMat::<f64>::zero((2, 3)).view(), Options::default()), Err(Error::Input(_))));
    for outcome in [
        plmm.update(small.view()),
        plmm.set_stokes_matrix(small.view()),
        plmm.set_pore_labels(&[0]),
        plmm.set_pressures(&[rhs.len()]),
        plmm.apply(&rhs[1..], &mut x),
    ] {
        assert!(matches!(outcome, Err(Error::Input(_))));
    }
    assert!(matches!(plmm.solve(&rhs, &mut x, 1e-10, 1), Err(Error::NotConverged(_))));
    assert!(x.iter().all(|&entry| entry == 0.0));
    assert_solves(&mut plmm, &matrix);
}
