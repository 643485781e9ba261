//! `kithdb import`

mod destination;
mod load;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context as _, Result};
use serde::Serialize;

use self::destination::{Choices, Destination};
use super::Context;
use crate::args::Threads;
use crate::interrupt::Interrupt;
use crate::output::{Report, count, duration, grouped, watch};
use crate::read::Input;

/// Load vectors from files, creating the store if need be
///
/// Either every row of every file is stored, indexed and durable, or nothing changes. Rows are
/// numbered on from the store's largest key, and from 0 in a new store.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb import notes.kith embeddings.npy --metric cosine
  kithdb import sift.kith part-*.fvecs --dtype f16 --index graph:degree=48")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The files to read: .npy, .fvecs or .bvecs
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    threads: Threads,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let started = Instant::now();
        let (first, others) = self.files.split_first().context("there is no file to import")?;
        let first = Input::open(first)?;
        // A mistake in the last file's header should not cost the reading of all the others. A
        // pipe can be opened only once, so it has to wait for its turn.
        for path in others.iter().filter(|path| path.is_file() || !path.exists()) {
            Input::open(path)?.expect_dim(first.layout().dim, first.path().display())?;
        }

        let interrupt = Interrupt::listen();
        let options = self.threads.options();
        let destination = Destination::open(&self.store, options, &self.choices, first.layout())?;
        let inputs = [Ok(first)].into_iter().chain(others.iter().map(|path| Input::open(path)));
        let loaded = match load::load(&destination.store, inputs, &interrupt) {
            Ok(loaded) => loaded,
            Err(error) => return Err(destination.abandon(error)),
        };

        let (created, store) = (destination.is_new(), destination.store);
        let (schema, records) = (store.schema(), store.len());
        watch(interrupt.progress(), |progress| store.close_with(progress))
            .context("the rows are imported, but the store did not close cleanly")?;
        context.out.report(&Summary {
            store: self.store.display().to_string(),
            created,
            dim: schema.dim,
            metric: schema.metric.name(),
            dtype: schema.dtype.name(),
            imported: loaded.imported.records,
            first_key: loaded.numbered.map(|(first, _)| first),
            last_key: loaded.numbered.map(|(_, last)| last),
            records,
            seconds: started.elapsed().as_secs_f64(),
        })
    }
}

#[derive(Serialize)]
struct Summary {
    store: String,
    created: bool,
    dim: usize,
    metric: &'static str,
    dtype: &'static str,
    imported: usize,
    first_key: Option<u64>,
    last_key: Option<u64>,
    records: usize,
    seconds: f64,
}

impl Report for Summary {
    fn lines(&self) -> Vec<String> {
        let Self { store, metric, dtype, .. } = self;
        let dim = count(self.dim, "dimension");
        let created = self.created.then(|| format!("Created {store}: {dim}, {metric}, {dtype}."));
        let keys = match self.first_key.zip(self.last_key) {
            Some((first, last)) if first == last => format!(" as key {first}"),
            Some((first, last)) => format!(" as keys {first} to {last}"),
            None => String::new(),
        };
        let imported = format!(
            "Imported {}{keys} in {}; the store now holds {}.",
            count(self.imported, "record"),
            duration(self.seconds),
            grouped(self.records)
        );
        created.into_iter().chain([imported]).collect()
    }
}
