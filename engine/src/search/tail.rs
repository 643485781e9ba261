//! Searching a tail.
//!
//! SRS says which rows are worth a true distance. Where neighbours are hardly nearer than other
//! rows, as among embeddings, it can rule out few. One-byte codes then take over, a chunk at a time.

use kithdb_formats::{RowSet, set_bits};
use kithdb_indexes::codes::Scanned;
use kithdb_indexes::kernels::prefetch;
use kithdb_indexes::lsh::{SketchBlock, Stretch};

use crate::segment::search::top::Found;
use crate::segment::search::{Query, Searcher, Stop, Strategy, first_of, with_those};
use crate::state::{Chunk, Part, Tail, TailFilter};
use crate::{Result, budget};

/// Up to here, measuring every row costs little more than projecting the query.
const FEW_ROWS: u32 = 128;
/// SRS is kept to if it leaves at most so many of a block. A true distance costs what the codes of
/// twenty rows do.
const FEW_SURVIVORS: u32 = 2;

/// The tail being searched.
pub(super) struct TailTarget<'a> {
    pub tail: &'a Tail,
    /// Its number among the parts of the state.
    pub part: u32,
    pub stretch: Stretch,
    pub filter: Option<TailFilter<'a>>,
}

impl Searcher {
    pub(super) fn search_tail<'a: 'q, 'q>(
        &mut self,
        target: &TailTarget<'a>,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        let TailTarget { tail, stretch, ref filter, .. } = *target;
        let projects = tail.rows() > FEW_ROWS && stretch.is_finite();
        for query in &mut *queries {
            tail.count_search();
            if projects {
                let mut sketch = std::mem::take(&mut query.sketch);
                tail.projector().sketch(query.point(), &mut sketch);
                query.sketch = sketch;
            }
        }
        for (blocks, chunk) in tail.chunks() {
            for query in &mut *queries {
                query.scans_chunk = chunk.is_some()
                    && (!projects
                        || target.survivors(blocks.start, query).count_ones() > FEW_SURVIVORS);
                if !query.scans_chunk {
                    blocks
                        .clone()
                        .try_for_each(|block| self.search_block(target, block, projects, query))?;
                }
            }
            if let Some(chunk) = chunk {
                with_those(
                    queries,
                    |query| query.scans_chunk,
                    |them| self.scan_chunk(target, chunk, them),
                )?;
            }
        }
        let eligible = || filter.as_ref().map_or(tail.live(), |filter| filter.live_rows().len());
        for query in queries {
            query.examined = if projects { tail.rows() as usize } else { 0 };
            let strategy = if projects { Strategy::Srs } else { Strategy::Scan };
            query.note(None, (strategy, Stop::Exhausted), || (tail.live(), eligible()));
        }
        Ok(())
    }

    fn search_block<'a: 'q, 'q>(
        &mut self,
        target: &TailTarget<'a>,
        block: usize,
        projects: bool,
        query: &mut Query<'q>,
    ) -> Result<()> {
        let (&TailTarget { tail, part, .. }, first) = (target, (block * SketchBlock::ROWS) as u32);
        let survivors = if projects { target.survivors(block, query) } else { u64::MAX };
        let mut wanted = self.eligible(target, block, survivors);
        if let Some(at) = query.masked_in(part).and_then(|row| row.checked_sub(first)) {
            wanted &= !1u64.unbounded_shl(at);
        }
        set_bits(wanted).for_each(|at| prefetch(&tail.put(first + at).vector));
        query.top.reserve(wanted.count_ones() as usize)?;
        set_bits(wanted).for_each(|at| target.measure(first + at, query));
        Ok(())
    }

    fn scan_chunk<'a: 'q, 'q>(
        &mut self,
        target: &TailTarget<'a>,
        chunk: Chunk<'_>,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        let (codes, first) = (chunk.codes()?, (chunk.blocks().start * SketchBlock::ROWS) as u32);
        let words: [u64; Chunk::BLOCKS] =
            std::array::from_fn(|at| !self.eligible(target, chunk.blocks().start + at, u64::MAX));
        let some =
            words.iter().any(|&word| word != 0).then(|| RowSet::from_words(words, Chunk::ROWS));
        let (excluded, sieves) =
            (some.as_ref().unwrap_or(RowSet::empty()), first_of(&mut self.sieves, queries.len()));
        for (sieve, query) in sieves.iter_mut().zip(&*queries) {
            sieve.start(codes, query.point(), query.top.k(), query.top.radius())?;
            sieve.masked = query.masked_in(target.part).and_then(|row| row.checked_sub(first));
        }
        self.scanner.scan(Scanned { codes, excluded, listed: None }, sieves)?;
        for (sieve, query) in sieves.iter_mut().zip(queries) {
            sieve.finish().map_err(budget::exhausted)?;
            query.top.reserve(sieve.candidates().len())?;
            for candidate in sieve.candidates() {
                if !sieve.is_beyond(candidate, query.top.radius()) {
                    target.measure(first + candidate.row, query);
                }
            }
        }
        Ok(())
    }

    /// Those of the `rows` of `block` that exist, are live and match the filter.
    fn eligible(&mut self, target: &TailTarget<'_>, block: usize, rows: u64) -> u64 {
        let (tail, first) = (target.tail, (block * SketchBlock::ROWS) as u32);
        let live = rows & !tail.deleted.word(block) & !u64::MAX.unbounded_shl(tail.rows() - first);
        let Some(filter) = &target.filter else { return live };
        let matching = set_bits(live).filter(|at| filter.matches(first + at, &mut self.term));
        matching.fold(0, |rows, at| rows | 1 << at)
    }
}

impl<'a> TailTarget<'a> {
    /// The rows of `block` that SRS cannot rule out.
    fn survivors(&self, block: usize, query: &Query<'_>) -> u64 {
        match query.top.radius() {
            f64::INFINITY => u64::MAX,
            within => self.tail.sketches(block).survivors(
                &query.sketch,
                query.metric,
                within,
                self.stretch,
            ),
        }
    }

    fn measure<'q>(&self, row: u32, query: &mut Query<'q>)
    where
        'a: 'q,
    {
        let record = self.tail.put(row);
        let (distance, key) = (query.measure(&record.vector, &[]), (&record.key).into());
        query.top.offer(Found { distance, key, part: self.part, row });
    }
}
