//! A fresh prefix, used from outside the checkout.

use super::{
    examples::OSEEN,
    kit::{ROOT, compile, finish, install, pkg_config, run},
};
use std::process::Command;

#[test]
fn hosts_build_by_pkg_config_and_by_cmake() {
    let outside = tempfile::tempdir().unwrap();
    let [prefix, examples, build] = ["prefix", "examples", "build"].map(|name| outside.path().join(name));
    install(&prefix);
    finish(Command::new("cp").arg("-r").arg(format!("{ROOT}/examples")).arg(&examples)).success();

    run(prefix.join("bin/plmm"), 1, "--version").success().says(env!("CARGO_PKG_VERSION"));
    finish(Command::new("readelf").arg("-d").arg(prefix.join("lib/libplmm.so"))).success().says("[libplmm.so.0]");

    let flags = pkg_config(&prefix, "--cflags --libs plmm");
    let c = compile(&outside.path().join("c"), [examples.join("c/navier_stokes.c")], &flags);
    run(c, 1, "").success().says("flow rate");
    let sources = ["disk_pack.f90", "petsc.F90"].map(|name| examples.join("fortran").join(name));
    run(compile(&outside.path().join("fortran"), sources, &flags), 1, "").success().has_flow_rate(*OSEEN);

    let mut configure = Command::new("cmake");
    finish(configure.arg("-S").arg(&examples).arg("-B").arg(&build).env("CMAKE_PREFIX_PATH", &prefix)).success();
    finish(Command::new("cmake").arg("--build").arg(&build)).success();
    run(build.join("navier_stokes"), 1, "").success().says("flow rate");
    for program in ["csr_c", "csr_fortran"] {
        run(build.join(program), 1, "").success().has_flow_rate(*OSEEN);
    }
}
