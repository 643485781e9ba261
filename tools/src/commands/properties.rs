//! `kithdb properties`

use std::path::PathBuf;

use anyhow::Result;
use kithdb::{Metadata, Options, Store};

use super::Context;
use crate::args::{Timeout, patch};
use crate::output::json::JsonMetadata;

/// Print the store's properties as JSON, or change some of them
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  kithdb properties notes.kith
  kithdb properties notes.kith --set '{"model": "all-MiniLM-L6-v2"}'"#)]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The properties to change; a null removes one. Release 0.1 cannot open a store that has any
    #[arg(long, value_name = "JSON", value_parser = patch)]
    set: Option<Metadata>,
    #[command(flatten)]
    timeout: Timeout,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let store = match self.set {
            None => Store::open_read_only(&self.store)?,
            Some(patch) => {
                let store =
                    self.timeout.apply(Options::new().background(false)).open(&self.store)?;
                store.set_properties(patch).map(|()| store)?
            }
        };
        let properties = store.properties();
        store.close()?;
        context.out.json_line(&JsonMetadata(&properties))
    }
}
