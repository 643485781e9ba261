//! Comparing an index with its host, key by key.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use kithdb_formats::batch::Put;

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

/// Compares the host's `records`, which are in key order, with `index`, but for the `pending` keys.
pub(crate) fn run(
    records: impl Iterator<Item = Result<Put>>,
    index: &Snapshot,
    pending: &BTreeSet<Key>,
    progress: &Progress,
) -> Result<Comparison> {
    const MOST_EXAMPLES: usize = 1000;
    let (mut mismatches, mut examples) = (0, Vec::new());
    let records = each_mismatch(records, index, progress, |key, mismatch| {
        if !pending.contains(key) {
            mismatches += 1;
            examples.extend((examples.len() < MOST_EXAMPLES).then(|| (key.clone(), mismatch)));
        }
        Ok(())
    })?;
    Ok(Comparison { records, pending: pending.len(), mismatches, examples })
}

/// Tells `note` each key on which the two disagree, in order, and returns how many the host has.
pub(crate) fn each_mismatch(
    mut theirs: impl Iterator<Item = Result<Put>>,
    index: &Snapshot,
    progress: &Progress,
    mut note: impl FnMut(&Key, Mismatch) -> Result<()>,
) -> Result<usize> {
    progress.begin("Comparing with the host", index.len())?;
    let (mut ours, mut records) = (index.records(), 0);
    let (mut their, mut our) = (theirs.next().transpose()?, ours.next().transpose()?);
    loop {
        let (key, order) = match (&their, &our) {
            (None, None) => return Ok(records),
            (Some(their), Some(our)) => ((&their.key).min(&our.key), their.key.cmp(&our.key)),
            (Some(their), None) => (&their.key, Ordering::Less),
            (None, Some(our)) => (&our.key, Ordering::Greater),
        };
        match (order, &their, &our) {
            (Ordering::Equal, Some(their), Some(our)) if agree(their, our) => {}
            (Ordering::Equal, ..) => note(key, Mismatch::Differs)?,
            (Ordering::Less, ..) => note(key, Mismatch::OnlyInHost)?,
            (Ordering::Greater, ..) => note(key, Mismatch::OnlyInIndex)?,
        }
        if order.is_le() {
            (their, records) = (theirs.next().transpose()?, records + 1);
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
