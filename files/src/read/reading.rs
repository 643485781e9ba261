//! How a file was understood, for the user to check.

use serde::Serialize;

use super::format::Format;
use crate::phrases::listed;

/// What a reader chose where the format leaves a choice.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Chosen {
    /// The column of the keys, unless the rows were numbered.
    pub key_column: Option<String>,
    /// Nothing but its look made that column the key, so a repeat proves the choice wrong.
    #[serde(skip)]
    pub(crate) key_is_a_guess: bool,
    /// The column or columns of the vectors, if the format has columns.
    pub vector_column: Option<String>,
    /// The columns that became metadata.
    pub metadata_columns: Vec<String>,
    /// Anything else that was decided or left out, each as a phrase.
    pub notes: Vec<String>,
}

/// How one file was understood.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Reading {
    /// Its name.
    pub file: String,
    pub(super) format: Format,
    /// The rows that were read.
    pub rows: usize,
    /// Its columns, and whatever else was decided.
    #[serde(flatten)]
    pub chosen: Chosen,
    /// What may not have been read as it was meant.
    pub warnings: Vec<String>,
}

impl Reading {
    /// A sentence for each run of files that were understood alike, unless nothing was chosen.
    pub fn sentences(readings: &[Self]) -> Vec<String> {
        let runs = readings.chunk_by(|a, b| (a.format, &a.chosen) == (b.format, &b.chosen));
        let sentence = |run: &[Self]| {
            let Self { file, format, chosen, .. } = &run[0];
            let others =
                if run.len() > 1 { format!(" and {} more", run.len() - 1) } else { String::new() };
            format!("Read {file}{others} as {}: {}.", format.name(), chosen.phrases().join("; "))
        };
        runs.filter(|run| run[0].chosen != Chosen::default()).map(sentence).collect()
    }
}

impl Chosen {
    fn phrases(&self) -> Vec<String> {
        let key = self.key_column.as_ref().map(|name| format!("keys from {name:?}"));
        let vector = self.vector_column.as_ref().map(|name| format!("vectors from {name:?}"));
        let metadata = (!self.metadata_columns.is_empty())
            .then(|| format!("metadata from {}", listed(&self.metadata_columns)));
        [key, vector, metadata].into_iter().flatten().chain(self.notes.clone()).collect()
    }
}
