//! `kithdb get`

use std::path::PathBuf;

use anyhow::{Result, bail};
use kithdb::Store;

use super::Context;
use crate::args::parse_keys;
use crate::output::json::JsonRecord;
use crate::output::{Report, quoted};

/// Print records by key
///
/// If some keys have no record, the others are still printed, and the exit status is 1.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb get notes.kith 7 8
  kithdb get notes.kith intro.md --json")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The keys to look up
    #[arg(value_name = "KEY", required = true, allow_negative_numbers = true)]
    keys: Vec<String>,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let store = Store::open_read_only(&self.store)?;
        let mut missing = Vec::new();
        for key in parse_keys(&self.keys, store.schema().keys)? {
            match store.get(&key)? {
                Some(record) => context.out.report(&JsonRecord::from(&record))?,
                None => missing.push(quoted(&key)),
            }
        }
        match missing.as_slice() {
            [] => Ok(()),
            [key] => bail!("no record has the key {key}"),
            keys => bail!("no records have the keys {}", keys.join(", ")),
        }
    }
}

impl Report for JsonRecord<'_> {
    fn lines(&self) -> Vec<String> {
        let mut lines =
            vec![format!("key       {}", self.key.0), format!("vector    {:?}", self.vector)];
        lines.extend(self.metadata.iter().map(|metadata| format!("metadata  {}", metadata.0)));
        lines
    }
}
