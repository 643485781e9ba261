//! Exact search of one segment for the queries of a large batch, by the [`Heads`] of its rows.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use kithdb_formats::memory;
use kithdb_indexes::Points;
use kithdb_indexes::codes::{Heads, Scanned, Sieve};
use once_cell::race::OnceBox;

use super::searcher::first_of;
use super::sweep::request;
use super::{Query, Searcher, Target};
use crate::{Result, budget};

/// Making heads takes about as long as scanning for so many queries.
const FEWEST_QUERIES: usize = 512;
/// What the heads of all open segments may take together.
const MOST_BYTES: usize = 256 << 20;
static BYTES_IN_USE: AtomicUsize = AtomicUsize::new(0);

/// A segment's heads, which the first large batch makes. Nobody waits for them.
#[derive(Default)]
pub(crate) struct LazyHeads {
    is_tried: AtomicBool,
    made: OnceBox<(Heads, Allowance)>,
}

/// A part of [`MOST_BYTES`].
struct Allowance(usize);

impl Allowance {
    fn of(bytes: usize) -> Option<Self> {
        let (before, taken) = (BYTES_IN_USE.fetch_add(bytes, Ordering::Relaxed), Self(bytes));
        (before + bytes <= MOST_BYTES && memory::claim(bytes).is_ok()).then_some(taken)
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        BYTES_IN_USE.fetch_sub(self.0, Ordering::Relaxed);
    }
}

impl Searcher {
    /// As [`scan`](Self::scan), for queries that belong to a `batch` of so many.
    pub fn scan_in_bulk<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        heads: &LazyHeads,
        batch: usize,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        let (codes, is_full) = (&target.body.codes, queries.len() == Self::GROUP);
        let is_due = batch >= FEWEST_QUERIES && is_full && !heads.is_tried.load(Ordering::Relaxed);
        let suits = Heads::bytes(target.body.records.shape())
            .filter(|_| target.share() >= 0.5 && codes.can_be_swept());
        let Some(bytes) = suits.filter(|_| is_due || heads.made.get().is_some()) else {
            return self.scan(target, queries);
        };
        if !self.find_radii(target, queries)? {
            return self.scan(target, queries);
        }
        let (points, sieves) =
            (Vec::from_iter(queries.iter().map(Query::point)), &mut self.sieves[..queries.len()]);
        if is_due
            && !heads.is_tried.swap(true, Ordering::Relaxed)
            && let Some(allowance) = Allowance::of(bytes)
        {
            // Without them the answers are the same, so a damaged page elsewhere must not fail these.
            if let Ok(Some(made)) = Heads::of(&target.body.records, codes, &points, sieves) {
                heads.made.get_or_init(|| Box::new((made, allowance)));
            }
        }
        let scanned = Scanned { codes, excluded: target.excluded, listed: None };
        match heads.made.get() {
            Some((heads, _)) if self.head_scanner.scan(heads, scanned, &points, sieves)? => {
                sieves.iter_mut().try_for_each(Sieve::finish).map_err(budget::exhausted)?;
                queries
                    .iter_mut()
                    .for_each(|query| query.examined += target.body.records.rows() as usize);
                self.measure(target, queries)
            }
            _ => self.scan(target, queries),
        }
    }

    /// Starts the sieves with radii that surely hold the k nearest rows. Returns whether all have one.
    fn find_radii(&mut self, target: &Target<'_, '_>, queries: &[Query<'_>]) -> Result<bool> {
        /// A few misses hardly widen the radius.
        const MISS: f64 = 0.2;
        let (codes, mut rows) = (&target.body.codes, Vec::new());
        for (sieve, query) in first_of(&mut self.sieves, queries.len()).iter_mut().zip(queries) {
            let (point, k, within) = (query.point(), query.top.k(), query.top.radius());
            sieve.start(codes, point, k, within)?;
            if !self.sweeper.sweep(request(target, query, &[], MISS), sieve)?.is_complete {
                return Ok(false);
            }
            sieve.finish().map_err(budget::exhausted)?;
            rows.clear();
            rows.extend(sieve.candidates().iter().map(|candidate| candidate.row));
            sieve.start(codes, point, k, within)?;
            sieve.bound_by(codes, &rows)?;
            sieve.masked = query.masked_in(target.part).copied();
            if !sieve.radius().is_finite() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
