//! The store that an import goes into: found or created, and put back as it was on failure.

use std::fmt::Display;
use std::fs;
use std::path::{self, Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use kithdb::{Dtype, Error, IndexSpec, KeyType, Metric, Options, Progress, Schema, Store};

use kithdb_files::internal::Input;

/// What is fixed when a store is created. An existing store has to agree with whatever is given.
#[derive(clap::Args)]
pub struct Choices {
    /// How a new store measures distance [default: l2]
    #[arg(long, value_name = "l2|cosine|dot|hamming")]
    metric: Option<Metric>,
    /// The index of a new store, such as graph, flat or graph:degree=48 [default: graph]
    #[arg(long, value_name = "KIND[:name=value,...]")]
    index: Option<IndexSpec>,
    /// How a new store keeps its vectors; f16 rounds them, and bit goes with hamming [default: f32]
    #[arg(long, value_name = "f32|f16|u8|i8|bit")]
    dtype: Option<Dtype>,
    /// The bits of a new store's vectors [default: 8 for each number, unless the first row has only 0 and 1]
    #[arg(long, value_name = "N")]
    bits: Option<usize>,
    /// The type of a new store's keys [default: int, unless a key would not stay as typed]
    #[arg(long, value_name = "int|str")]
    pub keys: Option<KeyType>,
}

impl Choices {
    /// The schema of a new store for the rows of `input`.
    pub fn schema_for(&self, input: &mut Input, keys: Option<KeyType>) -> Result<Schema> {
        let is_bits = self.dtype == Some(Dtype::Bit) || self.bits.is_some();
        let metric = self.metric.unwrap_or(if is_bits { Metric::Hamming } else { Metric::L2 });
        let dim = match (metric, self.bits) {
            (Metric::Hamming, None) => input.bits()?,
            (Metric::Hamming, Some(bits)) => bits,
            (_, None) => input.layout().dim,
            (_, Some(_)) => bail!("--bits goes with --metric hamming, not with {metric}"),
        };
        let schema =
            Schema::new(dim, metric).keys(keys.or(input.layout().keys).unwrap_or(KeyType::Int));
        Ok(self.dtype.map_or(schema, |dtype| schema.dtype(dtype)))
    }

    fn check(&self, store: &Store) -> Result<()> {
        let info = store.info()?;
        let specs: Vec<_> = info.indexes.into_iter().map(|index| index.spec).collect();
        agree("metric", self.metric.as_ref(), &[info.schema.metric])?;
        agree("dtype", self.dtype.as_ref(), &[info.schema.dtype])?;
        agree("bits", self.bits.as_ref(), &[info.schema.dim])?;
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
        schema: Option<Schema>,
    ) -> Result<Self> {
        // Read-only first, so that a refusal does not even recover the store.
        match Store::open_read_only(path) {
            Ok(store) => {
                choices.check(&store)?;
                drop(store);
                Ok(Self { store: options.open(path)?, made: None })
            }
            Err(absent @ (Error::NotFound(_) | Error::NotAStore(_))) => {
                let Some(schema) = schema else { return Err(absent.into()) };
                let folder = path::absolute(path)?;
                let missing = folder.ancestors().take_while(|folder| !folder.exists());
                let made = Some(missing.map(Path::to_owned).collect());
                match options.index(choices.index.clone().unwrap_or_default()).create(path, schema)
                {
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
