//! The store that an import goes into: found or created, and put back as it was on failure.

use std::fmt::Display;
use std::fs;
use std::path::{self, Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use kithdb::{Dtype, Error, IndexSpec, KeyType, Metric, Options, Progress, Schema, Store};

use kithdb_files::internal::Layout;

/// What is fixed when a store is created. An existing store has to agree with whatever is given.
#[derive(clap::Args)]
pub struct Choices {
    /// How a new store measures distance [default: l2]
    #[arg(long, value_name = "l2|cosine|dot")]
    metric: Option<Metric>,
    /// The index of a new store, such as graph, flat or graph:degree=48 [default: graph]
    #[arg(long, value_name = "KIND[:name=value,...]")]
    index: Option<IndexSpec>,
    /// How a new store keeps its vectors; f16 takes half the space [default: f32]
    #[arg(long, value_name = "f32|f16")]
    dtype: Option<Dtype>,
    /// The type of a new store's keys [default: int, unless a key would not stay as typed]
    #[arg(long, value_name = "int|str")]
    pub keys: Option<KeyType>,
}

impl Choices {
    fn create(&self, path: &Path, options: Options, layout: Layout) -> kithdb::Result<Store> {
        let schema = Schema::new(layout.dim, self.metric.unwrap_or(Metric::L2))
            .keys(layout.keys.unwrap_or(KeyType::Int))
            .dtype(self.dtype.unwrap_or(Dtype::F32));
        options.index(self.index.clone().unwrap_or_default()).create(path, schema)
    }

    fn check(&self, store: &Store) -> Result<()> {
        let info = store.info()?;
        let specs: Vec<_> = info.indexes.into_iter().map(|index| index.spec).collect();
        agree("metric", self.metric.as_ref(), &[info.schema.metric])?;
        agree("dtype", self.dtype.as_ref(), &[info.schema.dtype])?;
        agree("keys", self.keys.as_ref(), &[info.schema.keys])?;
        agree("index", self.index.as_ref(), &specs)
    }
}

fn agree<T: PartialEq + Display>(flag: &str, given: Option<&T>, stored: &[T]) -> Result<()> {
    let Some(given) = given.filter(|given| !stored.contains(given)) else { return Ok(()) };
    let stored: Vec<_> = stored.iter().map(T::to_string).collect();
    bail!(
        "--{flag} {given} contradicts the store, which has {}; \
         leave the flag out, or import into a new store",
        stored.join(" and ")
    )
}

pub struct Destination {
    pub store: Store,
    /// For a store that this import created, the folders made for it, innermost first.
    made: Option<Vec<PathBuf>>,
}

impl Destination {
    pub fn open(
        path: &Path,
        options: Options,
        choices: &Choices,
        layout: Option<Layout>,
    ) -> Result<Self> {
        // Read-only first, so that a refusal does not even recover the store.
        match Store::open_read_only(path) {
            Ok(store) => {
                choices.check(&store)?;
                drop(store);
                Ok(Self { store: options.open(path)?, made: None })
            }
            Err(absent @ (Error::NotFound(_) | Error::NotAStore(_))) => {
                let Some(layout) = layout else { return Err(absent.into()) };
                let folder = path::absolute(path)?;
                let missing = folder.ancestors().take_while(|folder| !folder.exists());
                let made = Some(missing.map(Path::to_owned).collect());
                match choices.create(path, options, layout) {
                    Ok(store) => Ok(Self { store, made }),
                    Err(Error::AlreadyExists(_)) => Err(absent.into()),
                    Err(error) => Err(error.into()),
                }
            }
            Err(error) => Err(error.into()),
        }
    }

    pub fn is_new(&self) -> bool {
        self.made.is_some()
    }

    /// Undoes the opening because of `cause`, and returns the error to report.
    pub fn abandon(self, cause: anyhow::Error) -> anyhow::Error {
        // The records may have been published after all, so their store has to stay.
        if let Some(Error::OutcomeUnknown(_)) = cause.downcast_ref() {
            return cause;
        }
        // Cancelled, so that closing neither seals nor merges. There is no commit for it to lose.
        let cancelled = Progress::new();
        cancelled.cancel();
        let emptied = if self.is_new() {
            self.store.discard()
        } else {
            self.store.close_with(&cancelled).or(Ok(()))
        };
        // A folder that somebody has begun to use meanwhile is not empty, and stays.
        let _ = self.made.iter().flatten().filter(|it| it.exists()).try_for_each(fs::remove_dir);
        match emptied {
            Ok(()) => cause,
            Err(error) => anyhow!("{cause:#}; the new store could not be removed either: {error}"),
        }
    }
}
