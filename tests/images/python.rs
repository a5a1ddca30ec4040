//! The scripts beside this file: writers and readers that share no code with the product.

use std::{env, path::Path, process::Command};

/// Runs a script on a folder, with the Python that `make test` sets up.
pub fn run(script: &str, folder: &Path) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let own = Some(root.join("target/venv/bin/python")).filter(|python| python.exists());
    let python = env::var_os("PLMM_PYTHON").map(Into::into).or(own).unwrap_or("python3".into());
    let output = Command::new(python).arg(root.join("tests/images").join(script)).arg(folder).output().unwrap();
    let messages = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{script} failed (`make test` installs the modules it needs):\n{messages}");
}
