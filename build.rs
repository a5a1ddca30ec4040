//! Names the shared library and, for the `petsc` feature, finds PETSc, compiles the shim and generates the bindings.

use std::{env, path::PathBuf};

/// Raised only when the C interface breaks.
const SONAME: &str = "libplmm.so.0";

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    // The Python extension must not pass for the library, which the same process may load.
    if !cfg!(feature = "python") && env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        // PETSc unloads a `-dll_append` library when it ends, which must not pull the code from under our threads.
        println!("cargo:rustc-cdylib-link-arg=-Wl,-soname,{SONAME},-z,nodelete");
        // Lets a host run against the build folder. It fails harmlessly if the link is already there.
        #[cfg(unix)]
        let _ = std::os::unix::fs::symlink("libplmm.so", out.join("../../..").join(SONAME));
    }
    #[cfg(feature = "petsc")]
    if let Err(message) = petsc::build(&out) {
        println!("cargo::error={message}");
    }
}

#[cfg(feature = "petsc")]
mod petsc {
    use std::{env, error::Error, path::Path, path::PathBuf};

    const ADVICE: &str = "run `make`, which installs it on Debian; or set PETSC_DIR (and PETSC_ARCH); \
        or build without PETSc, with --no-default-features";

    pub fn build(out: &Path) -> Result<(), Box<dyn Error>> {
        println!("cargo:rerun-if-changed=c_api/shim");
        let petsc = find()?;
        // PETSc.pc leaves out MPI, so take the one that the `mpi` crate takes.
        let mpi = build_probe_mpi::probe().map_err(|_| "MPI was not found: set MPICC to PETSc's MPI compiler")?;
        let includes = [petsc.include_paths, mpi.include_paths].concat();

        cc::Build::new()
            .files(["life_cycle", "matrices", "objects", "solves"].map(|name| format!("c_api/shim/{name}.c")))
            .includes(&includes)
            .try_compile("plmm_shim")?;
        for path in &petsc.link_paths {
            println!("cargo:rustc-link-search=native={}", path.display());
            println!("cargo:rustc-link-arg=-Wl,-rpath,{}", path.display());
        }
        for library in &petsc.libs {
            println!("cargo:rustc-link-lib={library}");
        }

        bindgen::builder()
            .header("c_api/shim/shim.h")
            .clang_args(includes.iter().map(|path| format!("-I{}", path.display())))
            .allowlist_item("(Petsc|PETSC|Vec|Mat|IS|PC|KSP|SNES|TS|plmm_shim).*")
            .prepend_enum_name(false)
            .generate_comments(false)
            .layout_tests(false)
            .generate()?
            .write_to_file(out.join("petsc.rs"))?;
        Ok(())
    }

    /// The PETSc that PETSC_DIR and PETSC_ARCH name, or else the one that pkg-config knows.
    fn find() -> Result<pkg_config::Library, String> {
        let [directory, arch] = ["PETSC_DIR", "PETSC_ARCH"].map(|name| {
            println!("cargo:rerun-if-env-changed={name}");
            env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
        });
        let candidates = match directory {
            Some(directory) => [directory.join(arch.unwrap_or_default()), directory]
                .iter()
                .flat_map(|root| ["PETSc.pc", "petsc.pc"].map(|file| root.join("lib/pkgconfig").join(file)))
                .map(|file| file.display().to_string())
                .collect(),
            None => vec!["PETSc".to_owned(), "petsc".to_owned()],
        };
        let probe = |name: &String| pkg_config::Config::new().cargo_metadata(false).probe(name).ok();
        let found = candidates.iter().find_map(probe);
        found.ok_or_else(|| format!("pkg-config found no PETSc as {}: {ADVICE}", candidates.join(" or ")))
    }
}
