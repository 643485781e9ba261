//! An account of how one search went.

use std::fmt;

use crate::Hit;

/// The hits of a search, with what was done to find them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// The same hits as [`Store::search`](crate::Store::search) gives.
    pub hits: Vec<Hit>,
    /// One for each segment and tail, in the order searched.
    pub steps: Vec<Step>,
}

/// The search of one segment or tail.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The segment's position in [`Info::segments`](crate::Info::segments), or `None` for a tail.
    pub segment: Option<usize>,
    /// Its live records.
    pub records: usize,
    /// How many of them match the filter.
    pub eligible: usize,
    /// How it was searched.
    pub strategy: Strategy,
    /// The rows whose compact codes were compared with the query.
    pub examined: usize,
    /// The rows whose stored vectors were.
    pub measured: usize,
}

/// How a segment or tail was searched.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Strategy {
    /// Exactly, by going through the eligible rows.
    Scan,
    /// Through the index.
    Index {
        /// The effort that was asked for, or that the planner chose.
        effort: usize,
    },
    /// The index was tried, but met too few eligible rows near the query, so a scan followed.
    IndexThenScan {
        /// The effort of the attempt.
        effort: usize,
    },
    /// By the random projections of a tail.
    Srs,
}

impl Strategy {
    /// A name for programs: `scan`, `index`, `index_then_scan` or `srs`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Scan => "scan",
            Self::Index { .. } => "index",
            Self::IndexThenScan { .. } => "index_then_scan",
            Self::Srs => "srs",
        }
    }

    /// The effort with which the index was used, if it was.
    pub fn effort(self) -> Option<usize> {
        match self {
            Self::Index { effort } | Self::IndexThenScan { effort } => Some(effort),
            Self::Scan | Self::Srs => None,
        }
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Scan => "exact scan".to_owned(),
            Self::Index { effort } => format!("index at effort {effort}"),
            Self::IndexThenScan { effort } => format!("index at effort {effort}, then exact scan"),
            Self::Srs => "SRS".to_owned(),
        })
    }
}
