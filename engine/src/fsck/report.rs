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
    /// What was done about the damage and what was lost, if a repair was asked for and made.
    pub repair: Option<Repair>,
    /// Every problem and note, by file. After a repair these are what it set out to mend.
    pub findings: Vec<Finding>,
    /// The files that were checked.
    pub files: usize,
    /// Their size.
    pub bytes: u64,
}

impl Report {
    /// Whether the store is sound now: no damage was found, or it has been repaired. A repair may
    /// have lost records; [`is_lossless`](Self::is_lossless) says.
    pub fn is_ok(&self) -> bool {
        self.repair.is_some() || !self.found_damage()
    }

    /// Whether the store is sound, and no repair has lost anything.
    pub fn is_lossless(&self) -> bool {
        self.is_ok() && self.repair.as_ref().is_none_or(Repair::is_lossless)
    }

    /// Whether any finding is more than a note.
    pub fn found_damage(&self) -> bool {
        self.findings.iter().any(|finding| finding.impact.is_damage())
    }
}

/// The verdict in a line, which begins with the loss if there is one.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.repair, self.findings.iter().max_by_key(|finding| finding.impact)) {
            (Some(repair), _) => repair.fmt(f),
            (None, Some(gravest)) if self.found_damage() => {
                write!(f, "The store is damaged. {}", gravest.impact.meaning())
            }
            (None, _) => f.write_str("The store is sound."),
        }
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
    /// Nothing is left from which the store could be repaired.
    Unrepairable,
    /// Both copies of the manifest are lost, or it is not that of the files beside it. A repair can work
    /// one out from those, but cannot know whether any is missing.
    ManifestLoss,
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
            Self::ManifestLoss => [
                "manifest_loss",
                "The store cannot be opened, as it is not known which files make it up.",
                "Restore a backup, or run `kithdb fsck --repair`, which rebuilds the manifest from the files and says what it cannot know.",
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
    /// How many records were saved from a file of release 0.1 whose checksums were cut off. They are
    /// valid, but not proven to be unchanged.
    pub unverified: usize,
    /// Whether the manifest was worked out from the other files.
    pub rebuilt_manifest: bool,
    /// What those could not tell, each in a sentence or two.
    pub unknown: Vec<String>,
    /// The records that the store holds now.
    pub records: usize,
    /// The damaged originals, which are kept in the store's folder until you remove them.
    pub set_aside: Vec<PathBuf>,
}

impl Repair {
    /// Whether the store is known to hold exactly what it held before the damage.
    pub fn is_lossless(&self) -> bool {
        *self
            == Self { records: self.records, set_aside: self.set_aside.clone(), ..Self::default() }
    }
}

/// The outcome in a line, the gravest first.
impl fmt::Display for Repair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |count: usize, noun: &str| {
            format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
        };
        let up_to = if self.lost_unnamed > 0 { "up to " } else { "" };
        let losses = [
            (self.lost_keys.len() + self.lost_unnamed, format!("Lost {up_to}"), "record", ""),
            (self.lost_commits as usize, "Lost at least ".to_owned(), "commit", ""),
            (self.lost_metadata.len(), "Lost the metadata of ".to_owned(), "record", ""),
            (self.revived, "May have brought back ".to_owned(), "deleted or replaced record", ""),
            (self.ambiguous_keys.len(), "Had to choose a version for ".to_owned(), "key", ""),
            (self.unverified, "Saved ".to_owned(), "record", " with no checksum"),
        ];
        for (number, before, noun, after) in losses.into_iter().filter(|loss| loss.0 > 0) {
            write!(f, "{before}{}{after}. ", count(number, noun))?;
        }
        if self.rebuilt_manifest {
            f.write_str("Rebuilt the manifest, and cannot know whether anything is missing. ")?;
        }
        if self.lost_calibration {
            f.write_str("Lost the calibration. ")?;
        }
        let verdict = if self.is_lossless() {
            "Repaired with no loss: the store"
        } else {
            "The repaired store"
        };
        write!(f, "{verdict} holds {}.", count(self.records, "record"))
    }
}
