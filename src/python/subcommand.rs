//! `plmm permeability` and `plmm decompose`, from arrays to arrays.

use super::{
    fields::PackedFields,
    image::Image,
    interpreter::{exception, with_gil, without_gil},
};
use crate::{
    Result,
    cli::{caller::Caller, embedded},
    image::read::Location,
    output::{
        Export,
        network::{Pore, Throat},
    },
};
use pyo3::prelude::*;
use serde_json::{Value, json};
use std::{cell::RefCell, ffi::OsString, rc::Rc};

/// What a subcommand found. Python gets it as a dictionary.
#[derive(Default, IntoPyObject)]
pub(super) struct Findings {
    /// As JSON.
    report: Option<String>,
    /// The pores and the links between them, as JSON.
    network: Option<String>,
    fields: Vec<PackedFields>,
    /// Why it failed. What was found before that is kept.
    error: Option<PyErr>,
}

struct Script {
    arrays: Vec<Location>,
    wants_fields: bool,
    progress: Option<Py<PyAny>>,
    findings: RefCell<Findings>,
}

impl Caller for Script {
    fn arrays(&self) -> &[Location] {
        &self.arrays
    }

    fn show_progress(&self, task: &str, share: f64, text: &str) {
        if let Some(progress) = &self.progress {
            // An exception stops the work at its next check.
            let _ = with_gil(|py| progress.call1(py, (task, share, text)).map(drop));
        }
    }

    fn wants_fields(&self) -> bool {
        self.wants_fields
    }

    fn take_fields(&self, fields: &Export) -> Result<()> {
        self.findings.borrow_mut().fields.push(PackedFields::new(fields)?);
        Ok(())
    }

    fn take_network(&self, pores: &[Pore], throats: &[Throat]) {
        let links: Vec<_> = throats.iter().flat_map(|throat| &throat.links).collect();
        self.findings.borrow_mut().network = Some(json!({ "pores": pores, "links": links }).to_string());
    }

    fn take_report(&self, report: &Value) {
        self.findings.borrow_mut().report = Some(report.to_string());
    }
}

#[pyfunction]
pub(super) fn run(
    py: Python,
    words: Vec<OsString>,
    images: Vec<Image>,
    wants_fields: bool,
    progress: Option<Py<PyAny>>,
) -> PyResult<Findings> {
    let arrays = images.into_iter().map(Image::into_location).collect::<PyResult<_>>()?;
    without_gil(py, || {
        let script = Rc::new(Script { arrays, wants_fields, progress, findings: RefCell::default() });
        let error = embedded::run(&words, script.clone()).err().map(exception);
        Ok(Findings { error, ..script.findings.take() })
    })
}

#[pyfunction]
pub(super) fn flags(subcommand: &str) -> Vec<(String, bool)> {
    embedded::flags(subcommand)
}
