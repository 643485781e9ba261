//! `kithdb import`

mod destination;
mod summary;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context as _, Result};
use kithdb::{Dtype, Error, KeyType, Progress, Store};
use kithdb_files::internal::{Input, Outcome, load};
use kithdb_files::{Hints, Loaded};

use self::destination::{Choices, Destination};
use self::summary::{Nothing, Summary};
use super::Context;
use crate::args::Resources;
use crate::interrupt::Interrupt;
use crate::output::json::JsonKey;
use crate::output::watch;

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
  kithdb import sift.kith part-*.bvecs --dtype u8 --index graph:degree=48
  kithdb import signs.kith packed.npy --dtype bit")]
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
    input: Option<Input>,
    loaded: Loaded,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let (started, progress) = (Instant::now(), Progress::new());
        let hints = self.hints.with_keys(self.choices.keys).with_progress(&progress);
        let input = watch(&progress, |_| Input::open(&self.files, &hints))?;
        if input.is_none()
            && matches!(
                Store::open_read_only(&self.store),
                Err(Error::NotFound(_) | Error::NotAStore(_))
            )
        {
            return context.out.report(&Nothing::new(&self.store));
        }
        let interrupt = Interrupt::listen_for(progress);
        let Done { destination, input, loaded } =
            self.import(input, self.choices.keys, &interrupt)?;

        let (created, store) = (destination.is_new(), destination.store);
        let (schema, records) = (store.schema(), store.len());
        watch(interrupt.progress(), |progress| store.close_with(progress))
            .context("the rows are imported, but the store did not close cleanly")?;
        context.out.warn(&loaded.warnings());
        context.out.report(&Summary {
            store: self.store.display().to_string(),
            created,
            dim: schema.dim,
            metric: schema.metric.name(),
            dtype: schema.dtype.name(),
            keys: schema.keys.name(),
            imported: loaded.imported.records,
            replaced: loaded.imported.replaced,
            repeated: loaded.imported.repeated,
            repeated_keys: loaded.repeated_keys.iter().map(JsonKey).collect(),
            first_key: loaded.numbered.map(|(first, _)| first),
            last_key: loaded.numbered.map(|(_, last)| last),
            records,
            seconds: started.elapsed().as_secs_f64(),
            files: &loaded.files,
            passed_over: &loaded.passed_over,
            would_fit: loaded.would_fit.map(Dtype::name),
            advice: loaded.advice(),
            sentences: input.iter().flat_map(Input::sentences).collect(),
        })
    }

    fn import(
        &self,
        mut input: Option<Input>,
        keys: Option<KeyType>,
        interrupt: &Interrupt,
    ) -> Result<Done> {
        let schema = input.as_mut().map(|it| self.choices.schema_for(it, keys)).transpose()?;
        let destination =
            Destination::open(&self.store, self.resources.options(), &self.choices, schema)?;
        let can_start_again = keys.is_none()
            && destination.is_new()
            && input.as_ref().is_some_and(Input::can_be_read_again);
        match watch(interrupt.progress(), |progress| {
            load(&destination.store, input.as_mut(), progress)
        }) {
            Ok(Outcome::Loaded(loaded)) => Ok(Done { destination, input, loaded }),
            // Only the first rows spoke for integers, so start again with strings.
            Ok(Outcome::NeedsTextKeys(error)) if can_start_again => {
                destination.abandon(error);
                let input =
                    Input::open(&self.files, &self.hints.with_progress(interrupt.progress()))?;
                self.import(input, Some(KeyType::Str), interrupt)
            }
            Ok(Outcome::NeedsTextKeys(error)) | Err(error) => Err(destination.abandon(error)),
        }
    }
}
