//! What fsck found, and what a repair did about it.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;

use kithdb_formats::page::PAGE_SIZE;

use crate::Key;

/// The outcome of checking a store.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// Every problem and note, by file. After a repair these are what it set out to mend.
    pub findings: Vec<Finding>,
    /// The files that were checked.
    pub files: usize,
    /// Their size.
    pub bytes: u64,
    /// What was done about the damage, if a repair was asked for and made.
    pub repair: Option<Repair>,
}

impl Report {
    /// Whether the store is sound now: no damage was found, or it has been repaired.
    pub fn is_ok(&self) -> bool {
        self.repair.is_some() || !self.found_damage()
    }

    /// Whether any finding is more than a note.
    pub fn found_damage(&self) -> bool {
        self.findings.iter().any(|finding| finding.impact.is_damage())
    }
}

/// One problem, or one note.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// The file's name within the store.
    pub file: String,
    /// The 4 KiB pages concerned, counted from 0, unless it is the whole file.
    pub pages: Option<Range<u64>>,
    /// What is wrong.
    pub problem: String,
    /// What it means for the records.
    pub impact: Impact,
}

impl Finding {
    pub(crate) fn offset(&self) -> Option<u64> {
        self.pages.as_ref().map(|pages| pages.start * PAGE_SIZE as u64)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        match &self.pages {
            Some(pages) if pages.end > pages.start + 1 => {
                write!(f, ", pages {} to {}", pages.start, pages.end - 1)?
            }
            Some(pages) => write!(f, ", page {}", pages.start)?,
            None => {}
        }
        write!(f, ": {}", self.problem)
    }
}

/// What a finding means for the records, from harmless to grave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Impact {
    /// What a crash or a live writer normally leaves.
    Note,
    /// A spare copy or a derived file is damaged.
    Rebuildable,
    /// The queries that the store was calibrated on are damaged.
    CalibrationLoss,
    /// It is not known which rows are deleted, or which version of a record is the latest.
    MayRevive,
    /// Vectors, keys, metadata or commits are damaged.
    DataLoss,
    /// Both copies of the manifest are lost.
    Unrepairable,
}

impl Impact {
    /// Whether this is more than a note.
    pub fn is_damage(self) -> bool {
        self != Self::Note
    }

    /// A name for programs, such as `data_loss`.
    pub fn name(self) -> &'static str {
        self.words()[0]
    }

    /// What it means for the user's data, in a sentence.
    pub fn meaning(self) -> &'static str {
        self.words()[1]
    }

    /// What to do next, in a sentence.
    pub fn advice(self) -> &'static str {
        self.words()[2]
    }

    fn words(self) -> [&'static str; 3] {
        match self {
            Self::Note => ["note", "No record is affected.", "Nothing; the writer tidies this up."],
            Self::Rebuildable => [
                "rebuildable",
                "No record is lost, but searches may fail.",
                "Run `kithdb fsck --repair`, which rebuilds it with no loss.",
            ],
            Self::CalibrationLoss => [
                "calibration_loss",
                "No record is lost, but new segments cannot be measured on your queries.",
                "Run `kithdb fsck --repair`, then `kithdb recall --calibrate` again.",
            ],
            Self::MayRevive => [
                "may_revive",
                "No record is lost, but deleted records or old versions may come back.",
                "Restore a backup, or run `kithdb fsck --repair`, which says what came back.",
            ],
            Self::DataLoss => [
                "data_loss",
                "The records stored there cannot be read.",
                "Restore a backup, or run `kithdb fsck --repair` to save the rest and list the loss.",
            ],
            Self::Unrepairable => [
                "unrepairable",
                "The store cannot be opened.",
                "Restore a backup. The other files have been left as they are.",
            ],
        }
    }
}

/// What a repair changed. [`is_lossless`](Self::is_lossless) says whether anything was lost.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Repair {
    /// The records that the store holds now.
    pub records: usize,
    /// The records that are gone, because their vectors were damaged.
    pub lost_keys: Vec<Key>,
    /// How many more are gone, at most, whose keys were damaged too.
    pub lost_unnamed: usize,
    /// The records that were saved without their metadata.
    pub lost_metadata: Vec<Key>,
    /// How many commits, at least, could not be read from the log. What they put is missing, and
    /// what they deleted or replaced may be back.
    pub lost_commits: u64,
    /// How many deleted records or old versions may be back, because a deletion file was lost.
    pub revived: usize,
    /// The keys that had several live versions. The one in the newest file was kept.
    pub ambiguous_keys: Vec<Key>,
    /// Whether the calibration queries are gone, so that the store must be calibrated again.
    pub lost_calibration: bool,
    /// The damaged originals, which are kept in the store's folder until you remove them.
    pub set_aside: Vec<PathBuf>,
}

impl Repair {
    /// Whether the store holds exactly what it held before the damage.
    pub fn is_lossless(&self) -> bool {
        *self
            == Self { records: self.records, set_aside: self.set_aside.clone(), ..Self::default() }
    }
}
