//! Arguments that several commands take.

use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use kithdb::{Filter, Key, KeyType, Metadata, Options, Search, Snapshot};

use crate::interrupt;
use crate::output::{Output, quoted, watch};
use kithdb_files::Hints;
use kithdb_files::internal::Input;
use kithdb_files::internal::numbers;

/// The `--threads` of a command that computes.
#[derive(clap::Args)]
pub struct Threads {
    /// The most threads to use [default: every core]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1024))]
    threads: Option<usize>,
}

impl Threads {
    /// Options with no background work, so that a store changes only when the command says so.
    pub fn options(&self) -> Options {
        self.threads.into_iter().fold(Options::new().background(false), Options::threads)
    }
}

/// The `--timeout` of a command that writes.
#[derive(clap::Args)]
pub struct Timeout {
    /// How long to wait for another writer to close the store; one that has it open as shared is joined
    #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = seconds)]
    timeout: Duration,
}

impl Timeout {
    pub fn apply(&self, options: Options) -> Options {
        options
            .join_if_shared(true)
            .timeout_with(self.timeout, &interrupt::current().unwrap_or_default())
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|&seconds: &f64| seconds >= 0.0);
    Ok(Duration::try_from_secs_f64(seconds.ok_or("expected 0 or more seconds")?)
        .unwrap_or(Duration::MAX))
}

/// The `--threads`, `--memory` and `--timeout` of a command that builds.
#[derive(clap::Args)]
pub struct Resources {
    #[command(flatten)]
    threads: Threads,
    /// The most memory to take beside mapped files, such as 200MB or 1GiB [default: half of what the
    /// machine or its cgroup allows]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    memory: Option<usize>,
    #[command(flatten)]
    timeout: Timeout,
}

impl Resources {
    pub fn options(&self) -> Options {
        self.memory.into_iter().fold(self.timeout.apply(self.threads.options()), Options::memory)
    }
}

fn size(text: &str) -> Result<usize, &'static str> {
    let bytes =
        text.parse::<bytesize::ByteSize>().map_err(|_| "expected a size such as 200MB or 1GiB")?;
    Ok(bytes.as_u64().try_into().unwrap_or(usize::MAX))
}

/// How good the answers have to be.
#[derive(clap::Args)]
#[group(multiple = false)]
pub struct Accuracy {
    /// The share of the true neighbours to find, above 0 and at most 1 [default: 0.95]
    #[arg(long, value_name = "R", value_parser = share)]
    recall: Option<f64>,
    /// Set the index's own knob instead: roughly the candidates to keep, from k up
    #[arg(long, value_name = "N")]
    effort: Option<usize>,
    /// With this probability, no hit is over RATIO times as far as the true one; needs an srs index
    #[arg(long, value_name = "RATIO,PROBABILITY", value_parser = guarantee)]
    guarantee: Option<(f64, f64)>,
    /// Find exactly what a scan of every vector would
    #[arg(long)]
    exact: bool,
}

impl Accuracy {
    pub fn apply(&self, search: Search) -> Search {
        match *self {
            Self { recall: Some(recall), .. } => search.recall(recall),
            Self { effort: Some(effort), .. } => search.effort(effort),
            Self { guarantee: Some((ratio, probability)), .. } => {
                search.guarantee(ratio, probability)
            }
            Self { exact: true, .. } => search.exact(),
            _ => search,
        }
    }

    /// Whether a recall, an effort or a guarantee was named.
    pub fn is_approximate(&self) -> bool {
        self.recall.is_some() || self.effort.is_some() || self.guarantee.is_some()
    }
}

/// The `--filter` of a command that can work on some of the records.
#[derive(clap::Args)]
pub struct Matching {
    /// Only the records that match, as in "lang = 'en' AND (year >= 2020 OR tags CONTAINS 'new')"
    #[arg(long, value_name = "EXPR")]
    pub filter: Option<Filter>,
}

impl Matching {
    pub fn count(&self, snapshot: &Snapshot) -> kithdb::Result<usize> {
        self.filter.as_ref().map_or(Ok(snapshot.len()), |filter| snapshot.count(filter))
    }

    /// Warns of each comparison that no record can pass.
    pub fn advise(&self, snapshot: &Snapshot, out: &Output) -> kithdb::Result<()> {
        self.filter
            .iter()
            .try_for_each(|filter| snapshot.advice(filter).map(|advice| out.warn(&advice)))
    }
}

/// Where a search looks, and at what.
#[derive(clap::Args)]
pub struct Scope {
    #[command(flatten)]
    pub matching: Matching,
    /// The name of the index to use [default: the store's first]
    #[arg(long, value_name = "NAME")]
    index: Option<String>,
    /// Read no vectors: estimate the distances from their one-byte codes
    #[arg(long)]
    no_rescore: bool,
}

impl Scope {
    pub fn apply(&self, search: Search) -> Search {
        let search = self.matching.filter.iter().cloned().fold(search, Search::filter);
        self.index.iter().fold(search, Search::index).rescore(!self.no_rescore)
    }
}

pub fn share(text: &str) -> Result<f64, &'static str> {
    let share = text.parse().ok().filter(|&share| share > 0.0 && share <= 1.0);
    share.ok_or("expected a number above 0 and at most 1, such as 0.99")
}

fn guarantee(text: &str) -> Result<(f64, f64), &'static str> {
    let number = |text: &str| text.trim().parse().ok();
    let pair = text.split_once(',').and_then(|(ratio, chance)| number(ratio).zip(number(chance)));
    pair.ok_or("expected a ratio and a probability, such as 1.5,0.99")
}

/// A vector as people paste it: `1,2`, `1 2`, `[1, 2]`, or as NumPy prints it.
#[derive(Clone)]
pub struct VectorText(pub Vec<f32>);

impl FromStr for VectorText {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        numbers::vector(text).map(Self).map_err(|problem| problem.to_string())
    }
}

/// Opens a file or folder for its vectors alone. A stream may have to be copied first.
pub fn open_vectors(path: &Path, hints: &Hints) -> Result<Input> {
    let progress = interrupt::current().unwrap_or_default();
    watch(&progress, |progress| Input::of_vectors(path, &hints.with_progress(progress)))
}

/// A JSON object of the fields to change.
pub fn patch(text: &str) -> Result<Metadata, String> {
    text.parse().map_err(|error: kithdb::Error| error.to_string().replace("the metadata", "it"))
}

/// Reads a key as the type that the store has, so that `007` stays text among string keys.
pub fn parse_key(text: &str, keys: KeyType) -> Result<Key> {
    match keys {
        KeyType::Str => Ok(text.into()),
        KeyType::Int => text.parse().ok().map(Key::Int).with_context(|| {
            let key = quoted(&text.into());
            format!("{key} is no key of this store, whose keys are integers from 0 to {}", u64::MAX)
        }),
    }
}

pub fn parse_keys(texts: &[String], keys: KeyType) -> Result<Vec<Key>> {
    texts.iter().map(|text| parse_key(text, keys)).collect()
}
