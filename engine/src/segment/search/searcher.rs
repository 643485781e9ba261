//! A scan of a segment's codes, and the measuring of the rows that are left.

use kithdb_formats::RowSet;
use kithdb_indexes::codes::{Candidate, HeadScanner, Scanned, Scanner, Sieve, Sweeper};
use kithdb_indexes::kernels::prefetch;
use kithdb_indexes::{Proposed, Scratch};

use super::Query;
use super::course::Course;
use super::query::Buffers;
use super::read_ahead::ReadAhead;
use super::top::Found;
use crate::segment::{Body, Selection};
use crate::{Result, budget};

/// The segment being searched.
pub(crate) struct Target<'a, 's> {
    pub body: &'a Body,
    /// Its number among the parts of the state.
    pub part: u32,
    /// The rows that are deleted or filtered out, unless it [must be scanned](Self::must_be_scanned).
    pub excluded: &'s RowSet,
    selection: Option<&'s Selection>,
}

impl<'a, 's> Target<'a, 's> {
    pub fn new(body: &'a Body, part: u32, excluded: &'s RowSet) -> Self {
        Self { body, part, excluded, selection: None }
    }

    pub fn filtered(self, selection: &'s Selection) -> Self {
        Self {
            excluded: selection.excluded().unwrap_or(RowSet::empty()),
            selection: Some(selection),
            ..self
        }
    }

    pub fn eligible(&self) -> usize {
        self.selection
            .map_or((self.body.records.rows() - self.excluded.len()) as usize, Selection::len)
    }

    pub fn must_be_scanned(&self) -> bool {
        self.selection.is_some_and(|selection| selection.excluded().is_none())
    }

    /// The selection, if a scan should pick its rows out.
    pub fn sparse(&self) -> Option<&'s Selection> {
        self.selection.filter(|selection| selection.is_sparse())
    }

    /// The share of the rows that is eligible.
    pub fn share(&self) -> f32 {
        self.eligible() as f32 / self.body.records.rows() as f32
    }

    pub fn scan_cost(&self) -> u64 {
        self.body.codes.scan_cost(self.sparse().map(Selection::len))
    }
}

/// The memory that one thread's searches reuse.
#[derive(Default)]
pub(crate) struct Searcher {
    pub(super) scratch: Scratch,
    pub(super) proposed: Vec<Proposed>,
    pub(super) courses: Vec<Course>,
    pub scanner: Scanner,
    pub(super) head_scanner: HeadScanner,
    pub(super) sweeper: Sweeper,
    pub sieves: Vec<Sieve>,
    vector: Vec<f32>,
    read_ahead: ReadAhead,
    pub spare: Vec<Buffers>,
    pub term: Vec<u8>,
}

impl Searcher {
    /// The queries that are searched together, and so share one pass of a scan.
    pub const GROUP: usize = Scanner::QUERIES;

    /// Finds exactly the nearest rows of `target` for each query.
    pub fn scan<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        if queries.is_empty() || target.eligible() == 0 {
            return Ok(());
        }
        let Target { body: Body { records, codes }, excluded, .. } = *target;
        let listed = target.sparse().map(Selection::listed).transpose()?;
        let listed = listed.as_deref();
        let sieves = first_of(&mut self.sieves, queries.len());
        for (sieve, query) in sieves.iter_mut().zip(&mut *queries) {
            sieve.start(codes, query.point(), query.top.k(), query.top.radius())?;
            sieve.masked = query.masked_in(target.part).copied();
            query.examined += listed.map_or(records.rows() as usize, <[u32]>::len);
        }
        self.scanner.scan(Scanned { codes, excluded, listed }, sieves)?;
        sieves.iter_mut().try_for_each(Sieve::finish).map_err(budget::exhausted)?;
        self.measure(target, queries)
    }

    /// Measures the rows that have passed the sieve of each query.
    pub(super) fn measure<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        let sieves = &self.sieves[..queries.len()];
        // The distances of bits have been counted on the stored rows already.
        if target.body.codes.are_bits() || queries.iter().any(|query| query.estimates) {
            return estimate(target, sieves, queries);
        }
        self.read_ahead.fetching(&target.body.records, sieves, queries, |queries| {
            measure(target, sieves, queries, &mut self.vector)
        })
    }
}

pub(crate) fn first_of<T: Default>(items: &mut Vec<T>, count: usize) -> &mut [T] {
    items.resize_with(items.len().max(count), T::default);
    &mut items[..count]
}

/// Gives the rows that passed `sieves` the distances of their codes.
fn estimate<'a: 'q, 'q>(
    target: &Target<'a, '_>,
    sieves: &[Sieve],
    queries: &mut [Query<'q>],
) -> Result<()> {
    let records = &target.body.records;
    sieves.iter().flat_map(Sieve::candidates).for_each(|it| prefetch(records.footprint(it.row)[1]));
    for (sieve, query) in sieves.iter().zip(queries) {
        query.top.reserve(sieve.candidates().len())?;
        for candidate in sieve.candidates() {
            let (distance, row) = (sieve.estimate(candidate), candidate.row);
            if !distance.is_finite() {
                return Err(records.corrupt(row, "the row's code has no finite distance").into());
            }
            query.top.offer(Found { distance, key: records.key(row)?, part: target.part, row });
        }
    }
    Ok(())
}

/// Measures the rows that passed `sieves` on their stored vectors, as far as any can still be a hit.
fn measure<'a: 'q, 'q>(
    target: &Target<'a, '_>,
    sieves: &[Sieve],
    queries: &mut [Query<'q>],
    buffer: &mut Vec<f32>,
) -> Result<()> {
    /// The bytes of vectors that are on their way from memory at any time.
    const AHEAD_BYTES: usize = 8 << 10;
    let records = &target.body.records;
    let request =
        |candidate: &Candidate| records.footprint(candidate.row).into_iter().for_each(prefetch);
    // One stream for all the queries, so that only the first has to wait.
    let mut upcoming = sieves.iter().flat_map(Sieve::candidates);
    let ahead = AHEAD_BYTES.div_ceil(records.schema().vector_bytes());
    upcoming.by_ref().take(ahead).for_each(request);
    for (sieve, query) in sieves.iter().zip(queries) {
        query.top.reserve(sieve.candidates().len())?;
        for (at, candidate) in sieve.candidates().iter().enumerate() {
            if sieve.is_beyond(candidate, query.top.radius()) {
                let left = sieve.candidates().len() - at;
                upcoming.by_ref().take(left).skip(left.saturating_sub(ahead)).for_each(request);
                break;
            }
            let [next_vector, next_key] =
                upcoming.next().map_or([&[][..]; 2], |next| records.footprint(next.row));
            prefetch(next_key);
            let row = candidate.row;
            let distance = query.measure(records.vector(row, buffer)?, next_vector);
            if !distance.is_finite() {
                return Err(records.corrupt(row, "the vector has no finite distance").into());
            }
            query.top.offer(Found { distance, key: records.key(row)?, part: target.part, row });
        }
    }
    Ok(())
}
