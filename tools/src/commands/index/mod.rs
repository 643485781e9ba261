//! `kithdb index`

mod kinds;

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context as _, Result};
use kithdb::{IndexSpec, Progress, Store};
use serde::Serialize;

use super::Context;
use super::info::Index;
use crate::args::Resources;
use crate::interrupt::Interrupt;
use crate::output::{Align, Report, Table, count, duration, size, watch};

/// Add or drop a named index, or list the kinds
///
/// A store can have several indexes over its one copy of the vectors. The first is the default, and
/// `search --index NAME` uses another. One of kind `text` indexes the words of a field, for
/// `search --text`. `info` lists them.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb index kinds
  kithdb index kinds hnsw
  kithdb index add notes.kith small srs
  kithdb index add notes.kith wide graph:degree=48
  kithdb index add notes.kith words text:field=body
  kithdb index drop notes.kith default")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Build another index over a store's vectors, or one over the words of a field
    ///
    /// It appears whole or not at all, so this is safe to interrupt or kill at any point.
    Add {
        /// The store's folder
        store: PathBuf,
        /// What searches will call it: ASCII letters, digits, '_', '.' and '-'
        name: String,
        /// Its kind and any parameters, as `kithdb index kinds` lists them
        #[arg(value_name = "KIND[:name=value,...]")]
        kind: IndexSpec,
        #[command(flatten)]
        resources: Resources,
    },
    /// Remove an index; if it was the first, the next becomes the default
    Drop {
        /// The store's folder
        store: PathBuf,
        /// Its name, as `kithdb info` shows it
        name: String,
        #[command(flatten)]
        resources: Resources,
    },
    Kinds(kinds::Args),
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let changed = match self.action {
            Action::Add { store, name, kind, resources } => {
                change(&store, &resources, "added", &name, |store, progress| {
                    store.add_index_with(&name, kind, progress)
                })
            }
            Action::Drop { store, name, resources } => {
                change(&store, &resources, "dropped", &name, |store, progress| {
                    store.drop_index_with(&name, progress)
                })
            }
            Action::Kinds(args) => return args.run(context),
        };
        context.out.report(&changed?)
    }
}

fn change(
    path: &Path,
    resources: &Resources,
    action: &'static str,
    name: &str,
    work: impl FnOnce(&Store, &Progress) -> kithdb::Result<()>,
) -> Result<Changed> {
    watch(Interrupt::listen().progress(), |progress| {
        let (store, started) = (resources.options().open(path)?, Instant::now());
        let outcome = store.info().and_then(|before| work(&store, progress).map(|()| before));
        let after = store.info();
        // After Ctrl-C too: dropping the store instead could start a merge that ignores it.
        let closed = store.close_with(progress);
        let before = outcome?;
        let after = (closed.and(after))
            .with_context(|| format!("the index is {action}, but there was an error afterwards"))?;
        Ok(Changed {
            action,
            name: name.to_owned(),
            records: after.records,
            indexes: after.indexes.into_iter().map(Index::from).collect(),
            disk_bytes_before: before.disk_bytes,
            disk_bytes: after.disk_bytes,
            seconds: started.elapsed().as_secs_f64(),
        })
    })
}

#[derive(Serialize)]
struct Changed {
    action: &'static str,
    name: String,
    records: usize,
    indexes: Vec<Index>,
    disk_bytes_before: u64,
    disk_bytes: u64,
    seconds: f64,
}

impl Report for Changed {
    fn lines(&self) -> Vec<String> {
        let Self { action, name, .. } = self;
        let (records, took) = (count(self.records, "record"), duration(self.seconds));
        let (before, after) = (size(self.disk_bytes_before), size(self.disk_bytes));
        let mut table = Table::new(["index", "kind", ""].map(|heading| (heading, Align::Left)));
        for (at, Index { name, spec }) in self.indexes.iter().enumerate() {
            let note = if at == 0 { "used unless another is named" } else { "" };
            table.push([name.clone(), spec.clone(), note.to_owned()]);
        }
        let summary = [
            format!("The index {name:?} over {records} was {action} in {took}."),
            format!("The store went from {before} to {after}."),
            String::new(),
        ];
        summary.into_iter().chain(table.lines()).collect()
    }
}
