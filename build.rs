//! Finds PETSc and MPI, and generates the bindings.

fn main() {
    #[cfg(feature = "petsc")]
    petsc::build();
}

#[cfg(feature = "petsc")]
mod petsc {
    use std::{env, path::PathBuf};

    pub fn build() {
        println!("cargo:rerun-if-changed=c_api/bindings.h");
        let libraries =
            ["PETSc", "mpi"].map(|name| pkg_config::probe_library(name).expect("PETSc and MPI are installed"));
        let includes = libraries.iter().flat_map(|library| &library.include_paths);
        bindgen::builder()
            .header("c_api/bindings.h")
            .clang_args(includes.map(|path| format!("-I{}", path.display())))
            .allowlist_item("(Petsc|PETSC|Vec|Mat|IS|PC|KSP|SNES|TS).*")
            .prepend_enum_name(false)
            .generate_comments(false)
            .layout_tests(false)
            .generate()
            .expect("PETSc's headers could not be read")
            .write_to_file(PathBuf::from(env::var("OUT_DIR").expect("cargo sets OUT_DIR")).join("petsc.rs"))
            .expect("the bindings could not be written");
    }
}
