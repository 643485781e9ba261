//! The rows of a segment that a filter lets through, remembered from one search to the next.

use std::iter;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arc_swap::ArcSwap;
use kithdb_formats::RowSet;

use super::Expr;
use crate::segment::Segment;
use crate::{Result, budget};

const FILTERS_KEPT: usize = 16;

/// The live rows of a segment that match a filter.
pub(crate) struct Selection {
    /// All the other rows.
    pub excluded: RowSet,
    /// The rows themselves, ascending, if they are so few that a scan should pick them out.
    pub listed: Option<Vec<u32>>,
}

/// The selections of one segment's latest filters.
///
/// It has no lock, which a `fork` during another thread's search would leave held in the child.
#[derive(Default)]
pub(crate) struct Selections {
    entries: ArcSwap<Vec<Arc<Entry>>>,
    /// Counts the look-ups.
    clock: AtomicU64,
}

struct Entry {
    expr: Arc<Expr>,
    matching: Arc<[u64]>,
    /// The deleted rows that `selection` allows for.
    deleted: RowSet,
    selection: Arc<Selection>,
    last_used: AtomicU64,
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
        let now = self.clock.fetch_add(1, Relaxed);
        let known = self.entries.load().iter().find(|entry| entry.expr == *expr).cloned();
        let matching = match known {
            Some(entry) if entry.deleted.is_clone_of(deleted) => {
                entry.last_used.store(now, Relaxed);
                return Ok(Arc::clone(&entry.selection));
            }
            Some(entry) => Arc::clone(&entry.matching),
            None => expr.bitmap(&segment.body.records, &segment.columns)?.into(),
        };
        // Its list may take up to four bytes for each row of the segment.
        budget::claim(4 * segment.entry.rows as usize)?;
        let selection = Arc::new(Selection::new(&matching, deleted, segment.entry.rows));
        self.remember(&Arc::new(Entry {
            expr: Arc::clone(expr),
            matching,
            deleted: deleted.clone(),
            selection: Arc::clone(&selection),
            last_used: now.into(),
        }));
        Ok(selection)
    }

    /// Puts `new` in the place of its filter's entry, or of the least recently used.
    fn remember(&self, new: &Arc<Entry>) {
        self.entries.rcu(|entries| {
            let others = entries.iter().filter(|entry| entry.expr != new.expr);
            let mut kept: Vec<_> = iter::once(new).chain(others).cloned().collect();
            if kept.len() > FILTERS_KEPT {
                let stalest = (1..kept.len()).min_by_key(|&at| kept[at].last_used.load(Relaxed));
                kept.remove(stalest.expect("there are several"));
            }
            kept
        });
    }
}
