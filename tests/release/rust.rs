//! The released Rust paths and signatures. Most of the check is that this file compiles.
#![expect(clippy::type_complexity, reason = "each signature is spelled out")]

use plmm::{Error, Kind, Options, Result, csr, petsc};
use sprs::{CsMat, CsMatViewI};
use std::{
    ffi::c_void,
    fmt::{Debug, Display},
};

type Raw = *mut c_void;
type View = CsMatViewI<'static, f64, i32, usize>;

const _: [fn(String) -> Error; 6] =
    [Error::Input, Error::Numerical, Error::NotConverged, Error::Memory, Error::Host, Error::Internal];

const _: () = {
    type P = csr::Preconditioner;
    let _: fn(View, Options) -> Result<P> = P::new;
    let _: fn(&mut P, View) -> Result<()> = P::update;
    let _: fn(&mut P, View) -> Result<()> = P::set_stokes_matrix;
    let _: fn(&P) -> &Options = P::options;
    let _: fn(&mut P, Options) = P::set_options;
    let _: fn(&mut P, &[usize]) -> Result<()> = P::set_pressures;
    let _: fn(&mut P, &[u32]) -> Result<()> = P::set_pore_labels;
    let _: fn(&mut P, Box<dyn FnMut(&[usize]) -> Result<CsMat<f64>>>) = P::set_modified_jacobian;
    let _: fn(&mut P) = P::request_rebuild;
    let _: fn(&mut P) -> Result<()> = P::set_up;
    let _: [fn(&mut P, &[f64], &mut [f64]) -> Result<()>; 2] = [P::apply, P::coarse_solve];
    let _: fn(&mut P, &[f64], &mut [f64], f64, usize) -> Result<csr::Convergence> = P::solve;
    let _: fn(csr::Convergence) -> (usize, f64) = |convergence| (convergence.iterations, convergence.residual);
};

const _: () = {
    type P = petsc::Preconditioner;
    let _: fn() -> Result<()> = petsc::register;
    let _: unsafe fn(Raw, Options) -> Result<P> = P::attach;
    let _: fn(&P) -> Result<Options> = P::options;
    let _: fn(&P, Options) -> Result<()> = P::set_options;
    let _: fn(&P, &[usize]) -> Result<()> = P::set_pressures;
    let _: fn(&P, &[u32]) -> Result<()> = P::set_pore_labels;
    let _: fn(&P, Box<dyn FnMut(&[usize], Raw) -> Result<()>>) -> Result<()> = P::set_modified_jacobian;
    let _: fn(&P, Box<dyn FnMut(&[usize], Raw, Raw) -> Result<()>>) -> Result<()> = P::set_modified_residual;
    let _: unsafe fn(&P, Raw) -> Result<()> = P::set_stokes_matrix;
    let _: fn(&P) -> Result<()> = P::request_rebuild;
    let _: fn(&P, &[f64], &mut [f64]) -> Result<()> = P::coarse_solve;
};

const fn has_traits<E, K, O, C, S, P>()
where
    E: std::error::Error + Clone + Eq + Send + Sync,
    K: Copy + Debug + Default + Eq + Send + Sync,
    O: Clone + Debug + Default + PartialEq + Send + Sync,
    C: Copy + Debug + PartialEq,
    S: Display,
    P: Copy + Debug,
{
}

const _: () = has_traits::<Error, Kind, Options, csr::Convergence, csr::Preconditioner, petsc::Preconditioner>();

#[test]
fn the_options_keep_their_fields_and_defaults() {
    let o = Options::default();
    assert_eq!([o.threads, o.smoothing_stages, o.dual_width, o.max_grid_cells], [0usize, 1, 0, 0]);
    assert_eq!([o.inertia_free_depth, o.redundant_coarse_limit, o.memory_limit], [2usize, 200_000, 0]);
    assert_eq!([o.freeze_smoothers, o.reuse_factors, o.coarse_only], [false, true, false]);
    assert_eq!(o.kind, Kind::Auto);
}

#[test]
fn the_types_keep_their_names() {
    use Kind::*;
    let kinds = [
        Auto,
        Pores,
        Multigrid,
        Boxes,
        AplmmS,
        AplmmNs,
        Gplmm,
        ApnmS,
        ApnmNs,
        Gpnm,
        Bplmm,
        BplmmS,
        Bpnm,
        BpnmS,
        Smoother,
        SmootherPnm,
    ];
    let names = include_str!("flags.txt").lines().find_map(|line| line.strip_prefix("permeability --pc ")).unwrap();
    assert_eq!(kinds.map(|kind| kind.to_string()).join(" "), names);
    assert_eq!(names.split(' ').map(str::parse).collect::<Result<Vec<Kind>>>().unwrap(), kinds);
}
