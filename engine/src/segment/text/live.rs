//! The statistics of the live rows. If deleted ones counted, a merge would change every score.
//!
//! Counting the deleted rows of a common word takes longer than the search. So the counts are kept for
//! one set of deleted rows, and those that have been deleted since are looked up.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arc_swap::ArcSwapOption;
use kithdb_formats::RowSet;
use kithdb_indexes::text::{Found, List, Statistics, TextIndex};

use super::SegmentText;
use crate::Result;

/// With no more rows than this, in an index or in a list, they are simply gone through.
const FEW_ROWS: u32 = 512;
/// With more deletions since the counts were made, they are made anew.
const MOST_LATER_ROWS: u32 = 256;
const PLACES: usize = 4096;
/// A place has a list's id above so many bits of its count.
const COUNT_BITS: u32 = 29;

/// It has no lock, which a `fork` during another thread's search would leave held in the child.
#[derive(Default)]
pub(super) struct DeletedCounts(ArcSwapOption<Counts>);

struct Counts {
    deleted: RowSet,
    totals: [u64; 2],
    places: Box<[AtomicU64]>,
}

impl SegmentText {
    /// Adds the live rows to the `statistics` of the query whose clauses were `found`. In the numbering
    /// of `deleted`, the rows begin at `first_row`.
    pub fn count(
        &self,
        found: &[Found<'_>],
        deleted: &RowSet,
        first_row: u32,
        statistics: &mut Statistics,
    ) -> Result<()> {
        let index = &self.index;
        let kept = (!deleted.is_empty() && index.rows() > FEW_ROWS)
            .then(|| self.counts.near(index, deleted));
        let kept = kept.transpose()?;
        let gone = match &kept {
            _ if deleted.is_empty() => [0; 2],
            Some((counts, later)) => totals(index, counts.totals, later.iter().copied())?,
            None => totals(
                index,
                [0; 2],
                (0..index.rows()).filter(|row| deleted.contains(first_row + row)),
            )?,
        };
        statistics.records += index.totals()[0].saturating_sub(gone[0]);
        statistics.words += index.totals()[1].saturating_sub(gone[1]);
        for (list, holders) in found.iter().flat_map(|it| &it.counted).zip(&mut statistics.holders)
        {
            let gone = match &kept {
                _ if deleted.is_empty() => 0,
                Some((counts, later)) if list.len() > FEW_ROWS => {
                    counts.of(list)? + list.count_of(later.iter().copied())?
                }
                _ => count_by_list(list, deleted, first_row)?,
            };
            *holders += u64::from(list.len().saturating_sub(gone));
        }
        Ok(())
    }
}

impl DeletedCounts {
    /// The counts for most of `deleted`, and the other rows.
    fn near(&self, index: &TextIndex, deleted: &RowSet) -> Result<(Arc<Counts>, Vec<u32>)> {
        let kept = self.0.load_full();
        let lag = kept.as_ref().map(|kept| deleted.len().checked_sub(kept.deleted.len()));
        if let (Some(kept), Some(Some(lag @ ..=MOST_LATER_ROWS))) = (kept, lag) {
            let later = Vec::from_iter(deleted.without(&kept.deleted));
            if later.len() == lag as usize {
                return Ok((kept, later));
            }
        }
        let totals = totals(index, [0; 2], deleted.without(RowSet::empty()))?;
        let places = (0..PLACES).map(|_| AtomicU64::new(u64::MAX)).collect();
        let counts = Arc::new(Counts { deleted: deleted.clone(), totals, places });
        // Those of an old snapshot must not push out those that the present needs.
        if lag != Some(None) {
            self.0.store(Some(Arc::clone(&counts)));
        }
        Ok((counts, Vec::new()))
    }
}

impl Counts {
    fn of(&self, list: &List<'_>) -> Result<u32> {
        let id = list
            .id()
            .map(|id| id as u64)
            .filter(|&id| id < u64::MAX >> COUNT_BITS && list.len() >> COUNT_BITS == 0);
        let place = &self.places[id.unwrap_or(0) as usize % (PLACES - 3)];
        let word = place.load(Relaxed);
        if id == Some(word >> COUNT_BITS) {
            return Ok((word % (1 << COUNT_BITS)) as u32);
        }
        let count = match list.len() < self.deleted.len() {
            true => count_by_list(list, &self.deleted, 0)?,
            false => list.count_of(self.deleted.without(RowSet::empty()))?,
        };
        id.into_iter().for_each(|id| place.store(id << COUNT_BITS | u64::from(count), Relaxed));
        Ok(count)
    }
}

fn count_by_list(list: &List<'_>, deleted: &RowSet, first_row: u32) -> Result<u32> {
    list.rows().map(|row| Ok(u32::from(deleted.contains(first_row + row?)))).sum()
}

/// Adds `rows` to `start`, which is as [`TextIndex::totals`] are.
fn totals(
    index: &TextIndex,
    start: [u64; 2],
    mut rows: impl Iterator<Item = u32>,
) -> Result<[u64; 2]> {
    rows.try_fold(start, |[texts, words], row| {
        let length = u64::from(index.length(row)?);
        Ok([texts + length.min(1), words + length])
    })
}
