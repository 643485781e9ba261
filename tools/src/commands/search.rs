//! `kithdb search`

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow};
use kithdb::{Error, Hit, Search, Snapshot};
use serde::Serialize;

use super::Context;
use crate::args::{Accuracy, Threads, VectorText, parse_key};
use crate::output::json::JsonHit;
use crate::output::{Align, Bar, Output, Report, Table, quoted, shortened};
use crate::read::Input;

/// Find the records nearest to each query
///
/// Hits come nearest first, and ties by key. With --json there is one line for each query.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb search notes.kith --like 7 -k 5
  kithdb search notes.kith --vector '[0.1, -0.4, 0.8]' --exact
  kithdb search notes.kith --queries queries.npy --recall 0.99 --json")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    #[command(flatten)]
    queries: Queries,
    /// The number of neighbours to find
    #[arg(short, value_name = "N", default_value_t = 10)]
    k: usize,
    #[command(flatten)]
    accuracy: Accuracy,
    /// The name of the index to use [default: the store's first]
    #[arg(long, value_name = "NAME")]
    index: Option<String>,
    #[command(flatten)]
    threads: Threads,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Queries {
    /// A file with a query in each row, in any format that `import` reads
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// One query, as numbers between commas or spaces
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    vector: Option<VectorText>,
    /// Use this record's vector as the query; the record itself can be a hit
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    like: Option<String>,
}

impl Args {
    pub fn run(self, Context { out, .. }: &mut Context<'_>) -> Result<()> {
        let snapshot = self.threads.options().read_only(true).open(&self.store)?.snapshot();
        let search = self.accuracy.apply(Search::top(self.k).with_metadata());
        let search = self.index.iter().fold(search, Search::index);
        let vector = match self.queries {
            Queries { queries: Some(file), .. } => {
                return answer_file(&snapshot, &search, self.k, Input::open(&file)?, out);
            }
            Queries { like: Some(key), .. } => stored_vector(&snapshot, &key)?,
            Queries { vector, .. } => vector.context("there is no query")?.0,
        };
        let hits = snapshot.search(&vector, &search).map_err(|error| match error {
            Error::InvalidQuery { problem, .. } => anyhow!(problem),
            error => error.into(),
        })?;
        out.report(&Answer::new(0, &hits))
    }
}

fn stored_vector(snapshot: &Snapshot, key: &str) -> Result<Vec<f32>> {
    let key = parse_key(key, snapshot.schema().keys)?;
    let record = snapshot.get(&key)?;
    Ok(record.with_context(|| format!("no record has the key {}", quoted(&key)))?.vector)
}

fn answer_file(
    snapshot: &Snapshot,
    search: &Search,
    k: usize,
    mut input: Input,
    out: &mut Output,
) -> Result<()> {
    let dim = snapshot.schema().dim;
    input.expect_dim(dim, "the store")?;
    // Enough queries to keep the threads busy, and few enough that their hits fit in memory.
    let chunk = ((1 << 20) / (dim + k.min(snapshot.len()))).clamp(1, 4096);
    // Hits that scroll by on the terminal are their own progress, and would tear a bar apart.
    let bar = (!io::stdout().is_terminal()).then(|| Bar::new("Searching", input.layout().rows));
    loop {
        let first = input.rows_read();
        let queries = input.next_vectors(chunk)?;
        let answers = snapshot.search_many(&queries, search).map_err(|error| match error {
            Error::InvalidQuery { query, problem } => input.blame(first + query, problem),
            error => error.into(),
        })?;
        for (query, hits) in (first..).zip(&answers) {
            out.report(&Numbered(Answer::new(query, hits)))?;
        }
        out.flush()?;
        bar.iter().for_each(|bar| bar.advance(queries.len()));
        if queries.len() < chunk {
            return Ok(());
        }
    }
}

#[derive(Serialize)]
struct Answer<'a> {
    query: usize,
    hits: Vec<JsonHit<'a>>,
}

impl<'a> Answer<'a> {
    fn new(query: usize, hits: &'a [Hit]) -> Self {
        Self { query, hits: hits.iter().map(JsonHit::from).collect() }
    }
}

impl Report for Answer<'_> {
    fn lines(&self) -> Vec<String> {
        if self.hits.is_empty() {
            return vec!["no hits".to_owned()];
        }
        let has_metadata = self.hits.iter().any(|hit| hit.metadata.is_some());
        let mut table = Table::new([
            ("rank", Align::Right),
            ("key", Align::Left),
            ("distance", Align::Right),
            (if has_metadata { "metadata" } else { "" }, Align::Left),
        ]);
        for (rank, hit) in (1usize..).zip(&self.hits) {
            let metadata = hit.metadata.as_ref().map_or("", |metadata| metadata.0.as_json());
            let distance = format!("{:.6}", hit.distance);
            table.push([
                rank.to_string(),
                hit.key.0.to_string(),
                distance,
                shortened(metadata, 80),
            ]);
        }
        table.lines()
    }
}

/// One answer among several, which people need a heading for.
#[derive(Serialize)]
struct Numbered<'a>(Answer<'a>);

impl Report for Numbered<'_> {
    fn lines(&self) -> Vec<String> {
        let gap = (self.0.query > 0).then(String::new);
        gap.into_iter().chain([format!("query {}", self.0.query)]).chain(self.0.lines()).collect()
    }
}
