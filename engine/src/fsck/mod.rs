//! fsck: checking every byte of a store and what the bytes mean, and repairing it.
//!
//! Nothing is mapped until it has been checked, so a bad sector is a finding and not a signal.

mod findings;
mod logs;
mod repair;
mod report;
mod segment;
mod stream;
mod survey;
mod vectors;

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::path::Path;
use std::sync::Arc;

use kithdb_formats::manifest::Copies;
use kithdb_formats::page::PAGE_SIZE;
use kithdb_formats::{Key, MANIFEST_FILE};
use kithdb_recovery::{Capture, Directory, Ledger};

use self::findings::Findings;
pub use self::report::{Finding, Impact, Repair, Report};
use self::segment::{Remains, SegmentCheck};
use self::survey::Survey;
use crate::error::quoted;
use crate::segment::Queries;
use crate::{Error, Options, Progress, Result, state};

/// Files are read into memory up to about this much in all, and mapped beyond it.
const MOST_MEMORY: usize = 512 << 20;

const FOREIGN: &str = "the manifest is of another store than the files beside it";
const OUT_OF_DATE: &str = "the manifest is older than the files beside it";

/// Checks the store at `path`, changing nothing. [`Options::fsck`] offers more choices, and
/// [`Options::repair`] mends what it finds.
pub fn fsck(path: impl AsRef<Path>) -> Result<Report> {
    Options::new().fsck(path, &Progress::new())
}

pub(crate) fn check_folder(
    directory: &Directory,
    options: &Options,
    progress: &Progress,
) -> Result<Report> {
    let mut findings = Findings::default();
    let problem = match Capture::take(directory).map_err(Error::from) {
        Err(Error::Corrupt { problem, .. }) => problem,
        Err(error) => return Err(error),
        Ok(capture) if directory.is_foreign(&capture.manifest)? => FOREIGN.to_owned(),
        Ok(capture) if survey::is_out_of_date(directory, &capture)? => OUT_OF_DATE.to_owned(),
        Ok(capture) => {
            check_surroundings(directory, &capture, &mut findings)?;
            return Ok(
                Diagnosis::make(directory, &capture, findings, options, progress)?.report(&capture)
            );
        }
    };
    let is_repairable = !directory.files_with_rows()?.is_empty();
    findings.add(
        MANIFEST_FILE,
        Some(0),
        problem,
        if is_repairable { Impact::ManifestLoss } else { Impact::Unrepairable },
    );
    Ok(Report { findings: findings.to_vec(), ..Report::default() })
}

/// Checks the files of `capture`, and not the manifest's own.
pub(crate) fn check_capture(
    directory: &Directory,
    capture: &Capture,
    options: &Options,
    progress: &Progress,
) -> Result<Report> {
    Ok(Diagnosis::make(directory, capture, Findings::default(), options, progress)?.report(capture))
}

pub(crate) fn repair_folder(
    directory: &Arc<Directory>,
    options: &Options,
    progress: &Progress,
) -> Result<Report> {
    let (lock, manifest) = Ledger::seize(directory)?;
    let (mut findings, mut survey) = (Findings::default(), None);
    let capture = match manifest.map(|manifest| Capture::of(directory, manifest)) {
        Some(capture) if !survey::is_out_of_date(directory, &capture)? => {
            check_surroundings(directory, &capture, &mut findings)?;
            capture
        }
        older => {
            let mut report = check_folder(directory, options, progress)?;
            let older = older.map(|capture| capture.manifest);
            let Some(taken) = Survey::take(directory, older.as_ref(), options)? else {
                report
                    .findings
                    .iter_mut()
                    .for_each(|finding| finding.impact = Impact::Unrepairable);
                return Ok(report);
            };
            report.findings.into_iter().for_each(|finding| findings.push(finding));
            Capture::of(directory, survey.insert(taken).manifest.clone())
        }
    };
    let mut ledger = Ledger::hold(lock, capture.manifest.clone())?;
    let diagnosis = Diagnosis::make(directory, &capture, findings, options, progress)?;
    let mut report = diagnosis.report(&capture);
    let is_repairable =
        report.findings.iter().all(|finding| finding.impact != Impact::Unrepairable);
    if report.found_damage() && is_repairable {
        let repair = repair::run(&mut ledger, &capture, diagnosis, survey, options, progress)?;
        if !repair.is_lossless() {
            tracing::warn!(store = %directory.path().display(), "{repair}");
        }
        report.repair = Some(repair);
    }
    Ok(report)
}

/// Checks both copies of the manifest, and looks for files that it does not name.
fn check_surroundings(
    directory: &Directory,
    capture: &Capture,
    findings: &mut Findings,
) -> Result<()> {
    // A writer may have replaced the manifest by now. The new one must be sound as well.
    let bytes = directory.manifest_bytes()?;
    let expected = Copies::decode(&bytes, &directory.manifest_path()).first_intact()?.encode();
    if bytes != expected {
        let same = bytes.iter().zip(&expected).take_while(|(a, b)| a == b).count();
        let problem = "one of the two copies is damaged";
        findings.add(MANIFEST_FILE, Some((same / PAGE_SIZE) as u64), problem, Impact::Rebuildable);
    }
    for name in
        directory.numbered_files()?.into_iter().filter(|name| !capture.files.contains_key(name))
    {
        let what = match directory.is_anothers(name, &capture.manifest.store) {
            Ok(true) => "a file of another store, which is left alone; move it away",
            _ => "unfinished or replaced work, which the store does not use",
        };
        findings.add(name, None, what, Impact::Note);
    }
    Ok(())
}

/// The findings, with what a repair needs to know of them.
struct Diagnosis {
    findings: Findings,
    /// One for each segment of the manifest.
    segments: Vec<Remains>,
    /// The keys that are live in more than one row.
    ambiguous: BTreeSet<Key>,
    logs: logs::Salvage,
    /// The calibration queries, if there are any and they can be read.
    queries: Option<Vec<f32>>,
}

impl Diagnosis {
    fn make(
        directory: &Directory,
        capture: &Capture,
        mut findings: Findings,
        options: &Options,
        progress: &Progress,
    ) -> Result<Self> {
        let manifest = &capture.manifest;
        // The records files of all segments are held together, and one segment's other files.
        let files = manifest.segments.len() + manifest.indexes.len() + 2;
        findings.memory = (options.memory / 2).min(MOST_MEMORY) / files;
        let indexes = findings
            .absorb(state::index_list(directory, manifest), Impact::Unrepairable)?
            .unwrap_or_default();
        findings.absorb(state::properties(directory, manifest), Impact::Unrepairable)?;
        progress.begin("Checking", size(capture) as usize)?;
        options.in_pool(|| {
            let segments = manifest.segments.iter().map(|entry| {
                SegmentCheck {
                    capture,
                    indexes: &indexes,
                    entry,
                    findings: &mut findings,
                    progress,
                }
                .run()
            });
            let segments: Vec<Remains> = segments.collect::<Result<_>>()?;
            let ambiguous = check_unique_keys(capture, &segments, &mut findings);
            let logs = logs::check(capture, &mut findings)?;
            let queries = check_queries(capture, &mut findings)?;
            Ok(Self { findings, segments, ambiguous, logs, queries })
        })
    }

    fn report(&self, capture: &Capture) -> Report {
        Report {
            findings: self.findings.to_vec(),
            files: capture.files.len() + 1,
            bytes: size(capture),
            repair: None,
        }
    }
}

fn check_queries(capture: &Capture, findings: &mut Findings) -> Result<Option<Vec<f32>>> {
    let Some(entry) = capture.manifest.queries else { return Ok(None) };
    let Some(file) = findings.examine(capture, &entry, &[], |_| Impact::CalibrationLoss)? else {
        return Ok(None);
    };
    let queries = Queries::open(&file, entry, capture.manifest.schema);
    findings.absorb(queries.and_then(|queries| queries.to_vec()), Impact::CalibrationLoss)
}

fn check_unique_keys(
    capture: &Capture,
    segments: &[Remains],
    findings: &mut Findings,
) -> BTreeSet<Key> {
    let mut runs: Vec<_> = segments.iter().map(Remains::live_keys).collect();
    let mut next_of = |at: usize| runs[at].next().map(|key| Reverse((key, at)));
    let mut heads: BinaryHeap<_> = (0..segments.len()).filter_map(&mut next_of).collect();
    let (mut repeats, mut previous) = (BTreeSet::new(), None);
    while let Some(Reverse((key, at))) = heads.pop() {
        heads.extend(next_of(at));
        if let Some((_, earlier)) = previous.replace((key, at)).filter(|&(same, _)| same == key) {
            let [first, second] =
                [earlier, at].map(|at| capture.manifest.segments[at].records().name);
            let problem = format!("key {} is live here and in {first}", quoted(&key.into()));
            findings.add(second, None, problem, Impact::MayRevive);
            repeats.insert(key.into());
        }
    }
    repeats
}

fn size(capture: &Capture) -> u64 {
    capture.files.values().flatten().map(|file| file.size).sum()
}
