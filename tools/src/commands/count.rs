//! `kithdb count`

use std::path::PathBuf;

use anyhow::Result;
use kithdb::Store;
use serde::Serialize;
use serde_json::value::RawValue;

use super::Context;
use crate::args::Matching;
use crate::output::{Align, Report, Table, grouped, shortened};

/// Print the number of records, or of those that match a filter
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb count notes.kith
  kithdb count notes.kith --filter \"lang = 'en' AND year >= 2020\"
  kithdb count notes.kith --by lang")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// Count the records for each value of this field, most first; an array counts for each element
    #[arg(long, value_name = "FIELD")]
    by: Option<String>,
    #[command(flatten)]
    matching: Matching,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let snapshot = Store::open_read_only(&self.store)?.snapshot();
        self.matching.advise(&snapshot, &context.out)?;
        let Some(field) = self.by else {
            return context.out.report(&Counted { records: self.matching.count(&snapshot)? });
        };
        let facets = snapshot.facets(&field, self.matching.filter.as_ref())?;
        if facets.is_empty() {
            context.out.warn(&[format!(
                "no record has a value in {field}; `kithdb info --fields` lists the fields"
            )]);
        }
        let mut table = Table::new([("records", Align::Right), (field.as_str(), Align::Left)]);
        for facet in facets {
            match context.out.is_json() {
                true => context.out.json_line(&Facet {
                    value: RawValue::from_string(facet.value)?,
                    records: facet.count,
                })?,
                false => table.push([grouped(facet.count), shortened(&facet.value, 100)]),
            }
        }
        table.lines().iter().try_for_each(|line| context.out.say(line))
    }
}

#[derive(Serialize)]
struct Counted {
    records: usize,
}

impl Report for Counted {
    /// Bare digits, for `$(kithdb count ...)`.
    fn lines(&self) -> Vec<String> {
        vec![self.records.to_string()]
    }
}

#[derive(Serialize)]
struct Facet {
    value: Box<RawValue>,
    records: usize,
}
