//! PETSc's own Stokes and Navier-Stokes tutorials, compiled unchanged and never linked to the library.

use crate::hosts::kit::{PREFIX, compile, dll_append, finish, host, launch, petsc_folder, pkg_config, run, skip};

const TAYLOR_HOOD: &str =
    "-dm_plex_simplex 0 -dm_plex_box_faces 52,52 -vel_petscspace_degree 2 -pres_petscspace_degree 1";

const MEASURED: &str = "-@ksp_type gmres -@ksp_gmres_restart 100 -@ksp_pc_side right -@ksp_view_mat binary:matrix \
    -@ksp_view_rhs binary:rhs -@ksp_view_solution binary:solution";

/// A run of a tutorial, and whether its pressure has a null space.
type Case<'a> = (&'a str, bool);

fn check(source: &str, prefix: &str, cases: &[Case]) {
    let path = petsc_folder().join("share/petsc/examples/src").join(source);
    let configuration = std::fs::read_to_string(petsc_folder().join("include/petscconf.h")).unwrap();
    if !path.exists() || !configuration.contains("PETSC_HAVE_MUMPS") {
        return skip(&format!("{source}: this PETSc lacks its tutorials, or MUMPS to check them"));
    }
    let mut flags = pkg_config(&PREFIX, "--cflags --libs plmm");
    flags.retain(|flag| !flag.starts_with("-lplmm"));
    flags.extend(["-O1", "-lm"].map(String::from));
    let program = compile(&PREFIX.join(source.replace('/', "_")), [path], &flags);

    for (options, is_singular) in cases {
        let solver = "-@pc_type plmm -@ksp_rtol 1e-9 -@ksp_converged_reason -@ksp_error_if_not_converged";
        let options = format!("{options} {} {}", dll_append(), solver.replace('@', prefix));
        run(&program, 1, &options).success().says("CONVERGED_RTOL");
        // At this size the default may be one grid, which would leave the two levels untried.
        for (ranks, grids) in [(1, ""), (2, ""), (2, "-@pc_plmm_max_grid_cells 500")] {
            let folder = tempfile::tempdir().unwrap();
            let options = format!("{options} {}", format!("{MEASURED} {grids}").replace('@', prefix));
            let outcome = finish(&mut launch(folder.path(), &program, ranks, &options)).success();
            let counts = outcome.numbers("CONVERGED_RTOL iterations");
            let is_quick = !counts.is_empty() && counts.iter().all(|&count| count <= 80.0);
            outcome.require(is_quick || !grids.is_empty(), "at most 80 iterations with the default grids");

            let (judge, argument) = (host(&["tests/hosts/c/compare.c"]), if *is_singular { "singular" } else { "" });
            let verdict = finish(&mut launch(folder.path(), judge, 1, argument)).success();
            println!("{source} on {ranks} {grids}: {counts:?} iterations, {}", verdict.text.trim());
            verdict.require((22e3..28e3).contains(&verdict.number("unknowns")), "about 25,000 unknowns");
            verdict.require(verdict.number("true residual") < 1.1e-9, "a true residual of 1e-9");
            verdict.require(verdict.number("error") < 1e-5, "the direct solve's answer");
        }
    }
}

#[test]
fn staggered_2d() {
    let size = "-stag_grid_x 91 -stag_grid_y 91";
    check("dm/impls/stag/tutorials/ex2.c", "", &[(size, false), (&format!("{size} -pinpressure 0"), true)]);
}

#[test]
fn staggered_3d() {
    check("dm/impls/stag/tutorials/ex3.c", "", &[("-stag_grid_x 18 -stag_grid_y 18 -stag_grid_z 18", false)]);
}

#[test]
fn staggered_with_a_viscosity_jump() {
    check("dm/impls/stag/tutorials/ex4.c", "", &[("-dim 2 -s 91", true), ("-dim 2 -s 91 -nondimensional 0", true)]);
}

#[test]
fn taylor_hood_with_an_uncoupled_pmat() {
    check("snes/tutorials/ex62.c", "", &[(TAYLOR_HOOD, true)]);
}

#[test]
fn transient_navier_stokes() {
    // A third Newton step would have no solution to 1e-9: rounding puts more than that of its residual out of reach.
    let step = format!("{TAYLOR_HOOD} -ts_type beuler -ts_max_steps 1 -ts_dt 0.1 -snes_rtol 1e-4");
    check("ts/tutorials/ex46.c", "", &[(&step, true)]);
}

#[test]
fn stabilised_equal_order_elements() {
    check("ksp/ksp/tutorials/ex43.c", "stokes_", &[("-mx 90 -my 90", true)]);
}
