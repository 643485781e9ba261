//! `kithdb import`

mod destination;
mod keys;
mod load;
mod summary;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context as _, Result};
use kithdb::{Imported, KeyType};

use self::destination::{Choices, Destination};
use self::keys::Keys;
use self::load::Outcome;
use self::summary::Summary;
use super::Context;
use crate::args::Resources;
use crate::interrupt::Interrupt;
use crate::output::json::JsonKey;
use crate::output::watch;
use crate::read::{Hints, Input};

/// Load vectors from files, creating the store if need be
///
/// Either every row of every file is stored, indexed and durable, or nothing changes. The key and
/// vector columns are found by their names and contents, and the others become metadata. Rows
/// without keys are numbered on from the store's largest key, and from 0 in a new store.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb import notes.kith embeddings.npy --metric cosine
  kithdb import notes.kith parts/ --key-column url --vector-column body_embedding
  embed | kithdb import notes.kith -
  kithdb import sift.kith part-*.fvecs --dtype f16 --index graph:degree=48")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// Files or folders of them, or - for standard input; see --format. They may be gzip or zstd
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    hints: Hints,
}

struct Done {
    destination: Destination,
    input: Input,
    imported: Imported,
    keys: Keys,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let started = Instant::now();
        let input = Input::open(&self.files, &self.hints.with_keys(self.choices.keys))?;
        let interrupt = Interrupt::listen();
        let Done { destination, input, imported, keys } =
            self.import(input, self.choices.keys, &interrupt)?;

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
            keys: schema.keys.name(),
            imported: imported.records,
            replaced: imported.replaced,
            repeated: imported.repeated,
            repeated_keys: keys.repeated.iter().map(JsonKey).collect(),
            first_key: keys.numbered.map(|(first, _)| first),
            last_key: keys.numbered.map(|(_, last)| last),
            records,
            seconds: started.elapsed().as_secs_f64(),
            files: input.readings(),
            passed_over: input.passed_over(),
            sentences: input.sentences(),
        })
    }

    fn import(
        &self,
        mut input: Input,
        keys: Option<KeyType>,
        interrupt: &Interrupt,
    ) -> Result<Done> {
        let mut layout = input.layout();
        layout.keys = keys.or(layout.keys);
        let destination =
            Destination::open(&self.store, self.resources.options(), &self.choices, layout)?;
        match load::load(
            &destination.store,
            &mut input,
            self.resources.options().memory_budget(),
            interrupt,
        ) {
            Ok(Outcome::Loaded(imported, keys)) => Ok(Done { destination, input, imported, keys }),
            // Only the first rows spoke for integers, so start again with strings.
            Ok(Outcome::NeedsTextKeys(error))
                if keys.is_none() && destination.is_new() && input.can_be_read_again() =>
            {
                destination.abandon(error);
                let keys = Some(KeyType::Str);
                self.import(Input::open(&self.files, &self.hints)?, keys, interrupt)
            }
            Ok(Outcome::NeedsTextKeys(error)) | Err(error) => Err(destination.abandon(error)),
        }
    }
}
