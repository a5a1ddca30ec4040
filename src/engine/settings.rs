//! The fields of [`Options`] by name, for the interfaces that take them as text.

use super::Engine;
use crate::{Error, Kind, Options, Result};

/// One field of [`Options`].
#[cfg_attr(not(feature = "petsc"), expect(dead_code, reason = "only PETSc prints help"))]
pub(crate) struct Setting {
    pub name: &'static str,
    pub help: &'static str,
    /// The C function that sets it on a PETSc preconditioner.
    pub setter: &'static str,
    pub get: fn(&Options) -> String,
    set: fn(&mut Options, &str) -> Result<()>,
}

macro_rules! setting {
    ($name:literal, $field:ident, $parse:expr, $setter:literal, $help:literal) => {
        Setting {
            name: $name,
            help: $help,
            setter: $setter,
            get: |options| options.$field.to_string(),
            set: |options, text| $parse(text).map(|value| options.$field = value),
        }
    };
}

#[rustfmt::skip]
pub(crate) const SETTINGS: &[Setting] = &[
    setting!("type", kind, str::parse::<Kind>, "PCPLMMSetType",
        "One of auto pores multigrid boxes aplmm_s aplmm_ns gplmm apnm_s apnm_ns gpnm bplmm bplmm_s bpnm bpnm_s smoother smoother_pnm"),
    setting!("threads", threads, count, "PCPLMMSetThreads",
        "Threads on each rank; 0 takes the rank's share of the cores"),
    setting!("smoothing_stages", smoothing_stages, positive_count, "PCPLMMSetSmoothingStages",
        "Applications of the dual-primary smoother after the coarse solve"),
    setting!("freeze_smoothers", freeze_smoothers, flag, "PCPLMMSetFreezeSmoothers",
        "Keep the smoothers until the coarse level is rebuilt"),
    setting!("reuse_factors", reuse_factors, flag, "PCPLMMSetReuseFactors",
        "Let auto keep its factors for new values while that is cheaper than refactoring"),
    setting!("dual_width", dual_width, count, "PCPLMMSetDualWidth",
        "Layers of cells by which an interface grows into its dual grid; 0 chooses"),
    setting!("max_grid_cells", max_grid_cells, count, "PCPLMMSetMaxGridCells",
        "Pores with more cells are split; 0 chooses"),
    setting!("inertia_free_depth", inertia_free_depth, count, "PCPLMMSetInertiaFreeDepth",
        "Layers of cells around an interface that carry no inertia in the modified Jacobian"),
    setting!("redundant_coarse_limit", redundant_coarse_limit, count, "PCPLMMSetRedundantCoarseLimit",
        "A coarse problem with more unknowns is distributed, and solved by the KSP with prefix plmm_coarse_"),
    setting!("coarse_only", coarse_only, flag, "PCPLMMSetCoarseOnly",
        "Build only what the coarse solution needs; the preconditioner cannot then be applied"),
    setting!("memory_limit", memory_limit, bytes, "PCPLMMSetMemoryLimit",
        "Bytes that each rank's factors may take, as in 8e9; 0 is no limit"),
];

/// Sets the option of that name from text. On failure the options stay as they were.
pub(crate) fn set(options: &mut Options, name: &str, text: &str) -> Result<()> {
    let setting = SETTINGS.iter().find(|setting| setting.name == name).ok_or_else(|| {
        let names: Vec<_> = SETTINGS.iter().map(|setting| setting.name).collect();
        Error::Input(format!("unknown option {name:?}: choose one of {}", names.join(", ")))
    })?;
    (setting.set)(options, text.trim()).map_err(|error| Error::Input(format!("option {name}: {error}")))
}

/// The lines of a view: the options in force, and what the engine has built.
pub(crate) fn describe(options: &Options, engine: Option<&Engine>) -> String {
    let Options { kind, smoothing_stages, threads, .. } = engine.map_or(options, Engine::options);
    let built = engine.and_then(Engine::summary).map_or("not set up yet\n".into(), ToString::to_string);
    format!("type {kind}, smoothing stages {smoothing_stages}, threads {threads}\n{built}")
}

fn count(text: &str) -> Result<usize> {
    text.parse().map_err(|_| Error::Input(format!("{text:?} is not a whole number from 0")))
}

fn positive_count(text: &str) -> Result<usize> {
    let value = text.parse().ok().filter(|&value| value > 0);
    value.ok_or_else(|| Error::Input(format!("{text:?} is not a whole number from 1")))
}

fn bytes(text: &str) -> Result<usize> {
    let value = text.parse::<f64>().ok().filter(|value| value.is_finite() && *value >= 0.0);
    value.map(|value| value.ceil() as usize).ok_or_else(|| Error::Input(format!("{text:?} is not a number of bytes")))
}

/// As in PETSc, a flag with no value is on.
fn flag(text: &str) -> Result<bool> {
    match text.to_ascii_lowercase().as_str() {
        "" | "1" | "true" | "yes" | "on" => Ok(true),
        "0" | "false" | "no" | "off" => Ok(false),
        _ => Err(Error::Input(format!("{text:?} is neither true nor false"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_field_of_the_options_has_a_setting() {
        let fields = format!("{:#?}", Options::default()).lines().count() - 2;
        assert_eq!(SETTINGS.len(), fields);
    }

    #[test]
    fn settings_read_back_what_they_print() {
        let mut options = Options::default();
        for setting in SETTINGS {
            set(&mut options, setting.name, &(setting.get)(&Options::default())).unwrap();
        }
        assert_eq!(options, Options::default());
    }

    #[test]
    fn the_help_names_every_type() {
        for (_, name) in Kind::NAMES {
            assert!(SETTINGS[0].help.split(' ').any(|word| word == name), "{name}");
        }
    }

    #[test]
    fn bad_values_are_refused_by_name() {
        let mut options = Options::default();
        for (name, text) in [("threads", "-1"), ("smoothing_stages", "0"), ("coarse_only", "2"), ("thread", "1")] {
            assert!(set(&mut options, name, text).unwrap_err().to_string().contains(name));
        }
        assert_eq!(options, Options::default());
    }
}
