//! The queries that recall is measured on.

use std::path::Path;

use anyhow::{Result, ensure};
use kithdb::{Search, Snapshot, Truth};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use kithdb_files::Hints;

use crate::args::open_vectors;

const PROBES: usize = 1000;
/// From this many queries on, a calibration can spare a fifth, and a fifth gives a useful interval.
pub const PLENTY: usize = 500;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Probes,
    Queries,
    HeldOutQueries,
    CalibrationQueries,
}

pub struct Sample {
    pub origin: Origin,
    /// Each with its row in the file.
    queries: Vec<(usize, Vec<f32>)>,
    /// How the file was understood.
    pub sentences: Vec<String>,
}

impl Sample {
    pub fn probes() -> Self {
        Self { origin: Origin::Probes, queries: Vec::new(), sentences: Vec::new() }
    }

    pub fn read(file: &Path, hints: &Hints, snapshot: &Snapshot) -> Result<Self> {
        let hints = hints.with_schema(snapshot.schema());
        let mut input = open_vectors(file, &hints)?;
        let queries = input.next_vectors(usize::MAX)?;
        ensure!(!queries.is_empty(), "{} holds no query", file.display());
        // A search for nothing only validates, and now each query is still at its own row.
        (snapshot.search_many(&queries, &Search::top(0)))
            .map_err(|error| input.blame_query(0, error))?;
        let queries = queries.into_iter().enumerate().collect();
        Ok(Self { origin: Origin::Queries, queries, sentences: input.sentences() })
    }

    /// The queries to calibrate on. If there are plenty, the sample keeps only the others.
    pub fn split_for_calibration(&mut self) -> Vec<Vec<f32>> {
        let given = if self.queries.len() < PLENTY {
            self.origin = Origin::CalibrationQueries;
            self.queries.clone()
        } else {
            self.origin = Origin::HeldOutQueries;
            // At random, because files are often sorted by topic or time.
            self.queries.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
            self.queries.split_off(self.queries.len() / 5)
        };
        given.into_iter().map(|(_, vector)| vector).collect()
    }

    /// The true neighbours of up to `most` of the queries.
    pub fn truth(&self, snapshot: &Snapshot, most: usize, search: &Search) -> Result<Truth> {
        if self.origin == Origin::Probes {
            return Ok(snapshot.truth_of_probes(most.min(PROBES), search)?);
        }
        let vectors: Vec<_> = self.queries.iter().take(most).map(|(_, vector)| vector).collect();
        Ok(snapshot.truth(&vectors, search)?)
    }

    /// The row in the file of the query at this position. A probe has none.
    pub fn row(&self, position: usize) -> Option<usize> {
        self.queries.get(position).map(|&(row, _)| row)
    }
}
