//! Comparing an index with its host, key by key.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use kithdb_formats::batch::Put;

use super::entries::Reader;
use crate::{Key, Metadata, Progress, Record, Result, Snapshot};

/// How an index and its host compare.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// The records in the host.
    pub records: usize,
    /// The keys that have changed since the index last caught up. They are not compared.
    pub pending: usize,
    /// The keys on which the two disagree. There should be none.
    pub mismatches: usize,
    /// The first thousand of those.
    pub examples: Vec<(Key, Mismatch)>,
}

/// What is wrong with one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mismatch {
    /// Only the host has it.
    OnlyInHost,
    /// Only the index has it.
    OnlyInIndex,
    /// The vectors or the metadata differ.
    Differs,
}

pub(super) fn run(
    host: &Reader<'_>,
    index: &Snapshot,
    pending: &BTreeSet<Key>,
    progress: &Progress,
) -> Result<Comparison> {
    const MOST_EXAMPLES: usize = 1000;
    progress.begin("Comparing with the host", index.len())?;
    let mut comparison = Comparison { pending: pending.len(), ..Comparison::default() };
    let (mut theirs, mut ours) = (host.records(index.schema()), index.records());
    let (mut their, mut our) = (theirs.next().transpose()?, ours.next().transpose()?);
    loop {
        let (key, order) = match (&their, &our) {
            (None, None) => return Ok(comparison),
            (Some(their), Some(our)) => ((&their.key).min(&our.key), their.key.cmp(&our.key)),
            (Some(their), None) => (&their.key, Ordering::Less),
            (None, Some(our)) => (&our.key, Ordering::Greater),
        };
        let mismatch = match (order, &their, &our) {
            (Ordering::Equal, Some(their), Some(our)) => {
                (!agree(their, our)).then_some(Mismatch::Differs)
            }
            (Ordering::Less, ..) => Some(Mismatch::OnlyInHost),
            _ => Some(Mismatch::OnlyInIndex),
        };
        if let Some(mismatch) = mismatch.filter(|_| !pending.contains(key)) {
            comparison.mismatches += 1;
            if comparison.examples.len() < MOST_EXAMPLES {
                comparison.examples.push((key.clone(), mismatch));
            }
        }
        if order.is_le() {
            (their, comparison.records) = (theirs.next().transpose()?, comparison.records + 1);
        }
        if order.is_ge() {
            our = ours.next().transpose()?;
        }
        progress.advance(order.is_ge().into())?;
    }
}

fn agree(their: &Put, our: &Record) -> bool {
    their.vector.iter().map(|x| x.to_bits()).eq(our.vector.iter().map(|x| x.to_bits()))
        && their.metadata.as_deref() == our.metadata.as_ref().map(Metadata::as_json)
}
