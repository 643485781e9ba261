//! Deriving a segment's columns from its metadata.

use kithdb_formats::records::Records;

use crate::filter::terms;
use crate::{Metadata, Progress, Result};

/// Hands `visit` each row with each of its terms, once.
pub(crate) fn each_term(
    records: &Records,
    progress: &Progress,
    mut visit: impl FnMut(u32, &[u8]) -> Result<()>,
) -> Result<()> {
    let (mut bytes, mut found) = (Vec::new(), Vec::new());
    for row in 0..records.rows() {
        let Some(metadata) = Metadata::of_row(records, row)? else { continue };
        bytes.clear();
        let mut keep = |term: &[u8]| {
            found.push(bytes.len()..bytes.len() + term.len());
            bytes.extend_from_slice(term);
        };
        terms::of_metadata(metadata.as_json(), &mut keep)
            .map_err(|error| records.corrupt_metadata(row, &error.to_string()))?;
        found.sort_unstable_by_key(|term| &bytes[term.clone()]);
        found.dedup_by_key(|term| &bytes[term.clone()]);
        found.drain(..).try_for_each(|term| visit(row, &bytes[term]))?;
        progress.advance(0)?;
    }
    Ok(())
}
