//! A filter reduced to set algebra over ranges of terms.

use std::sync::Arc;

use kithdb_formats::KeyRef;
use kithdb_formats::columns::Columns;
use kithdb_formats::records::Records;

use super::terms::{self, Terms};
use crate::{Result, budget};

/// A set of records. Lists of ranges are ascending and disjoint.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Expr {
    /// Those whose metadata has a term in one of the ranges.
    Metadata(Vec<Terms>),
    /// Those whose key's term is in one of the ranges.
    Key(Vec<Terms>),
    Not(Arc<Self>),
    All(Vec<Arc<Self>>),
    Any(Vec<Arc<Self>>),
}

impl Expr {
    /// Whether the record with this key and these terms is in the set.
    pub fn matches(&self, key: KeyRef<'_>, metadata: &[Box<[u8]>], buffer: &mut Vec<u8>) -> bool {
        match self {
            Self::Metadata(ranges) => metadata.iter().any(|term| covers(ranges, term)),
            Self::Key(ranges) => {
                terms::of_key(key, buffer);
                covers(ranges, buffer)
            }
            Self::Not(inner) => !inner.matches(key, metadata, buffer),
            Self::All(parts) => parts.iter().all(|part| part.matches(key, metadata, buffer)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(key, metadata, buffer)),
        }
    }

    /// A bit for each row of a segment. The bits past the last row mean nothing.
    pub fn bitmap(&self, records: &Records, columns: &Columns) -> Result<Vec<u64>> {
        let start = if matches!(self, Self::All(_) | Self::Not(_)) { u64::MAX } else { 0 };
        budget::claim(records.rows() as usize / 8)?;
        let mut words = vec![start; records.rows().div_ceil(64) as usize];
        let mut mark = |row: u32| words[row as usize / 64] |= 1 << (row % 64);
        let (parts, combine): (_, fn(u64, u64) -> u64) = match self {
            Self::Metadata(ranges) => {
                for range in ranges {
                    columns.rows_in(&range.start..&range.end)?.iter().copied().for_each(&mut mark);
                }
                return Ok(words);
            }
            Self::Key(ranges) => {
                for range in ranges {
                    for rank in first_rank(records, &range.start)?..first_rank(records, &range.end)?
                    {
                        mark(records.row_by_rank(rank)?);
                    }
                }
                return Ok(words);
            }
            Self::Not(inner) => (std::slice::from_ref(inner), |all, part| all & !part),
            Self::All(parts) => (parts, |all, part| all & part),
            Self::Any(parts) => (parts, |any, part| any | part),
        };
        for part in parts {
            let part = part.bitmap(records, columns)?;
            words.iter_mut().zip(part).for_each(|(word, part)| *word = combine(*word, part));
        }
        Ok(words)
    }
}

fn covers(ranges: &[Terms], term: &[u8]) -> bool {
    let next = ranges.partition_point(|range| *range.end <= *term);
    ranges.get(next).is_some_and(|range| *range.start <= *term)
}

/// The position in key order of the first key whose term is not below `bound`.
fn first_rank(records: &Records, bound: &[u8]) -> Result<u32> {
    let mut term = Vec::new();
    Ok(records.rank_where(|key| {
        terms::of_key(key, &mut term);
        *term >= *bound
    })?)
}
