//! `kithdb duplicates`

use std::path::PathBuf;

use anyhow::Result;
use kithdb::Search;
use serde::Serialize;

use super::Context;
use crate::args::{Accuracy, Resources, Scope};
use crate::output::json::JsonKey;
use crate::output::{Report, count, quoted, watch};

/// List the groups of records that short distances link
///
/// Each line is a group. Two records are in one if they are within the radius of each other, or are
/// linked through others that are. A recall is the share of those links that is found.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb duplicates notes.kith --radius 0.02
  kithdb duplicates notes.kith --radius 0 --exact --json | jq '.keys[1:][]' | xargs kithdb delete notes.kith")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The longest distance that links two records, in the store's metric
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    radius: f64,
    #[command(flatten)]
    accuracy: Accuracy,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    resources: Resources,
}

impl Args {
    pub fn run(self, Context { out, .. }: &mut Context<'_>) -> Result<()> {
        let snapshot = self.resources.options().read_only(true).open(&self.store)?.snapshot();
        self.scope.matching.advise(&snapshot, out)?;
        let search = self.scope.apply(self.accuracy.apply(Search::top(10)));
        let groups = watch(&<_>::default(), |progress| {
            snapshot.duplicates(self.radius, &search.progress(progress))
        })?;
        groups
            .iter()
            .try_for_each(|keys| out.report(&Group { keys: keys.iter().map(JsonKey).collect() }))?;
        out.say(&format!(
            "Found {} with {}.",
            count(groups.len(), "group"),
            count(groups.iter().map(Vec::len).sum(), "record")
        ))
    }
}

#[derive(Serialize)]
struct Group<'a> {
    keys: Vec<JsonKey<'a>>,
}

impl Report for Group<'_> {
    fn lines(&self) -> Vec<String> {
        let written = |key: &JsonKey<'_>| {
            key.0.as_str().map_or_else(|| quoted(key.0), |text| format!("{text:?}"))
        };
        vec![Vec::from_iter(self.keys.iter().map(written)).join(" ")]
    }
}
