//! Checking and repairing a store, and the outcome as the fields of `kithdb.Report`.

use kithdb::{Finding, Repair, Report};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::argument::{self, Argument};
use crate::detach::{Watcher, watched};
use crate::fields::{Fields, fields};
use crate::{key, settings};

#[pyfunction]
pub fn fsck<'py>(
    path: Argument<'_, 'py>,
    repair: Argument<'_, 'py>,
    options: &Bound<'py, PyDict>,
    watcher: Watcher<'_, '_>,
) -> Fields<'py> {
    let (py, path) = (path.py(), argument::path("path", path)?);
    let (repair, options) = (argument::flag("repair", repair)?, settings::options(options)?);
    let report = watched(py, watcher, |progress| {
        if repair { options.repair(path, progress) } else { options.fsck(path, progress) }
    })?;
    report_fields(py, &report)
}

pub fn report_fields<'py>(py: Python<'py>, report: &Report) -> Fields<'py> {
    let findings = report.findings.iter().map(|finding| finding_fields(py, finding));
    fields!(py, {
        ok: report.is_ok(),
        findings: findings.collect::<PyResult<Vec<_>>>()?,
        files: report.files,
        bytes: report.bytes,
        repair: report.repair.as_ref().map(|repair| repair_fields(py, repair)).transpose()?,
    })
}

fn finding_fields<'py>(py: Python<'py>, finding: &Finding) -> Fields<'py> {
    let range = py.import("builtins")?.getattr("range")?;
    let pages = finding.pages.as_ref().map(|pages| range.call1((pages.start, pages.end)));
    fields!(py, {
        file: &finding.file,
        pages: pages.transpose()?,
        problem: &finding.problem,
        impact: finding.impact.name(),
        meaning: finding.impact.meaning(),
        advice: finding.impact.advice(),
    })
}

fn repair_fields<'py>(py: Python<'py>, repair: &Repair) -> Fields<'py> {
    fields!(py, {
        summary: repair.to_string(),
        lossless: repair.is_lossless(),
        records: repair.records,
        lost_keys: key::list(py, &repair.lost_keys)?,
        lost_unnamed: repair.lost_unnamed,
        lost_metadata: key::list(py, &repair.lost_metadata)?,
        lost_commits: repair.lost_commits,
        revived: repair.revived,
        ambiguous_keys: key::list(py, &repair.ambiguous_keys)?,
        lost_calibration: repair.lost_calibration,
        unverified: repair.unverified,
        rebuilt_manifest: repair.rebuilt_manifest,
        unknown: &repair.unknown,
        set_aside: &repair.set_aside,
    })
}
