//! `kithdb destroy`

use std::path::PathBuf;

use anyhow::Result;
use kithdb::Options;
use serde::Serialize;

use super::Context;
use crate::args::Timeout;
use crate::output::Report;

/// Remove a store for good
///
/// It removes the store's own files, and then its folder if nothing else is in it. It refuses a
/// folder that holds no store, and a store that a writer has open.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb destroy notes.kith")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    #[command(flatten)]
    timeout: Timeout,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        self.timeout.apply(Options::new()).destroy(&self.store)?;
        let (store, folder_remains) = (self.store.display().to_string(), self.store.exists());
        context.out.report(&Destroyed { store, folder_remains })
    }
}

#[derive(Serialize)]
struct Destroyed {
    store: String,
    folder_remains: bool,
}

impl Report for Destroyed {
    fn lines(&self) -> Vec<String> {
        let rest = if self.folder_remains {
            " The folder stays, with whatever else it holds."
        } else {
            ""
        };
        vec![format!("Destroyed the store {}.{rest}", self.store)]
    }
}
