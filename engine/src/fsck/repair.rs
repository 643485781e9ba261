//! Repair: a new state from what the check found intact, published in one step.
//!
//! A segment whose records file is sound keeps it, and has its derived files rebuilt if need be. A
//! damaged records file is copied row by row. The readable commits of the logs are then applied and
//! sealed, so the repaired store has no log.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use kithdb_formats::batch::Change;
use kithdb_formats::manifest::{Manifest, SegmentEntry};
use kithdb_formats::records::Row;
use kithdb_formats::{Key, MANIFEST_FILE, RowSet};
use kithdb_recovery::{Capture, Ledger};

use super::findings::Findings;
use super::segment::{Readable, Remains};
use super::stream::{Run, runs};
use super::survey::Survey;
use super::{Diagnosis, Repair};
use crate::segment::{Builder, Queries, Written};
use crate::state::{Part, SegmentView, State, Tail};
use crate::write::manifest_of;
use crate::{Metadata, Options, Progress, Result, validate};

/// With a `survey`, the manifest of `capture` is the one that was worked out from the files.
pub(super) fn run(
    ledger: &mut Ledger,
    capture: &Capture,
    diagnosis: Diagnosis,
    survey: Option<Survey>,
    options: &Options,
    progress: &Progress,
) -> Result<Repair> {
    let Diagnosis { findings, segments, ambiguous, logs, queries } = diagnosis;
    let (manifest, mut staging) = (&capture.manifest, ledger.staging());
    let empty =
        Manifest { segments: Vec::new(), logs: Vec::new(), queries: None, ..manifest.clone() };
    let lost_calibration = manifest.queries.is_some() && queries.is_none();
    let queries = queries.map(|vectors| Queries::write(&mut staging, manifest.schema, &vectors));
    let queries = queries.transpose()?.map(Arc::new);
    let blank = State { queries, ..State::load(ledger.directory(), &empty, &[])? };
    let mut mender = Mender {
        builder: Builder::new(blank.blueprint(), options, &mut staging, progress),
        findings: &findings,
        state: blank.clone(),
        certain_segments: 0,
        repair: Repair { lost_commits: logs.lost_commits, lost_calibration, ..Repair::default() },
    };

    // Where a key is live twice the first version stays: one that is known to be live, and the newest.
    let mut segments: Vec<_> = manifest.segments.iter().zip(&segments).collect();
    segments
        .sort_by_key(|(entry, remains)| (remains.deleted.is_none(), Reverse(entry.records().name)));
    for (entry, remains) in segments {
        mender.mend(entry, remains, &ambiguous)?;
    }
    mender.repair.ambiguous_keys.extend(ambiguous);
    mender.state.sealed_sequence = logs.last_sequence();
    mender.replay(logs.commits)?;
    let Mender { mut state, mut repair, .. } = mender;
    state.sort_segments();
    repair.records = state.len();

    // Our own derived files are not worth keeping: they are damaged copies of what we have.
    let (mut kept, mut unused) = (Vec::new(), Vec::new());
    for (name, origin) in manifest.origins().filter(|(name, _)| findings.is_damaged(name)) {
        let is_anothers =
            ledger.directory().origin(name).is_ok_and(|found| found.is_some_and(|it| it != origin));
        kept.extend((is_anothers || !name.kind.is_derived()).then_some(name));
    }
    if let Some(survey) = survey {
        (repair.rebuilt_manifest, repair.unknown, unused) = (true, survey.unknown, survey.unused);
        repair.revived += survey.unplaced_deletions;
        repair.lost_unnamed += survey.lost_rows;
        kept.extend(survey.doubtful);
    }
    let kept = BTreeSet::from_iter(kept).into_iter().map(|name| name.to_string());
    for name in kept.chain(findings.is_damaged(MANIFEST_FILE).then(|| MANIFEST_FILE.to_owned())) {
        repair.set_aside.extend(ledger.set_aside(&name)?);
    }
    // Against an empty manifest, every deletion file is written anew.
    ledger.publish(manifest_of(&state, &empty, &mut staging)?, staging)?.extend(unused);
    Ok(repair)
}

struct Mender<'a> {
    builder: Builder<'a>,
    findings: &'a Findings,
    state: State,
    /// The state's first segments, whose deletion marks were intact.
    certain_segments: usize,
    repair: Repair,
}

impl Mender<'_> {
    /// Adds to the state what can be saved of one segment.
    fn mend(
        &mut self,
        entry: &SegmentEntry,
        remains: &Remains,
        ambiguous: &BTreeSet<Key>,
    ) -> Result<()> {
        let files = SegmentEntry { deleted: None, ..entry.clone() };
        let views = match &remains.deleted {
            Some(deleted) if !self.findings.is_damaged(entry.records().name) => {
                // One component is built from another, so damage to any casts doubt on all.
                let is_damaged = files.files().any(|file| self.findings.is_damaged(file.name));
                let bare = || SegmentEntry::bare(*entry.records(), entry.rows);
                let segment =
                    self.builder.complete(if is_damaged { bare() } else { files }, None)?;
                vec![SegmentView { segment: Arc::new(segment), deleted: deleted.clone() }]
            }
            _ => self
                .salvage(entry, remains)?
                .into_iter()
                .map(|it| self.build(it))
                .collect::<Result<_>>()?,
        };
        for mut view in views {
            for key in ambiguous {
                if let Some((row, _)) = view.find(key)?.zip(self.state.look_up(key)?) {
                    view.deleted.insert(row);
                }
            }
            self.state.segments.push(view);
            self.certain_segments += usize::from(remains.deleted.is_some());
        }
        Ok(())
    }

    /// Copies the readable live rows of a segment to a new records file, and accounts for the rest.
    fn salvage(&mut self, entry: &SegmentEntry, remains: &Remains) -> Result<Vec<Written>> {
        let marked = entry.deleted.map_or(0, |deleted| deleted.rows) as usize;
        let Some(readable @ Readable { records, is_verified, .. }) = &remains.records else {
            self.repair.lost_unnamed += entry.rows as usize - marked;
            return Ok(Vec::new());
        };
        let (schema, progress) = (self.state.schema, self.builder.progress);
        let vectors = readable.vectors(entry.records().name);
        // One file, so that of two rows with one key the later is seen to supersede the earlier.
        let mut drafts = self.builder.drafts().unlimited();
        let (mut run, mut vector, mut outdated) = (Run::default(), Vec::new(), 0);
        let deleted = remains.deleted.as_ref().unwrap_or(RowSet::empty());
        progress.begin("Saving records", entry.rows as usize)?;
        for rows in runs(&schema, entry.rows) {
            vectors.read(&rows, &mut run);
            progress.advance(rows.len())?;
            for row in rows.filter(|&row| !deleted.contains(row)) {
                let Ok(key) = records.key(row) else {
                    self.repair.lost_unnamed += 1;
                    continue;
                };
                if remains.deleted.is_none() && self.is_outdated(key.into())? {
                    outdated += 1;
                    continue;
                }
                let bytes = vectors.rows(&run, &(row..row + 1));
                bytes.inspect(|bytes| schema.decode_vector(bytes, &mut vector));
                if bytes.is_some() && validate::vector(&schema, &vector).is_ok() {
                    let metadata = Metadata::of_row(records, row).unwrap_or_else(|_| {
                        self.repair.lost_metadata.push(key.into());
                        None
                    });
                    let metadata = metadata.as_ref().map(|it| it.as_json().into());
                    drafts.push(self.builder.staging, &Row { key, vector: &vector, metadata })?;
                    self.repair.unverified += usize::from(!is_verified);
                } else {
                    self.repair.lost_keys.push(key.into());
                }
            }
        }
        let written = drafts.finish()?;
        if remains.deleted.is_none() {
            let superseded: usize = written.iter().map(|it| it.superseded.len() as usize).sum();
            self.repair.revived += marked.saturating_sub(outdated + superseded);
        }
        Ok(written)
    }

    /// Whether a row whose deletion mark is lost has given way to a version that we have kept.
    fn is_outdated(&mut self, key: Key) -> Result<bool> {
        let Some((part, _)) = self.state.look_up(&key)? else { return Ok(false) };
        // The version kept may itself come from a segment that lost its marks.
        if part >= self.certain_segments {
            self.repair.ambiguous_keys.push(key);
        }
        Ok(true)
    }

    fn build(&mut self, written: Written) -> Result<SegmentView> {
        let segment = Arc::new(self.builder.build(&written, None)?);
        Ok(SegmentView { segment, deleted: written.superseded })
    }

    /// Applies and seals the commits of the logs.
    fn replay(&mut self, commits: Vec<Vec<Change>>) -> Result<()> {
        // A damaged record that the log replaces or deletes is no loss.
        let touched: BTreeSet<&Key> = commits.iter().flatten().map(Change::key).collect();
        let Repair { lost_keys, lost_metadata, ambiguous_keys, .. } = &mut self.repair;
        for keys in [lost_keys, lost_metadata, ambiguous_keys] {
            keys.retain(|key| !touched.contains(key));
            keys.sort_unstable();
            keys.dedup();
        }
        commits.into_iter().try_for_each(|changes| self.state.apply(changes, 0))?;

        let tail =
            std::mem::replace(&mut self.state.tails[0], Tail::after(self.state.sealed_sequence));
        self.state
            .segments
            .extend(self.builder.segments_of(&[&tail])?.into_iter().map(SegmentView::of));
        Ok(())
    }
}
