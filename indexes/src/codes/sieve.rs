//! Ruling rows out by their codes.
//!
//! The sieve works on the "reach" of a row from the query: the Euclidean distance between the
//! points, or under `dot` their negated inner product. Reach orders rows as the metric does.

use kithdb_formats::{Metric, Result};

use super::{Bound, ByteCode, Codes};
use crate::Eligible;
use crate::kernels::{CodeRows, Isa, Op};

/// A scan gives each of its queries this many bytes of codes at a time, which stay in the L1 cache.
const BLOCK_BYTES: usize = 24 << 10;

/// Covers normalising to `f32`, and the rounding of a cosine in `f64`, as a distance on the sphere.
pub(crate) const SPHERE_ROUNDING: f64 = 4e-6;

/// A row that may be among the nearest.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// The row.
    pub row: u32,
    /// Its reach is at least this.
    least: f64,
}

/// The state of one query against one segment's codes.
#[derive(Default)]
pub struct Sieve {
    code: ByteCode,
    terms: Terms,
    k: usize,
    /// No row of greater reach is among the k nearest.
    radius: f64,
    /// The smallest upper bounds so far: at least k of them, once there are k.
    uppers: Vec<f64>,
    candidates: Vec<Candidate>,
    dots: Vec<i32>,
    marks: Vec<u8>,
}

/// What the bounds need to know of the query.
#[derive(Clone, Copy, Default)]
struct Terms {
    inner_product: bool,
    cosine: bool,
    bound: Bound,
    error: f64,
    /// Under `dot`: the query's length, its product with the centre, and the rounding of that.
    length: f64,
    centre_product: f64,
    rounding: f64,
}

impl Terms {
    /// The estimate of a row's reach under `dot`, and how far the truth can be from it.
    #[inline(always)]
    fn product_range(&self, row: &Bound, dot: i32) -> (f64, f64) {
        let estimate = -(self.centre_product + self.bound.product(row, dot));
        let by_query = self.error * row.squared_length().sqrt();
        (estimate, self.length * f64::from(row.error) + by_query + self.rounding)
    }

    /// False if the row's reach certainly exceeds `radius`. This is the scan's inner loop.
    #[inline(always)]
    fn may_be_within<const INNER_PRODUCT: bool>(&self, radius: f64, row: &Bound, dot: i32) -> bool {
        if INNER_PRODUCT {
            let (estimate, error) = self.product_range(row, dot);
            estimate - error <= radius
        } else {
            let limit = radius + self.error + f64::from(row.error);
            self.bound.squared_distance(row, dot).0 <= limit * limit
        }
    }

    /// The least and the most that a row's reach can be. With `share` 1 that is certain. Less
    /// assumes that only so much of the rounding errors points along the line between the points.
    #[inline(always)]
    fn range(&self, row: &Bound, dot: i32, share: f64) -> (f64, f64) {
        if self.inner_product {
            let (estimate, error) = self.product_range(row, dot);
            return (estimate - share * error, estimate + share * error);
        }
        let error = self.error + f64::from(row.error);
        let (least, most) = self.bound.squared_distance(row, dot);
        // The part of the errors that points across the line lengthens the estimate.
        let across = (1.0 - share * share) * error * error;
        ((least - across).max(0.0).sqrt() - share * error, most.sqrt() + share * error)
    }

    fn reach_of(&self, distance: f64) -> f64 {
        if self.cosine { (2.0 * distance).sqrt() } else { distance }
    }
}

impl Sieve {
    /// Starts looking in `codes` for the `k` rows nearest to the point `query`. Rows farther than
    /// `within`, a distance in the store's metric, are of no interest.
    pub fn start(&mut self, codes: &Codes, query: &[f32], k: usize, within: f64) -> Result<()> {
        let (isa, centre, metric) = (Isa::best(), codes.centre.all()?, codes.shape.metric);
        let mut terms = Terms {
            inner_product: metric == Metric::Dot,
            cosine: metric == Metric::Cosine,
            ..Terms::default()
        };
        if terms.inner_product {
            self.code.encode_plain(query);
            terms.length = isa.dot(query, query).sqrt() * (1.0 + 1e-9);
            terms.centre_product = isa.dot(query, centre);
            terms.rounding = terms.length * isa.dot(centre, centre).sqrt() * 2e-12;
        } else {
            self.code.encode(query, centre);
        }
        terms.bound = self.code.bound;
        terms.error =
            f64::from(terms.bound.error) + if terms.cosine { SPHERE_ROUNDING } else { 0.0 };
        (self.terms, self.k, self.radius) = (terms, k, terms.reach_of(within));
        self.uppers.clear();
        self.candidates.clear();
        Ok(())
    }

    /// Passes every eligible row through each of `sieves`, looking only at `listed` if that is
    /// given. No true neighbour is ruled out.
    pub fn scan(
        codes: &Codes,
        listed: Option<&[u32]>,
        sieves: &mut [(&mut Self, Eligible<'_>)],
    ) -> Result<()> {
        let (isa, stride) = (Isa::best(), codes.stride());
        let block_rows = (BLOCK_BYTES / stride).next_multiple_of(8).max(8);
        let mut pass = |table: &[u8], picks: &[u32], first: u32, bounds: &[Bound]| {
            for (sieve, eligible) in sieves.iter_mut() {
                sieve.dots.resize(picks.len(), 0);
                isa.score(
                    Op::Dot,
                    &sieve.code.lines,
                    CodeRows::of_bytes(table),
                    picks,
                    &mut sieve.dots,
                );
                isa.vectorize(
                    #[inline(always)]
                    || match sieve.terms.inner_product {
                        true => sieve.sift::<true>(first, picks, bounds, eligible),
                        false => sieve.sift::<false>(first, picks, bounds, eligible),
                    },
                );
            }
        };
        if let Some(listed) = listed {
            let (mut blocks, mut bounds) = (listed.chunks(block_rows).peekable(), Vec::new());
            blocks.peek().inspect(|first| codes.prefetch(first));
            while let Some(rows) = blocks.next() {
                blocks.peek().inspect(|next| codes.prefetch(next));
                let all_bounds = codes.bounds.gather(rows, 1)?;
                bounds.clear();
                bounds.extend(rows.iter().map(|&row| all_bounds[row as usize]));
                pass(codes.codes.gather(rows, stride)?, rows, 0, &bounds);
            }
        } else {
            let (rows, picks) = (codes.shape.rows as usize, Vec::from_iter(0..block_rows as u32));
            for first in (0..rows).step_by(block_rows) {
                let end = rows.min(first + block_rows);
                let (table, bounds) = (
                    codes.codes.slice(first * stride..end * stride)?,
                    codes.bounds.slice(first..end)?,
                );
                pass(table, &picks[..end - first], first as u32, bounds);
            }
        }
        Ok(())
    }

    /// Considers the rows `first + picks[i]`, whose products with the query are in `self.dots`.
    #[inline(always)]
    fn sift<const DOT: bool>(
        &mut self,
        first: u32,
        picks: &[u32],
        bounds: &[Bound],
        eligible: &Eligible<'_>,
    ) {
        let (terms, radius) = (self.terms, self.radius);
        // Few rows are candidates, and marking them has no branch.
        self.marks.resize(bounds.len().next_multiple_of(8), 0);
        for ((mark, row), &dot) in self.marks.iter_mut().zip(bounds).zip(&self.dots) {
            *mark = terms.may_be_within::<DOT>(radius, row, dot).into();
        }
        for eight in 0..self.marks.len() / 8 {
            if self.marks.as_chunks::<8>().0[eight] == [0; 8] {
                continue;
            }
            for at in 8 * eight..bounds.len().min(8 * eight + 8) {
                let (row, bound, dot) = (first + picks[at], &bounds[at], self.dots[at]);
                if terms.may_be_within::<DOT>(self.radius, bound, dot) && eligible.contains(row) {
                    self.offer(row, terms.range(bound, dot, 1.0));
                }
            }
        }
    }

    /// Passes the rows that an index proposed through the sieve. The answer is approximate anyway,
    /// so this uses the likely error and not the worst, and leaves fewer vectors to be read.
    pub fn rerank(&mut self, codes: &Codes, rows: &[u32]) -> Result<()> {
        /// Along any one line, an error in d dimensions shows about 1/sqrt(d) of its length.
        const DEVIATIONS: f64 = 2.0;
        // A search that has gone to more trouble gets more care here too.
        let deviations = DEVIATIONS + (rows.len() as f64 / self.k as f64).log2().max(0.0);
        let share = (deviations / (codes.shape.dim as f64).sqrt()).min(1.0);
        self.dots.resize(rows.len(), 0);
        let bounds = codes.products(&self.code, rows, &mut self.dots)?;
        for (at, &row) in rows.iter().enumerate() {
            self.offer(row, self.terms.range(&bounds[row as usize], self.dots[at], share));
        }
        Ok(())
    }

    #[inline(always)]
    fn offer(&mut self, row: u32, (least, most): (f64, f64)) {
        if least <= self.radius {
            self.candidates.push(Candidate { row, least });
            self.uppers.push(most);
            if self.uppers.len() >= 2 * self.k {
                self.tighten();
            }
        }
    }

    fn tighten(&mut self) {
        if self.uppers.len() >= self.k {
            let (_, kth, _) = self.uppers.select_nth_unstable_by(self.k - 1, f64::total_cmp);
            self.radius = self.radius.min(*kth);
            self.uppers.truncate(self.k);
        }
    }

    /// Ends the sifting. [`candidates`](Self::candidates) are then in the order to measure them.
    pub fn finish(&mut self) {
        self.tighten();
        self.candidates.retain(|candidate| candidate.least <= self.radius);
        self.candidates.sort_unstable_by(|a, b| a.least.total_cmp(&b.least));
    }

    /// The rows that were not ruled out.
    pub fn candidates(&self) -> &[Candidate] {
        &self.candidates
    }

    /// Whether `candidate`, and so every later one, is farther than `distance`.
    #[inline]
    pub fn is_beyond(&self, candidate: &Candidate, distance: f64) -> bool {
        candidate.least > self.terms.reach_of(distance)
    }
}
