//! BM25, in Lucene's form. A clause that a row of length `l` has `f` times adds
//!
//! ```text
//! weight * f / (f + k1 * (1 - b + b * l / mean length))
//! ```
//!
//! where the weight is the sum over its terms of `ln(1 + (N - n + 0.5) / (n + 0.5))`, for `n` of `N` rows.

use super::postings::Peak;
use super::{Presence, Query};

/// The counts that the scores of one query rest on. Those of several stores add up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// The records that have at least one word.
    pub records: u64,
    /// Their words.
    pub words: u64,
    /// For each term of the query, the records that have it.
    pub holders: Vec<u64>,
}

/// How one query scores rows.
pub struct Bm25 {
    /// One for each clause. That of an excluded one is 0.
    pub weights: Vec<f64>,
    /// What is added to the frequency under the line: so much, and so much for each word of the row.
    base: f64,
    per_word: f64,
    /// Adding and subtracting this rounds to a grid on which no sum of the query's scores is rounded
    /// again. A row's score then does not depend on the order of adding, which differs between segments.
    grid: f64,
}

impl Bm25 {
    /// `statistics` must be those of `query`.
    pub fn new(query: &Query, statistics: &Statistics, k1: f64, b: f64) -> Self {
        let (records, mut holders) = (statistics.records as f64, statistics.holders.iter());
        // Not the platform's logarithm, whose last digit differs between machines.
        let idf = |&n: &u64| libm::log1p(((records - n as f64).max(0.0) + 0.5) / (n as f64 + 0.5));
        let weights = Vec::from_iter(query.clauses.iter().map(|clause| {
            let weight: f64 = holders.by_ref().take(clause.counts()).map(idf).sum();
            if clause.presence == Presence::Excluded {
                0.0
            } else {
                weight * f64::from(clause.times)
            }
        }));
        let mean_length = statistics.words.max(1) as f64 / records.max(1.0);
        let exponent = libm::frexp(weights.iter().sum()).1;
        Self {
            weights,
            base: k1 * (1.0 - b),
            per_word: k1 * b / mean_length,
            grid: libm::ldexp(1.0, exponent + 1),
        }
    }

    #[inline(always)]
    pub(super) fn score(&self, weight: f64, frequency: u32, length: u32) -> f64 {
        let (frequency, length) = (f64::from(frequency), f64::from(length));
        (weight * frequency / (frequency + self.base + self.per_word * length) + self.grid)
            - self.grid
    }

    /// More than the score of any row that `peak` covers.
    #[inline]
    pub(super) fn bound(&self, weight: f64, peak: Peak) -> f64 {
        let base = if peak.frequency == u16::MAX {
            0.0
        } else {
            self.base / f64::from(peak.frequency.max(1))
        };
        let spacing = f64::from(peak.spacing) / f64::from(Peak::SPACING_UNITS);
        weight / (1.0 + base + self.per_word * spacing) + self.grid * 1e-12
    }
}
