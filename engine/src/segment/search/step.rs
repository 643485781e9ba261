//! An account of how one segment or tail was searched.

use std::fmt;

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
    /// Why that search ended where it did.
    pub stop: Stop,
    /// The rows of which a compact form was compared with the query: a code, a projection or an entry of a list.
    pub examined: usize,
    /// The rows whose stored vectors were.
    pub measured: usize,
    #[doc(hidden)]
    pub index_work: IndexWork,
}

/// What `kithdb bench` compares the published methods by.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct IndexWork {
    /// The rows whose distance the index had estimated in all their dimensions.
    pub scored: usize,
    /// The pages of the index that were read, if its kind counts them.
    pub pages: Option<usize>,
}

/// How a segment or tail was searched.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Strategy {
    /// Exactly, by going through the eligible rows.
    Scan,
    /// Through the index.
    Index {
        /// The effort that was asked for, or at which this query stopped.
        effort: usize,
    },
    /// The index was tried, and then an exact scan followed. [`Step::stop`] says why.
    IndexThenScan {
        /// The effort of the attempt.
        effort: usize,
    },
    /// By the random projections of a tail.
    Srs,
    /// By a scan of short codes, which serves some data and some searches better than an index.
    CodeScan,
    /// The index was tried, and then a scan of short codes followed. [`Step::stop`] says why.
    IndexThenCodeScan {
        /// The effort of the attempt.
        effort: usize,
    },
}

impl Strategy {
    /// A name for programs: `scan`, `index`, `code_scan`, `index_then_code_scan`,
    /// `index_then_scan` or `srs`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Scan => "scan",
            Self::Index { .. } => "index",
            Self::CodeScan => "code_scan",
            Self::IndexThenCodeScan { .. } => "index_then_code_scan",
            Self::IndexThenScan { .. } => "index_then_scan",
            Self::Srs => "srs",
        }
    }

    /// The effort with which the index was used, if it was.
    pub fn effort(self) -> Option<usize> {
        match self {
            Self::Index { effort }
            | Self::IndexThenCodeScan { effort }
            | Self::IndexThenScan { effort } => Some(effort),
            Self::Scan | Self::CodeScan | Self::Srs => None,
        }
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Scan => "exact scan".to_owned(),
            Self::Index { effort } => format!("index at effort {effort}"),
            Self::CodeScan => "scan of short codes".to_owned(),
            Self::IndexThenCodeScan { effort } => {
                format!("index at effort {effort}, then scan of short codes")
            }
            Self::IndexThenScan { effort } => format!("index at effort {effort}, then exact scan"),
            Self::Srs => "SRS".to_owned(),
        })
    }
}

/// Why the search of a segment or tail ended where it did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The search's own signs said that it had reached the recall.
    Confident,
    /// It had spent the effort that was asked for.
    Effort,
    /// It had met the guarantee that was asked for.
    Guarantee,
    /// It had spent a generous fixed effort, since release 0.1 left the segment no stopping rule.
    NoRule,
    /// It had been through every eligible row, as was planned.
    Exhausted,
    /// The query is unlike all that the rule was fitted on, so a scan followed.
    Unfamiliar,
    /// Going on would have cost more than the scan that followed.
    ScanIsCheaper,
    /// The index met too few eligible rows near the query, so a scan followed.
    TooFewRows,
}

impl Stop {
    /// A name for programs: that of the variant, as in `scan_is_cheaper`.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    pub(super) fn calls_for_scan(self) -> bool {
        matches!(self, Self::Unfamiliar | Self::ScanIsCheaper | Self::TooFewRows)
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Confident => ("confident", "the recall seemed reached"),
            Self::Effort => ("effort", "the effort was spent"),
            Self::Guarantee => ("guarantee", "the guarantee was met"),
            Self::NoRule => ("no_rule", "a generous effort was spent; compact to do better"),
            Self::Exhausted => ("exhausted", "no row was left"),
            Self::Unfamiliar => ("unfamiliar", "the query is unlike all probes"),
            Self::ScanIsCheaper => ("scan_is_cheaper", "a scan was cheaper than going on"),
            Self::TooFewRows => ("too_few_rows", "too few eligible rows were near"),
        }
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.words().1)
    }
}
