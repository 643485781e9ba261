//! Checking and repairing a store.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use crate::options::{Options, or_default};
use crate::pointers::{self, making, or_null};
use crate::progress::{Progress, or_unwatched};
use crate::status::{Status, c_string};

/// The outcome of checking a store.
pub struct Report {
    report: kithdb::Report,
    summary: CString,
    findings: Vec<CString>,
}

impl Report {
    fn of(report: kithdb::Report) -> Option<Self> {
        let findings =
            report.findings.iter().map(|it| c_string(&format!("{}: {it}", it.impact.name())));
        Some(Self { summary: c_string(&report.to_string()), findings: findings.collect(), report })
    }
}

/// Checks every byte of a store, also one that is open, and changes nothing. Damage is in the report;
/// a failure means that the check could not be made.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_fsck(
    path: *const c_char,
    options: Option<&Options>,
    progress: Option<&Progress>,
    out: Option<&mut MaybeUninit<*mut Report>>,
) -> Status {
    making(out, || {
        // SAFETY: the header's rules.
        let path = unsafe { pointers::path(path) }?;
        or_default(options).fsck(path, &or_unwatched(progress)).map(Report::of)
    })
}

/// Checks a store that no writer has open, and mends it. It saves every record that can be saved.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_repair(
    path: *const c_char,
    options: Option<&Options>,
    progress: Option<&Progress>,
    out: Option<&mut MaybeUninit<*mut Report>>,
) -> Status {
    making(out, || {
        // SAFETY: the header's rules.
        let path = unsafe { pointers::path(path) }?;
        or_default(options).repair(path, &or_unwatched(progress)).map(Report::of)
    })
}

/// Whether the store is sound now: no damage was found, or it has been repaired.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_report_is_ok(report: Option<&Report>) -> bool {
    report.is_some_and(|it| it.report.is_ok())
}

/// Whether it is sound, and no repair has lost anything.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_report_is_lossless(report: Option<&Report>) -> bool {
    report.is_some_and(|it| it.report.is_lossless())
}

/// The verdict in a line, which begins with the loss if there is one. It lasts as long as the report.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_report_summary(report: Option<&Report>) -> *const c_char {
    or_null(report.map(|it| &it.summary))
}

/// One problem or note, counted from 0, or NULL beyond the last. It lasts as long as the report.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_report_finding(report: Option<&Report>, number: usize) -> *const c_char {
    or_null(report.and_then(|it| it.findings.get(number)))
}

/// Frees the report.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_report_free(report: Option<Box<Report>>) {
    drop(report);
}
