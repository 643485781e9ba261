//! How a file was understood, for the user to check.

use serde::Serialize;

use super::format::Format;
use crate::output::listed;

/// What a reader chose where the format leaves a choice.
#[derive(Clone, Default, PartialEq, Serialize)]
pub struct Chosen {
    pub key_column: Option<String>,
    /// Nothing but its look made that column the key, so a repeat proves the choice wrong.
    #[serde(skip)]
    pub key_is_a_guess: bool,
    pub vector_column: Option<String>,
    pub metadata_columns: Vec<String>,
    /// Anything else that was decided or left out, each as a phrase.
    pub notes: Vec<String>,
}

#[derive(Clone, Serialize)]
pub struct Reading {
    pub file: String,
    pub(super) format: Format,
    pub rows: usize,
    #[serde(flatten)]
    pub chosen: Chosen,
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
