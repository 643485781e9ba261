//! Working out a manifest from the files in a folder, when its own is lost, foreign or out of date.
//!
//! The result names records, deletion files, logs and queries, and no derived file. Repair then goes on
//! as for any store that has lost those.

mod schema;

use std::collections::BTreeSet;

use kithdb_formats::label::Label;
use kithdb_formats::manifest::{DeletedEntry, FileEntry, LogEntry, Manifest, SegmentEntry};
use kithdb_formats::page::Trailer;
use kithdb_formats::records::Outline;
use kithdb_formats::wal::{HEADER_BYTES, parse_header};
use kithdb_formats::{FileKind, FileName, RowSet, StoreId};
use kithdb_indexes::codes::Codes;
use kithdb_recovery::Error::Format as Missing;
use kithdb_recovery::{Capture, Captured, Directory, IoContext};

use crate::write::first_indexes;
use crate::{Error, Options, Result};

/// What the files say.
pub(super) struct Survey {
    pub manifest: Manifest,
    /// What they do not say, in sentences for the user.
    pub unknown: Vec<String>,
    /// The rows marked in deletion files whose segment cannot be told.
    pub unplaced_deletions: usize,
    /// The rows, at most, of segments that have left only derived files.
    pub lost_rows: usize,
    /// The files that must be kept under another name: they are not understood, or perhaps wrongly.
    pub doubtful: Vec<FileName>,
    /// The files of the store that the manifest does not name.
    pub unused: Vec<FileName>,
}

/// A page file whose trailer can be read.
struct Found {
    entry: FileEntry,
    captured: Captured,
    label: Option<Label>,
    trailer: Trailer,
}

/// A log whose header can be read.
struct FoundLog {
    entry: LogEntry,
    store: StoreId,
    captured: Captured,
}

/// The files of a folder, oldest first.
#[derive(Default)]
struct Inventory {
    page_files: Vec<Found>,
    logs: Vec<FoundLog>,
}

/// Whether the manifest of `capture` is older than the folder: files that it names are gone, and later ones are there.
pub(super) fn is_out_of_date(
    directory: &Directory,
    Capture { manifest, files }: &Capture,
) -> Result<bool> {
    if !files.iter().any(|(name, file)| !name.kind.is_derived() && matches!(file, Err(Missing(_))))
    {
        return Ok(false);
    }
    for name in
        directory.files_with_rows()?.into_iter().filter(|name| name.number >= manifest.next_file)
    {
        // A records file that a crash has left unfinished says nothing against the manifest.
        let is_finished = name.kind == FileKind::Wal
            || directory.capture(name).is_ok_and(|file| file.describe(name).is_some());
        if is_finished
            && directory
                .origin(name)?
                .is_some_and(|origin| name.belongs_to(&manifest.store, &origin))
        {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Survey {
    /// `None` if no records or commits can be found. `older` is a manifest of this very store.
    pub fn take(
        directory: &Directory,
        older: Option<&Manifest>,
        options: &Options,
    ) -> Result<Option<Self>> {
        let foreign = if older.is_some() { None } else { directory.read_manifest().ok() };
        let is_excluded = |name: FileName, origin: &StoreId| match (older, &foreign) {
            (Some(older), _) => {
                !name.belongs_to(&older.store, origin) && !older.files().any(|it| it == name)
            }
            (None, foreign) => foreign.as_ref().is_some_and(|foreign| foreign.store == *origin),
        };
        let mut files = Inventory::take(directory, is_excluded)?;
        let Some(store) = older.map(|older| older.store).or_else(|| files.likeliest_store()) else {
            return Ok(None);
        };
        files.keep_those_of(&store);

        let mut unknown = vec![
            "Whether a whole file is missing, or one is left of a write that never finished: check the number of records.".to_owned(),
        ];
        let Some((schema, doubts)) = schema::find(&files, older, foreign.as_ref(), options)? else {
            return Ok(None);
        };
        let indexes = match (older, files.newest_label()) {
            (_, Some(Label::Records { is_hosted: true, .. })) => {
                let problem = "it is the index of a host's collection; remove the folder, and attaching will rebuild it";
                return Err(Error::io("repair", directory.path(), std::io::Error::other(problem)));
            }
            (_, Some(Label::Records { indexes, .. })) if !indexes.is_empty() => {
                unknown.push(
                    "Whether indexes were added or dropped after the newest segment was written."
                        .to_owned(),
                );
                indexes.clone()
            }
            (Some(older), _) => older.indexes.clone(),
            _ => {
                unknown.push(format!(
                    "Which indexes the store had. It has one now, of kind {}.",
                    options.index
                ));
                first_indexes(options)
            }
        };

        let properties = older.and_then(|older| older.properties.clone());
        unknown.push(match properties {
            Some(_) => {
                "Whether the properties were changed after the manifest that was found.".to_owned()
            }
            None => "Whether the store had properties. It has none now.".to_owned(),
        });

        let segments = files.of_kind(FileKind::Records).filter_map(|it| {
            Outline::of(&it.trailer)
                .filter(|outline| outline.fits(&schema))
                .map(|outline| SegmentEntry::bare(it.entry, outline.rows))
        });
        let logs = files.chain_of_logs();
        let manifest = Manifest {
            // Every manifest took a file number, so no earlier one had this generation.
            generation: directory.numbered_files()?.last().map_or(0, |name| name.number),
            sealed_sequence: logs.first().map_or(0, |log| log.first_sequence - 1),
            segments: segments.collect(),
            logs,
            queries: files
                .of_kind(FileKind::Queries)
                .rfind(|it| it.entry.origin == store)
                .map(|it| it.entry),
            properties,
            ..Manifest::new(store, schema, indexes)
        };
        // If the schema is a guess, the commits may have been misread.
        let doubtful =
            manifest.logs.iter().filter(|_| !doubts.is_empty()).map(LogEntry::name).collect();
        unknown.extend(doubts);
        let mut survey = Self {
            manifest,
            unknown,
            unplaced_deletions: 0,
            lost_rows: 0,
            doubtful,
            unused: Vec::new(),
        };
        survey.place_deletions(&files)?;
        survey.account_for_the_rest(directory, &files)?;
        Ok(Some(survey))
    }

    /// Gives each segment its newest deletion file. One of release 0.1 has no label, and goes to the one
    /// segment that it can be of. A wrong guess would delete records, so none is made.
    fn place_deletions(&mut self, files: &Inventory) -> Result<()> {
        let store = self.manifest.store;
        for found in files.of_kind(FileKind::Deleted).filter(|it| it.entry.origin == store) {
            let Some(file) = found.captured.examine(&found.entry, &[], usize::MAX)?.file else {
                continue;
            };
            let fitting = self.manifest.segments.iter_mut().filter_map(|segment| {
                let number = segment.records().name.number;
                let may_be = match found.label {
                    Some(Label::Deleted { records }) => records == number,
                    _ => number < found.entry.name.number,
                };
                RowSet::count_in(&file, segment.rows).filter(|_| may_be).map(|rows| (segment, rows))
            });
            match &mut fitting.collect::<Vec<_>>()[..] {
                [] => {}
                [(segment, rows)] => {
                    segment.deleted = Some(DeletedEntry { rows: *rows, file: found.entry })
                }
                [(_, rows), ..] => self.unplaced_deletions += *rows as usize,
            }
        }
        Ok(())
    }

    fn account_for_the_rest(&mut self, directory: &Directory, files: &Inventory) -> Result<()> {
        let records = self.manifest.segments.iter().map(|segment| segment.records().origin);
        let origins: BTreeSet<StoreId> = records.chain([self.manifest.store]).collect();
        let named: BTreeSet<FileName> = self.manifest.files().collect();
        for name in directory.numbered_files()?.into_iter().filter(|name| !named.contains(name)) {
            let origin = directory.origin(name)?;
            if origin.is_some_and(|origin| !origins.contains(&origin)) {
                self.unknown.extend((!name.kind.is_derived()).then(|| {
                    format!("Why {name} is here, which another store wrote. It is left alone.")
                }));
                continue;
            }
            self.unused.push(name);
            if name.kind != FileKind::NextManifest && !(name.kind.is_derived() && origin.is_some())
            {
                self.doubtful.push(name);
                self.unknown.push(format!("What {name} holds, or whose it is. It is set aside."));
            }
        }
        // Codes that outnumber the records are those of a segment whose records are gone or unreadable.
        let codes = files.of_kind(FileKind::Codes).filter(|it| origins.contains(&it.entry.origin));
        let coded: u64 = codes.filter_map(|it| Codes::rows_in(&it.trailer)).sum();
        let kept: u64 = self.manifest.segments.iter().map(|segment| u64::from(segment.rows)).sum();
        self.lost_rows = coded.saturating_sub(kept) as usize;
        if origins.len() > 1 {
            self.unknown.push(format!(
                "Whether the segments of {} stores had been merged into this one. All are kept.",
                origins.len()
            ));
        }
        Ok(())
    }
}

impl Inventory {
    fn take(
        directory: &Directory,
        is_excluded: impl Fn(FileName, &StoreId) -> bool,
    ) -> Result<Self> {
        let mut files = Self::default();
        for name in directory.numbered_files()? {
            let captured = directory.capture(name)?;
            match name.kind {
                FileKind::Wal => {
                    let header =
                        captured.file.read_head::<HEADER_BYTES>().cannot("read", &captured.path)?;
                    let Some((store, salt, first_sequence)) =
                        header.and_then(|it| parse_header(&it))
                    else {
                        continue;
                    };
                    // As if it had been closed, so that a torn end counts as a loss: it may be one.
                    let entry = LogEntry {
                        number: name.number,
                        salt,
                        first_sequence,
                        durable_bytes: captured.size,
                        open: false,
                    };
                    if (1..FileName::NUMBER_LIMIT).contains(&first_sequence)
                        && !is_excluded(name, &store)
                    {
                        files.logs.push(FoundLog { entry, store, captured });
                    }
                }
                FileKind::Records | FileKind::Codes | FileKind::Deleted | FileKind::Queries => {
                    let Some((entry, trailer, label)) = captured.describe(name) else { continue };
                    if !is_excluded(name, &entry.origin) {
                        files.page_files.push(Found { entry, captured, label, trailer });
                    }
                }
                FileKind::Index | FileKind::Curve | FileKind::Columns | FileKind::NextManifest => {}
            }
        }
        Ok(files)
    }

    /// The store that the folder is of, if several have written to it. One that has left more than
    /// segments comes first, since only segments are ever adopted; then the one with the most bytes.
    fn likeliest_store(&self) -> Option<StoreId> {
        let page_files =
            self.page_files.iter().map(|it| (it.entry.origin, it.entry.name, it.captured.size));
        let logs = self.logs.iter().map(|log| (log.store, log.entry.name(), log.captured.size));
        let files: Vec<_> = page_files.chain(logs).collect();
        files.iter().map(|&(origin, ..)| origin).max_by_key(|store| {
            let own = files.iter().filter(|(origin, name, _)| name.belongs_to(store, origin));
            let is_never_adopted = |kind| !matches!(kind, FileKind::Records | FileKind::Codes);
            (
                own.clone().any(|(_, name, _)| is_never_adopted(name.kind)),
                own.map(|(.., size)| size).sum::<u64>(),
            )
        })
    }

    /// Leaves out the files of other stores, but for the segments that `store` may have adopted. Those
    /// count as the oldest, so that its own decide the schema.
    fn keep_those_of(&mut self, store: &StoreId) {
        self.logs.retain(|log| log.store == *store);
        // Release 0.1, which wrote no labels, adopted under any number.
        self.page_files.retain(|Found { entry, label, .. }| {
            entry.origin == *store
                || entry.name.number >= FileName::ADOPTION_PERIOD
                || label.is_none()
        });
        self.page_files.sort_by_key(|file| file.entry.origin == *store);
    }

    fn of_kind(&self, kind: FileKind) -> impl DoubleEndedIterator<Item = &Found> {
        self.page_files.iter().filter(move |file| file.entry.name.kind == kind)
    }

    fn newest_label(&self) -> Option<&Label> {
        self.of_kind(FileKind::Records).rev().find_map(|file| file.label.as_ref())
    }

    /// The logs in the order of their commits. A recovery that was interrupted leaves a copy, whole or not,
    /// which begins where the first does. The originals have all that it has.
    fn chain_of_logs(&self) -> Vec<LogEntry> {
        let mut logs: Vec<LogEntry> = self.logs.iter().map(|log| log.entry).collect();
        logs.sort_by_key(|log| (log.first_sequence, log.number));
        logs.dedup_by_key(|log| log.first_sequence);
        logs
    }
}
