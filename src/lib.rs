//! Pore-level multiscale preconditioners for Stokes and Navier-Stokes flow in porous media.

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

pub mod csr;

mod decompose;

mod error;

mod factor;

mod ffi;

#[cfg(feature = "cli")]
mod flow;

#[cfg(feature = "cli")]
mod image;

#[cfg(feature = "cli")]
mod output;

mod parallel;

#[cfg(feature = "petsc")]
pub mod petsc;

mod precond;

mod settings;

mod sparse;

#[cfg(test)]
mod testing;

pub use error::{Error, Result};
pub use precond::{Kind, Options};

pub(crate) fn tune(name: &'static str, default: f64) -> f64 {
    static ALL: std::sync::LazyLock<Vec<(String, f64)>> = std::sync::LazyLock::new(|| {
        std::env::vars().filter_map(|(k, v)| Some((k.strip_prefix("T_")?.to_string(), v.parse().ok()?))).collect()
    });
    ALL.iter().find(|(k, _)| k == name).map_or(default, |&(_, v)| v)
}
pub(crate) fn lap(name: &str) {
    static LAST: std::sync::Mutex<f64> = std::sync::Mutex::new(0.0);
    if tune("LAP", 0.) > 0. {
        let text = std::fs::read_to_string("/proc/thread-self/schedstat").unwrap();
        let now = text.split(' ').next().unwrap().parse::<f64>().unwrap() * 1e-9;
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let mem: Vec<_> = status
            .lines()
            .filter(|l| l.starts_with("VmHWM") || l.starts_with("VmRSS"))
            .map(|l| l.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() / 1000)
            .collect();
        eprint!("{name} {:.2} {mem:?} | ", now - std::mem::replace(&mut *LAST.lock().unwrap(), now));
    }
}
