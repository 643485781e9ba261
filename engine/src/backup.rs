//! A consistent, verified copy of a store that may be in use.

use kithdb_formats::manifest::{LogEntry, Manifest};
use kithdb_formats::wal::HEADER_BYTES;
use kithdb_recovery::wal::{Scan, Step};
use kithdb_recovery::{Capture, Captured, Directory, IoContext, Ledger, Location};

use crate::write::ensure_space;
use crate::{Error, Options, Progress, Report, Result, fsck};

pub(crate) fn run(
    from: &Directory,
    to: &Location,
    options: &Options,
    progress: &Progress,
) -> Result<Report> {
    let Capture { mut manifest, files } = Capture::take(from)?;
    from.check_not_foreign(&manifest)?;
    let mut sources = Vec::new();
    for (name, file) in files {
        let file = file?;
        let mut len = file.size;
        if let Some(log) = manifest.logs.iter_mut().find(|log| log.open && log.name() == name) {
            len = committed_bytes(log, &file)?;
            (log.durable_bytes, log.open) = (len, false);
        }
        sources.push((name, file, len));
    }

    // The manifest comes last, so a backup that was interrupted never passes for a store.
    let mut ledger = Ledger::claim(to, manifest.store, manifest.schema)?;
    let (mut staging, to) = (ledger.staging(), ledger.directory());
    let total = sources.iter().map(|(_, _, len)| len).sum();
    ensure_space(to, total)?;
    progress.begin("Copying files", total as usize)?;
    for (name, file, len) in &sources {
        staging.copy(*name, file, *len, |bytes| Ok::<_, Error>(progress.advance(bytes)?))?;
    }
    let report = verify(from, to, &manifest, options, progress)?;
    ledger.publish(manifest, staging)?;
    ledger.remove_leftovers()?;
    Ok(report)
}

/// Where the last whole commit of a log ends.
fn committed_bytes(log: &LogEntry, file: &Captured) -> Result<u64> {
    let start = HEADER_BYTES as u64;
    let bytes = file.file.read_from(start).cannot("read", &file.path)?;
    let mut scan = Scan::new(*log, &file.path, &bytes, start, log.first_sequence);
    while let Step::Commit(_) = scan.step()? {}
    Ok(scan.offset())
}

/// Checks the copy. Damage in it is most likely damage in the original, so that is the file named.
fn verify(
    from: &Directory,
    to: &Directory,
    manifest: &Manifest,
    options: &Options,
    progress: &Progress,
) -> Result<Report> {
    let report = fsck::check_capture(to, &Capture::of(to, manifest.clone()), options, progress)?;
    match report.findings.iter().find(|finding| finding.impact.is_damage()) {
        None => Ok(report),
        Some(finding) => Err(Error::Corrupt {
            file: from.path().join(&finding.file),
            offset: finding.offset().unwrap_or_default(),
            problem: format!("{} (found in the copy, so no backup was made)", finding.problem),
        }),
    }
}
