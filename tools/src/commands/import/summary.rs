//! What an import did.

use serde::Serialize;

use crate::output::json::JsonKey;
use crate::output::{Report, count, duration, grouped, quoted};
use kithdb_files::Reading;

#[derive(Serialize)]
pub struct Summary<'a> {
    pub store: String,
    pub created: bool,
    pub dim: usize,
    pub metric: &'static str,
    pub dtype: &'static str,
    pub keys: &'static str,
    pub imported: usize,
    pub replaced: usize,
    pub repeated: usize,
    pub repeated_keys: Vec<JsonKey<'a>>,
    pub first_key: Option<u64>,
    pub last_key: Option<u64>,
    pub records: usize,
    pub seconds: f64,
    pub files: &'a [Reading],
    pub passed_over: &'a [String],
    pub would_fit: Option<&'static str>,
    #[serde(skip)]
    pub advice: Option<String>,
    #[serde(skip)]
    pub sentences: Vec<String>,
}

impl Report for Summary<'_> {
    fn lines(&self) -> Vec<String> {
        let Self { store, metric, dtype, keys, .. } = self;
        let dim = count(self.dim, "dimension");
        let created = self
            .created
            .then(|| format!("Created {store}: {dim}, {metric}, {dtype}, {keys} keys."));
        let numbered = match self.first_key.zip(self.last_key) {
            Some((first, last)) if first == last => format!(" as key {first}"),
            Some((first, last)) => format!(" as keys {first} to {last}"),
            None => String::new(),
        };
        let imported = format!(
            "Imported {}{numbered} in {}; the store now holds {}.",
            count(self.imported, "record"),
            duration(self.seconds),
            grouped(self.records)
        );
        let repeated = (self.repeated > 0).then(|| {
            let examples: Vec<_> = self.repeated_keys.iter().map(|key| quoted(key.0)).collect();
            format!(
                "Left out {} whose key is repeated, such as {}; the last row of each key is kept.",
                count(self.repeated, "row"),
                examples.join(", ")
            )
        });
        let replaced = (self.replaced > 0)
            .then(|| format!("Replaced {} that the store had.", count(self.replaced, "record")));
        let outcome = [created, Some(imported), repeated, replaced, self.advice.clone()]
            .into_iter()
            .flatten();
        self.sentences.iter().cloned().chain(outcome).collect()
    }
}

/// An import of no rows, into a store that does not exist.
#[derive(Serialize)]
pub struct Nothing {
    store: String,
    created: bool,
    imported: usize,
    records: usize,
}

impl Nothing {
    pub fn new(store: &std::path::Path) -> Self {
        Self { store: store.display().to_string(), created: false, imported: 0, records: 0 }
    }
}

impl Report for Nothing {
    fn lines(&self) -> Vec<String> {
        vec![format!(
            "Imported 0 records. {} was not created, as no row tells its dimension; a .parquet export does.",
            self.store
        )]
    }
}
