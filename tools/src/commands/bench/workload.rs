//! The rows to index and the queries to ask, which every contender shares.

use std::path::PathBuf;

use crate::args::open_vectors;
use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use kithdb::{Metric, Schema};
use serde::Serialize;

use super::hardness::{self, Hardness};
use super::sample::Sample;
use super::scan::Scan;
use super::scratch::Scratch;
use crate::output::{count, grouped};
use kithdb_files::Hints;
use kithdb_files::internal::Input;

const USUAL_ROWS: usize = 100_000;
/// Fewer rows are drawn from a file of very long vectors, unless more are asked for.
const USUAL_ELEMENTS: usize = 1 << 27;

#[derive(Clone, clap::Args)]
pub struct Protocol {
    /// Take the queries from this file instead of holding rows out
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// How to measure distance
    #[arg(long, value_name = "l2|cosine|dot|hamming", default_value = "l2")]
    metric: Metric,
    /// The number of neighbours to find
    #[arg(short, value_name = "N", default_value_t = 20, value_parser = positive())]
    pub k: usize,
    /// The most rows to index, drawn from the whole file [default: 100000, fewer of long vectors]
    #[arg(long, value_name = "N", value_parser = positive())]
    pub sample: Option<usize>,
    /// Use only the first so many dimensions of each vector
    #[arg(long, value_name = "N", value_parser = positive())]
    pub dimensions: Option<usize>,
    /// The most queries to ask
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = positive())]
    query_count: usize,
    /// Move each query in a random direction, by X times the mean distance to the rows; try 0.5
    #[arg(long, value_name = "X", value_parser = stride)]
    pub harder: Option<f64>,
}

fn positive() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=1 << 30)
}

pub fn stride(text: &str) -> Result<f64, &'static str> {
    let stride = text.parse().ok().filter(|stride| (0.0..=100.0).contains(stride));
    stride.ok_or("expected a number from 0 to 100, such as 0.5")
}

impl Protocol {
    /// The schema of a store for `rows`, which are from now on read as that needs them.
    pub fn schema_for(&self, rows: &mut Input) -> Result<Schema> {
        let is_bits = self.metric == Metric::Hamming;
        ensure!(!is_bits || self.harder.is_none(), "bits cannot be moved; leave out --harder");
        let schema =
            Schema::new(if is_bits { rows.bits()? } else { rows.layout().dim }, self.metric);
        rows.read_for(schema).map(|()| schema)
    }

    /// `schema` with only the dimensions that are to be used.
    pub fn cut(&self, mut schema: Schema) -> Result<Schema> {
        let (wanted, found) = (self.dimensions.unwrap_or(schema.dim), schema.dim);
        ensure!(
            wanted <= found,
            "the vectors have {found} dimensions, so {wanted} cannot be used; give fewer"
        );
        schema.dim = wanted;
        Ok(schema)
    }

    pub fn open_queries(&self, hints: &Hints, schema: Schema) -> Result<Option<Input>> {
        self.queries.as_ref().map(|file| open_vectors(file, &hints.with_schema(schema))).transpose()
    }
}

pub struct Workload {
    pub scan: Scan,
    pub queries: Vec<Vec<f32>>,
    pub summary: Summary,
}

#[derive(Serialize)]
pub struct Summary {
    metric: &'static str,
    pub dim: usize,
    pub k: usize,
    file_rows: usize,
    pub rows: usize,
    sampled: bool,
    /// The copies that were left out of the rows and of the held-out queries.
    duplicates: usize,
    query_file: Option<String>,
    /// Where each query is in its file, so that other programs can ask the same ones.
    query_rows: Vec<usize>,
    /// How far each query was moved.
    moved_by: Option<f64>,
    #[serde(flatten)]
    pub hardness: Hardness,
    /// How the files were understood.
    #[serde(skip)]
    readings: Vec<String>,
}

impl Workload {
    pub fn draw(
        protocol: &Protocol,
        mut input: Input,
        query_input: Option<Input>,
        scratch: &Scratch,
    ) -> Result<Self> {
        let Protocol { metric, k, query_count, .. } = *protocol;
        let empty = scratch.empty_store()?;
        let dim = empty.snapshot().schema().dim;
        let (mut given, mut readings) = (None, Vec::new());
        if let Some(mut input) = query_input {
            let queries = Sample::draw(&mut input, query_count, &empty.snapshot())?.drawn;
            ensure!(!queries.is_empty(), "{} holds no query", input.readings()[0].file);
            (given, readings) = (Some(queries), input.sentences());
        }
        let most_rows = protocol.sample.unwrap_or(USUAL_ROWS.min(USUAL_ELEMENTS / dim));
        let spare = if given.is_some() { 0 } else { query_count };
        let Sample { drawn: mut rows, is_whole } =
            Sample::draw(&mut input, most_rows + spare, &empty.snapshot())?;
        readings.splice(..0, input.sentences());

        // A small file keeps four fifths of its rows.
        let held = spare.min(rows.len().div_ceil(5).max(rows.len().saturating_sub(most_rows)));
        let held_out: Vec<_> = rows.drain(..held).collect();
        ensure!(
            rows.len() > k,
            "{}: that leaves {} to index, and it takes more than k = {k}; \
             give more rows, a larger --sample or a smaller -k",
            input.readings()[0].file,
            count(rows.len(), "distinct vector")
        );
        let duplicates = rows.iter().chain(&held_out).map(|drawn| drawn.copies).sum();
        // The file's order, which is what an import would see.
        rows.sort_unstable_by_key(|drawn| drawn.row);
        let scan = Scan::new(dim, rows.into_iter().map(|drawn| drawn.vector));
        let (query_rows, mut queries): (Vec<_>, Vec<_>) =
            given.unwrap_or(held_out).into_iter().map(|drawn| (drawn.row, drawn.vector)).unzip();

        let moved_by =
            protocol.harder.map(|stride| hardness::harden(&scan, metric, &mut queries, stride));
        let summary = Summary {
            metric: metric.name(),
            dim,
            k,
            file_rows: input.rows_read(),
            rows: scan.rows().len(),
            sampled: !is_whole,
            duplicates,
            query_file: protocol.queries.as_ref().map(|file| file.display().to_string()),
            query_rows,
            moved_by,
            hardness: Hardness::measure(&scan, metric, &queries, k)?,
            readings,
        };
        Ok(Self { scan, queries, summary })
    }
}

impl Summary {
    pub fn sentences(&self) -> Vec<String> {
        let Self { metric, k, .. } = self;
        let (rows, dim) = (count(self.rows, "row"), count(self.dim, "dimension"));
        let (all, duplicates) = (grouped(self.file_rows), count(self.duplicates, "duplicate"));
        let drawn = if self.sampled { "drawn at random from" } else { "of" };
        let origin = (self.query_file.as_ref())
            .map_or_else(|| "held out".to_owned(), |file| format!("from {file}"));
        let moved = self.moved_by.map(|length| format!(", each moved by {length:.3}"));
        let (queries, moved) = (grouped(self.query_rows.len()), moved.unwrap_or_default());
        let own = [
            format!("Data: {rows} {drawn} the {all} read, {dim}, {duplicates} removed."),
            format!("Queries: {queries} {origin}{moved}; the {k} nearest by {metric}."),
            self.hardness.sentence(),
        ];
        self.readings.iter().cloned().chain(own).collect()
    }
}
