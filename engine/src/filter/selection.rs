//! The rows of a segment that a filter lets through, remembered from one search to the next.

use std::sync::Arc;

use kithdb_formats::RowSet;
use parking_lot::Mutex;

use super::Expr;
use crate::Result;
use crate::segment::Segment;

const FILTERS_KEPT: usize = 16;

/// The live rows of a segment that match a filter.
pub(crate) struct Selection {
    /// All the other rows.
    pub excluded: RowSet,
    /// The rows themselves, ascending, if they are so few that a scan should pick them out.
    pub listed: Option<Vec<u32>>,
}

/// The selections of one segment's latest filters, the most recent last.
#[derive(Default)]
pub(crate) struct Selections(Mutex<Vec<Entry>>);

#[derive(Clone)]
struct Entry {
    expr: Arc<Expr>,
    matching: Arc<[u64]>,
    /// The deleted rows that `selection` allows for.
    deleted: RowSet,
    selection: Arc<Selection>,
}

impl Selection {
    pub fn new(matching: &[u64], deleted: &RowSet, rows: u32) -> Self {
        let excluded = matching.iter().enumerate().map(|(at, word)| !word | deleted.word(at));
        let excluded = RowSet::from_words(excluded, rows);
        let listed = (excluded.len() >= rows / 3).then(|| excluded.absent(rows).collect());
        Self { excluded, listed }
    }
}

impl Selections {
    /// The selection of `expr`.
    pub fn get(
        &self,
        segment: &Segment,
        expr: &Arc<Expr>,
        deleted: &RowSet,
    ) -> Result<Arc<Selection>> {
        let known = {
            let mut entries = self.0.lock();
            let at = entries.iter().rposition(|entry| entry.expr == *expr);
            at.inspect(|&at| entries[at..].rotate_left(1)).and_then(|_| entries.last().cloned())
        };
        let matching = match known {
            Some(entry) if entry.deleted.is_clone_of(deleted) => return Ok(entry.selection),
            Some(entry) => entry.matching,
            None => expr.bitmap(&segment.body.records, &segment.columns)?.into(),
        };
        let selection = Arc::new(Selection::new(&matching, deleted, segment.entry.rows));

        let mut entries = self.0.lock();
        entries.retain(|entry| entry.expr != *expr);
        if entries.len() == FILTERS_KEPT {
            entries.remove(0);
        }
        let (expr, deleted) = (Arc::clone(expr), deleted.clone());
        entries.push(Entry { expr, matching, deleted, selection: Arc::clone(&selection) });
        Ok(selection)
    }
}
