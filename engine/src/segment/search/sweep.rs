//! Searching one segment by a sweep, in place of its index or after it.

use kithdb_indexes::Eligible;
use kithdb_indexes::codes::{Sieve, Sweep, Sweeper, Swept};

use super::course::Course;
use super::searcher::first_of;
use super::{Query, Searcher, Stop, Target};
use crate::{Result, budget};

impl Searcher {
    /// Sweeps `target` for each query, and ends its course for the reason `stop`. A query whose sweep
    /// gives up gets no rows, and needs a scan.
    pub fn sweep<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        miss: f64,
        stop: Stop,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        for (sieve, query) in
            first_of(&mut self.sieves, queries.len()).iter_mut().zip(&mut *queries)
        {
            sieve.start(&target.body.codes, query.point(), query.top.k(), query.top.radius())?;
            let is_swept = sweep(&mut self.sweeper, sieve, target, query, &[], miss)?;
            query.course =
                Course::of_sweep(if is_swept { stop } else { Stop::Exhausted }, is_swept);
            sieve.finish().map_err(budget::exhausted)?;
        }
        self.measure(target, queries)
    }

    /// Finds the nearest rows for a whole group of queries, so surely that they can serve as the truth.
    pub fn find_nearly_all<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        /// It in fact misses about a tenth of what the highest recall that has a rule allows.
        const MISS: f64 = 3e-4;
        // A scan for a whole group takes each query about half of what it would alone.
        let (mut budget, mut swept) = (target.scan_cost() / 2, 0);
        for (sieve, query) in
            first_of(&mut self.sieves, queries.len()).iter_mut().zip(&mut *queries)
        {
            sieve.start(&target.body.codes, query.point(), query.top.k(), f64::INFINITY)?;
            let request = Sweep { budget, ..request(target, query, &[], MISS) };
            let Swept { is_complete, cost } = self.sweeper.sweep(request, sieve)?;
            if !is_complete {
                break;
            }
            sieve.finish().map_err(budget::exhausted)?;
            swept += 1;
            match (budget + target.scan_cost() / 2).checked_sub(cost) {
                Some(saved) => budget = saved,
                None => break,
            }
        }
        let (swept, others) = queries.split_at_mut(swept);
        self.measure(target, swept)?;
        self.scan(target, others)
    }
}

pub(super) fn request<'a>(
    target: &Target<'a, 'a>,
    query: &'a Query<'_>,
    known: &'a [u32],
    miss: f64,
) -> Sweep<'a> {
    let masked = query.masked_in(target.part).map_or(&[][..], std::slice::from_ref);
    let (codes, eligible) = (&target.body.codes, Eligible { excluded: target.excluded, masked });
    Sweep { codes, query: query.point(), eligible, known, miss, budget: target.scan_cost() }
}

/// Adds to a `sieve` that has been given the `known` rows. If that would cost more than a scan, it
/// empties the sieve and returns false.
pub(super) fn sweep(
    sweeper: &mut Sweeper,
    sieve: &mut Sieve,
    target: &Target<'_, '_>,
    query: &mut Query<'_>,
    known: &[u32],
    miss: f64,
) -> Result<bool> {
    let is_complete = sweeper.sweep(request(target, query, known, miss), sieve)?.is_complete;
    match is_complete {
        true => query.examined += target.body.records.rows() as usize,
        false => sieve.clear(),
    }
    Ok(is_complete)
}
