//! The rows of a segment that a filter lets through, remembered from one search to the next.

mod rows;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use arc_swap::ArcSwapOption;
use kithdb_formats::RowSet;
use once_cell::race::OnceBox;

use self::rows::{Members, Rows};
use super::Segment;
use crate::filter::Expr;
use crate::{Result, budget};

/// A filter can be kept in any of the [`WAYS`] places of one of so many sets.
const SETS: usize = 32;
const WAYS: usize = 8;
/// What a segment's selections may take: so much, and so much more for each of its rows.
const BASE_BYTES: usize = 1 << 20;
const BYTES_PER_ROW: usize = 8;

/// The live rows of a segment that match a filter.
pub(crate) struct Selection {
    rows: u32,
    eligible: u32,
    /// All the other rows, unless nothing but a scan could serve so few.
    excluded: Option<RowSet>,
    listed: OnceBox<Vec<u32>>,
}

/// The selections of one segment's latest filters.
///
/// It has no lock, which a `fork` during another thread's search would leave held in the child.
#[derive(Default)]
pub(crate) struct Selections {
    places: OnceBox<[Place; SETS * WAYS]>,
    /// Counts the look-ups.
    clock: AtomicU64,
    bytes: AtomicUsize,
}

#[derive(Default)]
struct Place {
    entry: ArcSwapOption<Entry>,
    /// Hints, which spare loading the entry. An empty place was last used at 0.
    fingerprint: AtomicU64,
    last_used: AtomicU64,
}

struct Entry {
    expr: Arc<Expr>,
    matching: Rows,
    /// With the deleted rows that it allows for.
    selection: Option<(Arc<Selection>, RowSet)>,
    bytes: usize,
}

impl Selection {
    fn new(Rows { members, is_inverted }: &Rows, deleted: &RowSet, rows: u32) -> Self {
        let (excluded, listed) = match members {
            Members::Few(few) if *is_inverted => {
                let mut excluded = deleted.clone();
                few.iter().for_each(|&row| excluded.insert(row));
                (excluded, OnceBox::new())
            }
            Members::Few(few) => {
                let listed =
                    Vec::from_iter(few.iter().copied().filter(|&row| !deleted.contains(row)));
                return Self {
                    rows,
                    eligible: listed.len() as u32,
                    excluded: None,
                    listed: OnceBox::with_value(Box::new(listed)),
                };
            }
            Members::Bitmap(words) => {
                let mask = if *is_inverted { 0 } else { u64::MAX };
                let excluded =
                    words.iter().enumerate().map(|(at, word)| word ^ mask | deleted.word(at));
                (RowSet::from_words(excluded, rows), OnceBox::new())
            }
        };
        Self { rows, eligible: rows - excluded.len(), excluded: Some(excluded), listed }
    }

    pub fn len(&self) -> usize {
        self.eligible as usize
    }

    /// The other rows, if an index or a sweep can be used.
    pub fn excluded(&self) -> Option<&RowSet> {
        self.excluded.as_ref()
    }

    /// Whether the rows are so few that a scan should pick them out.
    pub fn is_sparse(&self) -> bool {
        self.rows - self.eligible >= self.rows / 3
    }

    /// The rows, ascending. Only those of a sparse selection are kept for the next time.
    pub fn listed(&self) -> Result<Cow<'_, [u32]>> {
        let list = || {
            budget::claim(4 * self.len())?;
            Ok(self.excluded.iter().flat_map(|excluded| excluded.absent(self.rows)).collect())
        };
        match self.is_sparse() {
            true => self.listed.get_or_try_init(|| list().map(Box::new)).map(Cow::from),
            false => list().map(Cow::Owned),
        }
    }

    pub fn contains(&self, row: u32) -> bool {
        match &self.excluded {
            Some(excluded) => !excluded.contains(row),
            None => self.listed.get().is_some_and(|listed| listed.binary_search(&row).is_ok()),
        }
    }

    fn bytes(&self) -> usize {
        self.excluded.as_ref().map_or(0, |_| self.rows as usize / 8)
            + if self.is_sparse() { 4 * self.len() } else { 0 }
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
        let matching = match self.look_up(expr) {
            Some(entry) => match &entry.selection {
                Some((selection, then)) if then.is_clone_of(deleted) => {
                    return Ok(Arc::clone(selection));
                }
                _ => entry.matching.clone(),
            },
            None => Rows::of(&expr.set, segment)?,
        };
        let selection = Arc::new(Selection::new(&matching, deleted, segment.entry.rows));
        self.remember(
            expr,
            matching,
            Some((Arc::clone(&selection), deleted.clone())),
            segment.entry.rows,
        );
        Ok(selection)
    }

    /// What `find` gives, for a part of filters that is worth keeping by itself.
    fn remembered(
        &self,
        expr: &Arc<Expr>,
        rows: u32,
        find: impl FnOnce() -> Result<Rows>,
    ) -> Result<Rows> {
        match self.look_up(expr) {
            Some(entry) => Ok(entry.matching.clone()),
            None => find().inspect(|found| self.remember(expr, found.clone(), None, rows)),
        }
    }

    fn places(&self) -> &[Place] {
        self.places.get_or_init(|| Box::new(std::array::from_fn(|_| Place::default())))
    }

    fn set_of(&self, expr: &Expr) -> &[Place] {
        &self.places()[expr.fingerprint as usize % SETS * WAYS..][..WAYS]
    }

    fn look_up(&self, expr: &Arc<Expr>) -> Option<Arc<Entry>> {
        let place =
            self.set_of(expr).iter().find(|it| it.fingerprint.load(Relaxed) == expr.fingerprint)?;
        place.last_used.store(self.clock.fetch_add(1, Relaxed) + 1, Relaxed);
        place
            .entry
            .load_full()
            .filter(|entry| Arc::ptr_eq(&entry.expr, expr) || entry.expr == *expr)
    }

    fn remember(
        &self,
        expr: &Arc<Expr>,
        matching: Rows,
        selection: Option<(Arc<Selection>, RowSet)>,
        rows: u32,
    ) {
        let bytes = expr.bytes + matching.bytes() + selection.as_ref().map_or(0, |it| it.0.bytes());
        let most = BASE_BYTES + BYTES_PER_ROW * rows as usize;
        if bytes > most {
            return;
        }
        let age = |place: &&Place| {
            (place.fingerprint.load(Relaxed) != expr.fingerprint, place.last_used.load(Relaxed))
        };
        let place = self.set_of(expr).iter().min_by_key(age).expect("a set has places");
        self.bytes.fetch_add(bytes, Relaxed);
        self.replace(
            place,
            Some(Arc::new(Entry { expr: Arc::clone(expr), matching, selection, bytes })),
        );
        place.fingerprint.store(expr.fingerprint, Relaxed);
        place.last_used.store(self.clock.fetch_add(1, Relaxed) + 1, Relaxed);
        while self.bytes.load(Relaxed) > most {
            let used = self.places().iter().filter(|place| place.last_used.load(Relaxed) > 0);
            let Some(stalest) = used.min_by_key(|place| place.last_used.load(Relaxed)) else {
                break;
            };
            stalest.last_used.store(0, Relaxed);
            self.replace(stalest, None);
        }
    }

    fn replace(&self, place: &Place, entry: Option<Arc<Entry>>) {
        if let Some(old) = place.entry.swap(entry) {
            self.bytes.fetch_sub(old.bytes, Relaxed);
        }
    }
}
