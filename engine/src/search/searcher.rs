//! Searching one segment: by a scan of its codes, or by verifying what an index proposes.

use kithdb_formats::RowSet;
use kithdb_indexes::codes::{Candidate, Sieve};
use kithdb_indexes::kernels::prefetch;
use kithdb_indexes::lsh::Sketch;
use kithdb_indexes::{Eligible, Index, Proposal, Request, Scratch};

use super::Query;
use super::top::Found;
use crate::Result;
use crate::segment::Body;

/// The segment being searched.
pub(crate) struct Target<'a, 's> {
    pub body: &'a Body,
    /// Its number among the parts of the state.
    pub part: u32,
    /// The rows that are deleted or filtered out.
    pub excluded: &'s RowSet,
    /// The other rows, if a scan should pick them out.
    pub listed: Option<&'s [u32]>,
}

impl<'a, 's> Target<'a, 's> {
    pub fn new(body: &'a Body, part: u32, excluded: &'s RowSet) -> Self {
        Self { body, part, excluded, listed: None }
    }

    pub fn eligible(&self) -> usize {
        (self.body.records.rows() - self.excluded.len()) as usize
    }

    pub fn scan_cost(&self) -> u64 {
        self.body.codes.scan_cost(self.listed.map(<[u32]>::len))
    }

    fn eligible_for(&self, query: &Query<'_>) -> Eligible<'s> {
        Eligible { excluded: self.excluded, masked: query.masked_in(self.part) }
    }
}

/// The memory that one thread's searches reuse.
#[derive(Default)]
pub(crate) struct Searcher {
    scratch: Scratch,
    proposed: Vec<u32>,
    sieves: Vec<Sieve>,
    vector: Vec<f32>,
    pub(super) sketch: Sketch,
    pub(super) term: Vec<u8>,
}

impl Searcher {
    /// The queries that are searched together, and so share one pass of a scan.
    pub const GROUP: usize = 16;

    /// Finds exactly the nearest rows of `target` for each query.
    pub fn scan<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        if queries.is_empty() || target.eligible() == 0 {
            return Ok(());
        }
        let Body { records, codes } = target.body;
        self.sieves.resize_with(self.sieves.len().max(queries.len()), Sieve::default);
        let mut sieves = Vec::with_capacity(queries.len());
        for (sieve, query) in self.sieves.iter_mut().zip(&mut *queries) {
            sieve.start(codes, &query.point, query.top.k(), query.top.radius())?;
            sieves.push((sieve, target.eligible_for(query)));
            query.examined += target.listed.map_or(records.rows() as usize, <[u32]>::len);
        }
        Sieve::scan(codes, target.listed, &mut sieves)?;
        (self.sieves.iter_mut().zip(queries))
            .try_for_each(|(sieve, query)| measure(target, sieve, query, &mut self.vector))
    }

    /// Verifies the rows that `index` proposes, and returns what they cost to find. `None` means
    /// that it gave up or had too few to offer, and that the segment must be scanned.
    pub fn consult<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        index: &dyn Index,
        effort: usize,
        budget: Option<u64>,
        query: &mut Query<'q>,
    ) -> Result<Option<u64>> {
        let (codes, k) = (&target.body.codes, query.top.k().min(target.eligible()));
        let request = Request {
            query: &query.point,
            codes,
            k,
            effort,
            eligible: target.eligible_for(query),
            budget,
            guarantee: None,
        };
        let Proposal { examined, cost } =
            index.propose(&request, &mut self.scratch, &mut self.proposed)?;
        query.examined += examined;
        if self.proposed.len() < k {
            return Ok(None);
        }
        self.sieves.resize_with(self.sieves.len().max(1), Sieve::default);
        let sieve = &mut self.sieves[0];
        codes.prefetch(&self.proposed);
        sieve.start(codes, &query.point, query.top.k(), query.top.radius())?;
        sieve.rerank(codes, &self.proposed)?;
        measure(target, sieve, query, &mut self.vector)?;
        Ok(Some(cost + codes.rerank_cost(self.proposed.len())))
    }
}

/// Measures the rows that passed `sieve` on their stored vectors, as far as any can still be a hit.
fn measure<'a: 'q, 'q>(
    target: &Target<'a, '_>,
    sieve: &mut Sieve,
    query: &mut Query<'q>,
    buffer: &mut Vec<f32>,
) -> Result<()> {
    /// The bytes of vectors that are on their way from memory at any time.
    const AHEAD_BYTES: usize = 8 << 10;
    let records = &target.body.records;
    let request =
        |candidate: &Candidate| records.footprint(candidate.row).into_iter().for_each(prefetch);
    let ahead = AHEAD_BYTES.div_ceil(records.schema().vector_bytes());
    sieve.finish();
    let candidates = sieve.candidates();
    candidates.iter().take(ahead).for_each(request);
    for (at, candidate) in candidates.iter().enumerate() {
        if sieve.is_beyond(candidate, query.top.radius()) {
            break;
        }
        candidates.get(at + ahead).into_iter().for_each(request);
        let row = candidate.row;
        let distance = query.measure(records.vector(row, buffer)?);
        if !distance.is_finite() {
            return Err(records.corrupt(row, "the vector has no finite distance").into());
        }
        query.top.offer(Found { distance, key: records.key(row)?, part: target.part, row });
    }
    Ok(())
}
