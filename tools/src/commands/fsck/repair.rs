//! What a repair saved and lost.

use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use kithdb::{Key, Repair};
use serde::Serialize;

use crate::output::json::{self, JsonKey};
use crate::output::{count, grouped, printable, quoted};
use kithdb_files::internal::Draft;

/// The keys of each list that people are shown when a file has them all.
const SHOWN: usize = 10;

#[derive(Serialize)]
pub struct Repaired<'a> {
    records: usize,
    lossless: bool,
    lost_keys: Vec<JsonKey<'a>>,
    lost_unnamed: usize,
    lost_metadata: Vec<JsonKey<'a>>,
    lost_commits: u64,
    revived: usize,
    ambiguous_keys: Vec<JsonKey<'a>>,
    lost_calibration: bool,
    unverified: usize,
    rebuilt_manifest: bool,
    unknown: &'a [String],
    set_aside: Vec<String>,
    loss_file: Option<String>,
    loss_file_error: Option<String>,
}

impl<'a> Repaired<'a> {
    /// Also writes any loss to a file in `store`, because no later check can tell what it was.
    pub fn record(repair: &'a Repair, store: &Path) -> Self {
        let keys = |keys: &'a [Key]| keys.iter().map(JsonKey).collect();
        let mut repaired = Self {
            records: repair.records,
            lossless: repair.is_lossless(),
            lost_keys: keys(&repair.lost_keys),
            lost_unnamed: repair.lost_unnamed,
            lost_metadata: keys(&repair.lost_metadata),
            lost_commits: repair.lost_commits,
            revived: repair.revived,
            ambiguous_keys: keys(&repair.ambiguous_keys),
            lost_calibration: repair.lost_calibration,
            unverified: repair.unverified,
            rebuilt_manifest: repair.rebuilt_manifest,
            unknown: &repair.unknown,
            set_aside: repair.set_aside.iter().map(|path| path.display().to_string()).collect(),
            loss_file: None,
            loss_file_error: None,
        };
        if !repaired.lossless {
            // A failure here must not keep the report from being printed: it is then the only copy.
            match repaired.write_loss_file(store) {
                Ok(path) => repaired.loss_file = Some(path),
                Err(error) => repaired.loss_file_error = Some(format!("{error:#}")),
            }
        }
        repaired
    }

    fn write_loss_file(&self, store: &Path) -> Result<String> {
        let mut paths = (1..=u32::MAX).map(|number| store.join(format!("repair-{number}.txt")));
        let path = paths.find(|path| !path.exists()).context("every name for it is taken")?;
        let draft = Draft::new(&path)?;
        let mut file = BufWriter::new(draft.file().try_clone()?);
        for line in self.losses(SHOWN) {
            writeln!(file, "# {}", printable(&line))?;
        }
        for (label, _, keys) in self.key_lists() {
            keys.iter().try_for_each(|key| writeln!(file, "{label}\t{}", json::line(key)?))?;
        }
        file.flush()?;
        draft.publish()?;
        Ok(path.display().to_string())
    }

    /// Each list, with its label in the file and its heading for people.
    fn key_lists(&self) -> [(&str, &str, &[JsonKey<'a>]); 3] {
        [
            ("lost", "Lost", &self.lost_keys),
            ("lost_metadata", "Saved without metadata", &self.lost_metadata),
            ("ambiguous", "Kept in the newest of several versions", &self.ambiguous_keys),
        ]
    }

    /// A line for each kind of loss, naming up to `most` keys.
    fn losses(&self, most: usize) -> Vec<String> {
        let mut lines = Vec::new();
        for (_, heading, keys) in self.key_lists().into_iter().filter(|list| !list.2.is_empty()) {
            let named: Vec<_> = keys.iter().take(most).map(|key| quoted(key.0)).collect();
            let (records, more) = (count(keys.len(), "record"), keys.len() > most);
            let ellipsis = if more { ", ..." } else { "" };
            lines.push(format!("{heading}, {records}: {}{ellipsis}", named.join(", ")));
        }
        if self.lost_unnamed > 0 {
            let records = count(self.lost_unnamed, "record");
            lines.push(format!("Lost together with their keys: up to {records}."));
        }
        if self.lost_commits > 0 {
            lines.push(format!(
                "Lost from the log: at least {}. What was put there is missing, and what was \
                 deleted or replaced there may be back.",
                count(self.lost_commits as usize, "commit")
            ));
        }
        if self.revived > 0 {
            let revived = grouped(self.revived);
            lines.push(format!("Deleted records or old versions that may be back: {revived}."));
        }
        if self.unverified > 0 {
            let records = count(self.unverified, "record");
            lines.push(format!("Saved from a file whose checksums were cut off: {records}."));
        }
        if self.rebuilt_manifest {
            lines.push("The manifest was rebuilt from the other files. They do not tell:".into());
            lines.extend(self.unknown.iter().map(|what| format!("  {what}")));
        }
        if self.lost_calibration {
            lines.push("The calibration is lost; run `kithdb recall --calibrate` again.".into());
        }
        lines
    }

    pub fn lines(&self) -> Vec<String> {
        let verdict = if self.lossless { "; nothing was lost" } else { "" };
        let mut lines = vec![format!("It holds {}{verdict}.", count(self.records, "record"))];
        lines.extend(self.losses(if self.loss_file.is_some() { SHOWN } else { usize::MAX }));
        lines.extend(self.loss_file.iter().map(|path| format!("The whole list is in {path}.")));
        if let Some(error) = &self.loss_file_error {
            lines.push(format!("Keep this output: the list could not be saved ({error})."));
        }
        if !self.set_aside.is_empty() {
            lines.push("The damaged originals are kept until you remove them:".to_owned());
            lines.extend(self.set_aside.iter().map(|path| format!("  {path}")));
        }
        lines
    }
}
