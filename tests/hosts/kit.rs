//! Installs the library that is under test, and builds and runs hosts against it.

use std::{
    collections::HashMap,
    env,
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::{Arc, LazyLock, Mutex, OnceLock},
};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Only a hang takes this long.
const PATIENCE: &str = "180";

/// What lets Open MPI run more ranks than cores, and as root, without spinning.
const MPI_SETTINGS: [(&str, &str); 8] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ("OMPI_MCA_pml", "ob1"),
    ("OPENBLAS_NUM_THREADS", "1"),
];

pub static PREFIX: LazyLock<PathBuf> = LazyLock::new(|| {
    let prefix = Path::new(env!("CARGO_TARGET_TMPDIR")).join("hosts");
    let _ = fs::remove_dir_all(&prefix);
    install(&prefix);
    prefix
});

/// Does what `make install` does after building. Cargo leaves the libraries beside the tests.
pub fn install(prefix: &Path) {
    let libraries = env::current_exe().unwrap().parent().unwrap().to_owned();
    let mut script = Command::new(format!("{ROOT}/scripts/install.sh"));
    finish(script.args([prefix, &libraries]).arg(env!("CARGO_BIN_EXE_plmm")).env("FFLAGS", "-Wall -Werror")).success();
}

/// The option that loads the library into a program that was not linked to it.
pub fn dll_append() -> String {
    format!("-dll_append {}/lib/libplmm.so", PREFIX.display())
}

pub fn pkg_config(prefix: &Path, arguments: &str) -> Vec<String> {
    let mut command = Command::new("pkg-config");
    let output = finish(command.args(arguments.split(' ')).env("PKG_CONFIG_PATH", prefix.join("lib/pkgconfig")));
    output.success().text.split_whitespace().map(String::from).collect()
}

/// The folder of the PETSc under test that holds `include` and `share`.
pub fn petsc_folder() -> PathBuf {
    let includes = pkg_config(&PREFIX, "--cflags-only-I plmm");
    let mut folders = includes.iter().map(|flag| Path::new(&flag[2..]));
    folders.find(|folder| folder.join("petscconf.h").exists()).unwrap().parent().unwrap().into()
}

/// Options for a direct solve. PETSc's own LU does not pivot, so its zero pivots are shifted and GMRES refines it.
pub const DIRECT: &str =
    "-ksp_type fgmres -pc_type lu -pc_factor_shift_type inblocks -pc_factor_shift_amount 1e-8 -ksp_rtol 1e-12";

/// Builds, once, a program from sources in the checkout, with warnings as errors.
pub fn host(sources: &[&str]) -> PathBuf {
    static BUILT: LazyLock<Mutex<HashMap<String, Arc<OnceLock<PathBuf>>>>> = LazyLock::new(Mutex::default);
    let name = sources[sources.len() - 1].replace(['/', '.'], "_");
    let built = Arc::clone(BUILT.lock().unwrap().entry(name.clone()).or_default());
    let build = || {
        let mut flags = pkg_config(&PREFIX, "--cflags --libs plmm");
        flags.extend(["-Wall", "-Werror", "-g", "-lm"].map(String::from));
        let is_c = sources[0].ends_with(".c");
        let more: &[_] = if is_c { &["-Wextra"] } else { &["-Wno-unused-dummy-argument", "-ffree-line-length-none"] };
        flags.extend(more.iter().map(|&flag| flag.into()));
        compile(&PREFIX.join(&name), sources.iter().map(|source| Path::new(ROOT).join(source)), &flags)
    };
    built.get_or_init(build).clone()
}

/// Compiles in a folder of its own, with the plain compilers, so that the flags alone must suffice.
pub fn compile(folder: &Path, sources: impl IntoIterator<Item = PathBuf>, flags: &[String]) -> PathBuf {
    let sources: Vec<_> = sources.into_iter().collect();
    let (variable, usual) = if sources[0].extension().unwrap() == "c" { ("CC", "cc") } else { ("FC", "gfortran") };
    fs::create_dir_all(folder).unwrap();
    let mut compiler = Command::new(env::var(variable).unwrap_or(usual.into()));
    finish(compiler.current_dir(folder).args(["-o", "host"]).args(sources).args(flags)).success();
    folder.join("host")
}

/// Runs a program in an empty folder.
pub fn run(program: impl AsRef<OsStr>, ranks: usize, arguments: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    finish(&mut launch(folder.path(), program, ranks, arguments))
}

pub fn launch(folder: &Path, program: impl AsRef<OsStr>, ranks: usize, arguments: &str) -> Command {
    let mut command = Command::new("timeout");
    // Open MPI's own folders collide when two runs start at once in one TMPDIR.
    command.arg(PATIENCE).envs(MPI_SETTINGS).env("TMPDIR", folder).current_dir(folder);
    // Cargo points this at its own folders, which would hide a faulty installation.
    command.env("LD_LIBRARY_PATH", outside_cargo());
    if ranks > 1 {
        command.args(["mpiexec", "-n", &ranks.to_string()]);
    }
    command.arg(program).args(arguments.split_whitespace());
    command
}

fn outside_cargo() -> std::ffi::OsString {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let folders = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    env::join_paths(env::split_paths(&folders).filter(|folder| !folder.starts_with(target))).unwrap()
}

pub fn finish(command: &mut Command) -> Outcome {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let words: Vec<_> = command.get_args().map(OsStr::to_string_lossy).collect();
    Outcome { command: words.join(" "), code: output.status.code(), text }
}

pub struct Outcome {
    command: String,
    pub code: Option<i32>,
    /// Standard output, then standard error.
    pub text: String,
}

impl Outcome {
    #[track_caller]
    pub fn success(self) -> Self {
        self.require(self.code == Some(0), "exit status 0");
        self
    }

    #[track_caller]
    pub fn require(&self, holds: bool, expectation: &str) {
        assert!(
            holds,
            "expected {expectation} of `{}`, which ended with {:?}:\n{}",
            self.command, self.code, self.text
        );
    }

    #[track_caller]
    pub fn says(&self, text: &str) {
        self.require(self.text.contains(text), text);
    }

    /// The number after each occurrence of `label`.
    pub fn numbers(&self, label: &str) -> Vec<f64> {
        let after = self.text.split(label).skip(1);
        after.filter_map(|text| text.split_whitespace().next()?.trim_end_matches(',').parse().ok()).collect()
    }

    /// The number after the last occurrence of `label`.
    #[track_caller]
    pub fn number(&self, label: &str) -> f64 {
        let numbers = self.numbers(label);
        self.require(!numbers.is_empty(), label);
        numbers[numbers.len() - 1]
    }

    #[track_caller]
    pub fn has_flow_rate(&self, expected: f64) {
        self.require((self.number("flow rate") / expected - 1.0).abs() < 1e-6, &format!("a flow rate of {expected}"));
    }
}

/// Says that a check cannot run here, past the harness's capture of output.
pub fn skip(what: &str) {
    let _ = std::io::Write::write_all(&mut std::io::stderr(), format!("skipped {what}\n").as_bytes());
}
