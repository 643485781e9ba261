//! `kithdb search`

mod answer;
mod arrangement;
mod plan;
mod words;

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow};
use kithdb::{Error, Search, Snapshot};

use self::answer::{Answer, Found, Numbered};
use self::arrangement::Arrangement;
use self::words::{Question, Words};
use super::Context;
use crate::args::{Accuracy, Scope, Threads, VectorText, parse_key, parse_keys};
use crate::output::{Bar, Output, quoted};
use kithdb_files::Hints;
use kithdb_files::internal::Input;

const DEFAULT_K: usize = 10;

/// Find the records nearest to each query, or those that have some words
///
/// Hits come best first, and ties by key. With --json there is one line for each query.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb search notes.kith --like 7 -k 5
  kithdb search notes.kith --vector '[0.1, -0.4, 0.8]' --exact
  kithdb search notes.kith --queries queries.npy --recall 0.99 --json
  kithdb search notes.kith --like 7 --filter 'year >= 2020' --explain --verify
  kithdb search notes.kith --like 7 --index small --guarantee 1.5,0.99
  kithdb search notes.kith --like 7 --radius 0.2
  kithdb search notes.kith --more-like 7 --more-like 8 --unlike 9 --group-by source --field title
  kithdb search notes.kith --text '\"shock wave\" ibm-704' --snippet
  kithdb search notes.kith --text 'shock wave' --like 7")]
#[command(group = clap::ArgGroup::new("pool").multiple(true))]
#[command(group = clap::ArgGroup::new("question").required(true).multiple(true)
    .args(["queries", "vector", "like", "more_like", "text"]))]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    #[command(flatten)]
    queries: Queries,
    /// With --more-like: a record to move away from; it can be given more than once
    #[arg(long, value_name = "KEY", allow_negative_numbers = true, conflicts_with_all = ["queries", "vector", "like"])]
    unlike: Vec<String>,
    /// The number of neighbours to find [default: 10, or all within --radius]
    #[arg(short, value_name = "N")]
    k: Option<usize>,
    /// Leave out the hits that are farther than this; without -k, find exactly all the others
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    radius: Option<f64>,
    #[command(flatten)]
    accuracy: Accuracy,
    #[command(flatten)]
    scope: Scope,
    /// Show the plan for each segment, and the rows examined
    #[arg(long)]
    explain: bool,
    /// Search exactly too, and show which hits are true neighbours and which were missed
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    arrangement: Arrangement,
    #[command(flatten)]
    words: Words,
    #[command(flatten)]
    hints: Hints,
}

#[derive(clap::Args)]
#[group(id = "query", multiple = false)]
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
    /// Find what is like this record, and leave it out; it can be given more than once
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    more_like: Vec<String>,
}

impl Args {
    pub fn run(self, Context { out, .. }: &mut Context<'_>) -> Result<()> {
        let snapshot = self.threads.options().read_only(true).open(&self.store)?.snapshot();
        let mut search = self.search()?;
        let words = self.words.query(&self.arrangement);
        if words.is_none() {
            out.warn(&snapshot.advice_on(&search)?);
        }
        let vector = match &self.queries {
            Queries { queries: Some(file), .. } => {
                let input =
                    crate::args::open_vectors(file, &self.hints.with_schema(snapshot.schema()))?;
                return self.answer_file(&snapshot, &search, input, out);
            }
            Queries { like: Some(key), .. } => Some(stored_vector(&snapshot, key)?),
            Queries { more_like, .. } if !more_like.is_empty() => {
                let [like, unlike] =
                    [more_like, &self.unlike].map(|it| parse_keys(it, snapshot.schema().keys));
                let query;
                (query, search) = snapshot.query_like(like?, unlike?, &search)?;
                Some(query)
            }
            Queries { vector: Some(given), .. } => Some(snapshot.schema().expand(&given.0)?.into()),
            Queries { .. } => None,
        };
        let (vector, explains, shows_cursor) =
            (vector.as_deref(), self.explain, self.arrangement.shows_cursor());
        let answered = match words {
            Some(query) => Question { vector, query, search: &search, explains, shows_cursor }
                .answer(&snapshot, out),
            None => (self
                .find(&snapshot, vector.context("there is no query")?, &search)
                .map_err(Into::into))
            .and_then(|found| out.report(&Answer::new(0, &found, &search, &self.arrangement))),
        };
        answered.map_err(|error| match error.downcast_ref() {
            Some(Error::InvalidQuery { problem, .. }) => anyhow!(problem.clone()),
            _ => error,
        })
    }

    fn most_hits(&self) -> usize {
        self.k.unwrap_or(if self.radius.is_some() { usize::MAX } else { DEFAULT_K })
    }

    fn search(&self) -> kithdb::Result<Search> {
        let search = match (self.k, self.radius) {
            (None, Some(_)) if self.accuracy.is_approximate() => {
                let problem =
                    "--radius alone is exact; add -k to use --recall, --effort or --guarantee";
                return Err(Error::InvalidArgument(problem.to_owned()));
            }
            (None, Some(radius)) => Search::within(radius),
            (_, radius) => radius.into_iter().fold(Search::top(self.most_hits()), Search::radius),
        };
        Ok(self.arrangement.apply(self.scope.apply(self.accuracy.apply(search))))
    }

    fn find(&self, snapshot: &Snapshot, query: &[f32], search: &Search) -> kithdb::Result<Found> {
        let verification = self.verify.then(|| snapshot.verify(query, search)).transpose()?;
        let explanation = self.explain.then(|| snapshot.explain(query, search)).transpose()?;
        let (hits, steps) = match (explanation, &verification) {
            (Some(explanation), _) => (explanation.hits, Some(explanation.steps)),
            (None, Some(verification)) => (verification.hits.clone(), None),
            (None, None) => (snapshot.search(query, search)?, None),
        };
        Ok(Found { hits, steps, verification })
    }

    fn answer_file(
        &self,
        snapshot: &Snapshot,
        search: &Search,
        mut input: Input,
        out: &mut Output,
    ) -> Result<()> {
        let dim = snapshot.schema().dim;
        input.sentences().iter().try_for_each(|sentence| out.say(sentence))?;
        // The engine explains and verifies one query at a time. Otherwise take enough to keep the
        // threads busy, and few enough that their hits fit in memory.
        let singly = self.explain || self.verify;
        let fitting = (1 << 20) / (dim + self.most_hits().min(snapshot.len()));
        let chunk = if singly { 1 } else { fitting.clamp(1, 4096) };
        // Hits that scroll by on the terminal are their own progress, and would tear a bar apart.
        let bar = (!io::stdout().is_terminal()).then(|| Bar::new("Searching", input.layout().rows));
        loop {
            let first = input.rows_read();
            let queries = input.next_vectors(chunk)?;
            let answers: kithdb::Result<Vec<_>> = if singly {
                queries.iter().map(|query| self.find(snapshot, query, search)).collect()
            } else {
                let plain = |hits| Found { hits, ..Found::default() };
                snapshot
                    .search_many(&queries, search)
                    .map(|all| all.into_iter().map(plain).collect())
            };
            let answers = answers.map_err(|error| input.blame_query(first, error))?;
            for (query, found) in (first..).zip(&answers) {
                out.report(&Numbered(Answer::new(query, found, search, &self.arrangement)))?;
            }
            out.flush()?;
            bar.iter().for_each(|bar| bar.advance(queries.len()));
            if queries.len() < chunk {
                return Ok(());
            }
        }
    }
}

fn stored_vector(snapshot: &Snapshot, key: &str) -> Result<Vec<f32>> {
    let key = parse_key(key, snapshot.schema().keys)?;
    let record = snapshot.get(&key)?;
    Ok(record.with_context(|| format!("no record has the key {}", quoted(&key)))?.vector)
}
