//! Ruling rows out by their codes.
//!
//! The sieve works on the "reach" of a row from the query: the Euclidean distance between the
//! points, or under `dot` their negated inner product. Among bits it is the distance itself, and exact. Reach orders rows as the metric does.

use std::io;

use kithdb_formats::{MetricKind, Result, memory, set_bits};

use super::screen::{NUDGE, QueryFactors, Screen};
use super::{Bound, ByteCode, Codes, halves, push_bits};
use crate::Signs;
use crate::kernels::{Isa, LANES, prefetch_item, prefetch_row};

/// The proposed rows that are scored while as many more are on their way from memory.
const RUN: usize = 64;

/// Covers normalising to `f32`, and the rounding of a cosine in `f64`, as a distance on the sphere.
pub(crate) const SPHERE_ROUNDING: f64 = 4e-6;

/// A row that may be among the nearest.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// The row.
    pub row: u32,
    /// Its reach is at least this.
    least: f64,
    /// By how much more it can be.
    range: f64,
}

impl Candidate {
    pub(super) fn likely_reach(&self) -> f64 {
        self.least + self.range / 2.0
    }
}

/// The state of one query against one segment's codes.
#[derive(Default)]
pub struct Sieve {
    pub(super) code: ByteCode,
    /// A row to overlook.
    pub masked: Option<u32>,
    terms: Terms,
    pub(super) k: usize,
    /// No row of greater reach is among the k nearest.
    radius: f64,
    /// The smallest upper bounds so far: at least k of them, once there are k.
    uppers: Vec<f64>,
    candidates: Vec<Candidate>,
    /// Rows that the high halves of their codes did not rule out.
    pub(super) doubts: Vec<u32>,
    /// The memory that [`signs`](Self::signs) reuses.
    scores: Vec<f64>,
    /// Why a candidate could not be kept. A huge k or radius keeps one for every row.
    failure: Option<io::Error>,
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
        let mut terms = match metric {
            MetricKind::L2 | MetricKind::Hamming => Terms::default(),
            MetricKind::Cosine => Terms { cosine: true, ..Terms::default() },
            MetricKind::Dot => Terms { inner_product: true, ..Terms::default() },
        };
        if codes.are_bits() {
            self.code.lines.clear();
            push_bits(query, &mut self.code.lines);
        } else if terms.inner_product {
            self.code.encode_plain(query);
            terms.length = isa.dot(query, query).sqrt() * (1.0 + 1e-9);
            terms.centre_product = isa.dot(query, centre);
            terms.rounding = terms.length * isa.dot(centre, centre).sqrt() * 2e-12;
        } else {
            self.code.encode(query, centre);
        }
        self.code.pair();
        terms.bound = self.code.bound;
        terms.error =
            f64::from(terms.bound.error) + if terms.cosine { SPHERE_ROUNDING } else { 0.0 };
        (self.terms, self.k, self.radius) = (terms, k, terms.reach_of(within));
        self.uppers.clear();
        self.candidates.clear();
        self.doubts.clear();
        self.failure = None;
        Ok(())
    }

    /// The test that a row must pass to be worth an [`offer`](Self::offer).
    pub(super) fn factors(&self) -> QueryFactors {
        self.factors_for(1.0)
    }

    /// The same with a `share` of the query's error; see [`Terms::range`].
    fn factors_for(&self, share: f64) -> QueryFactors {
        let (Terms { bound, length, .. }, error) = (self.terms, share * self.terms.error);
        let (scale, square) = (f64::from(bound.scale), bound.squared_length());
        if self.terms.inner_product {
            let least = -(self.terms.centre_product + self.terms.rounding + self.radius);
            QueryFactors::new(
                &self.code,
                scale,
                length,
                error + NUDGE * (error + square.sqrt()),
                least,
            )
        } else {
            // From |q - x|^2 <= (limit + the row's error)^2, multiplied out.
            let limit = (self.radius + error) * (1.0 + NUDGE);
            let least = square * (1.0 - NUDGE) - limit * limit;
            QueryFactors::new(&self.code, 2.0 * scale, 2.0 * limit, -1.0, least)
        }
    }

    /// Starts loading what a [`rerank`](Self::rerank) of `rows` needs first.
    pub fn prefetch(codes: &Codes, rows: &[u32]) {
        codes.prefetch(&rows[..rows.len().min(RUN)]);
    }

    /// Passes the rows that an index proposed through the sieve, and starts loading `next`, which are
    /// the next query's. Unless it is to be `certain`, it uses the likely error and not the worst,
    /// and so leaves fewer vectors to be read.
    pub fn rerank(
        &mut self,
        codes: &Codes,
        rows: &[u32],
        certain: bool,
        next: &[u32],
    ) -> Result<()> {
        /// Along any one line, an error in d dimensions shows about 1/sqrt(d) of its length.
        const DEVIATIONS: f64 = 2.0;
        // A search that has gone to more trouble gets more care here too.
        let deviations = DEVIATIONS + (rows.len() as f64 / self.k as f64).log2().max(0.0);
        let share =
            if certain { 1.0 } else { (deviations / (codes.shape.dim as f64).sqrt()).min(1.0) };
        self.offer_all(codes, rows, share, next)
    }

    /// The signs of a search for `k` rows that proposed `rows`, as far as their codes tell them.
    /// This serves any index, since it needs nothing from inside.
    pub fn signs(&mut self, codes: &Codes, k: usize, rows: &[u32]) -> Result<Signs> {
        let background = self.background(codes)?;
        self.score(codes, rows)?;
        // Some kinds propose thousands of rows, and only the first few need an order.
        let ranked = 2 * Signs::leaders(k);
        if ranked < self.scores.len() {
            self.scores.select_nth_unstable_by(ranked, f64::total_cmp);
            self.scores.truncate(ranked);
        }
        self.scores.sort_unstable_by(f64::total_cmp);
        let edge = self.scores.last().copied().unwrap_or_default();
        let leaders = Signs::of(k, self.scores.iter().copied());
        Ok(Signs { edge, background, are_products: self.terms.inner_product, ..leaders })
    }

    /// The median score of rows from all over the segment. Those that were proposed would not do:
    /// an index that ranks them first proposes only near ones, even for a query with no good match.
    fn background(&mut self, codes: &Codes) -> Result<f64> {
        const SAMPLE: usize = 32;
        let rows = codes.shape.rows as usize;
        self.score(codes, &std::array::from_fn::<_, SAMPLE, _>(|at| (at * rows / SAMPLE) as u32))?;
        Ok(*self.scores.select_nth_unstable_by(SAMPLE / 2, f64::total_cmp).1)
    }

    /// Replaces `self.scores` with those of `rows`.
    fn score(&mut self, codes: &Codes, rows: &[u32]) -> Result<()> {
        let (Terms { inner_product, bound, length, .. }, mut dots) = (self.terms, [0; RUN]);
        self.scores.clear();
        for (rows, ahead) in rows.chunks(RUN).zip(rows.chunks(RUN).skip(1).chain([&[][..]])) {
            if codes.are_bits() {
                codes.hamming(&self.code.lines, rows, ahead, &mut dots)?;
                self.scores.extend(dots[..rows.len()].iter().map(|&distance| f64::from(distance)));
                continue;
            }
            let bounds = codes.products_and_prefetch(&self.code, rows, &mut dots, ahead)?;
            self.scores.extend(rows.iter().zip(dots).map(|(&row, dot)| match inner_product {
                true => -bound.product(&bounds[row as usize], dot) / length.max(f64::MIN_POSITIVE),
                false => bound.squared_distance(&bounds[row as usize], dot).1,
            }));
        }
        Ok(())
    }

    /// Passes `rows`, but for the `known` ones, through the sieve by their likely errors. Few of them
    /// should be near, since it reads the low half of a code only if the high half leaves doubt.
    #[inline(always)]
    pub(super) fn sift(
        &mut self,
        codes: &Codes,
        rows: &[u32],
        known: &[u32],
        screen: &mut Screen,
    ) -> Result<()> {
        /// Short runs, so that the radius shrinks early.
        const RUN: usize = 2 * LANES;
        const DEVIATIONS: f32 = 4.0;
        let (isa, stride, dim) = (Isa::best(), codes.stride(), codes.shape.dim as f32);
        let (high, table) =
            (codes.halves().high.gather(rows, stride)?, codes.bounds.gather(rows, 1)?);
        let share = (DEVIATIONS / dim.sqrt()).min(1.0);
        for &row in rows.iter().take(RUN) {
            prefetch_row(high, row, stride);
            prefetch_item(table, row);
        }
        let (mut dots, mut bounds, mut slacks) = ([0; RUN], [Bound::default(); RUN], [0.0; RUN]);
        let mut doubts = std::mem::take(&mut self.doubts);
        for (rows, ahead) in rows.chunks(RUN).zip(rows.chunks(RUN).skip(1).chain([&[][..]])) {
            ahead.iter().for_each(|&row| prefetch_item(table, row));
            isa.nibble_products(&self.code.lines, high, rows, ahead, &mut dots);
            for (bound, &row) in bounds.iter_mut().zip(rows) {
                *bound = table[row as usize];
                bound.error *= share;
            }
            (0..RUN).for_each(|at| slacks[at] = halves::likely_slack(dim, bounds[at].square));
            screen.fill(codes.shape.metric, &bounds, &slacks);
            // Only now, so that their low halves have had time to arrive.
            self.offer_all(codes, &doubts, share.into(), &[])?;
            doubts.clear();
            let (factors, dots) = (self.factors_for(share.into()), dots.as_chunks().0);
            let passed = u64::from(screen.rows_passing::<true>(isa, 0, &factors, &dots[0]))
                | u64::from(screen.rows_passing::<true>(isa, LANES, &factors, &dots[1])) << LANES;
            for &row in set_bits(passed).map_while(|at| rows.get(at as usize)) {
                if known.binary_search(&row).is_err() {
                    prefetch_row(codes.halves().low.unverified(), row, stride);
                    doubts.push(row);
                }
            }
        }
        self.offer_all(codes, &doubts, share.into(), &[])?;
        doubts.clear();
        self.doubts = doubts;
        self.tighten();
        Ok(())
    }

    /// The greatest reach that is still of interest.
    pub fn radius(&self) -> f64 {
        self.radius
    }

    pub(super) fn is_on_sphere(&self) -> bool {
        self.terms.cosine
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Shrinks the radius to what some eligible `rows` prove, and keeps none of them.
    pub fn bound_by(&mut self, codes: &Codes, rows: &[u32]) -> Result<()> {
        self.offer_all(codes, rows, 1.0, &[])?;
        self.tighten();
        self.uppers.clear();
        self.candidates.clear();
        Ok(())
    }

    /// The k candidates that seem nearest so far, in order.
    pub(super) fn nearest(&mut self) -> &[Candidate] {
        self.rank();
        &self.candidates[..self.k.min(self.candidates.len())]
    }

    /// Judges the rows in doubt by their whole codes.
    pub(super) fn settle(&mut self, codes: &Codes) -> Result<()> {
        let mut doubts = std::mem::take(&mut self.doubts);
        self.offer_all(codes, &doubts, 1.0, &[])?;
        doubts.clear();
        self.doubts = doubts;
        Ok(())
    }

    fn offer_all(&mut self, codes: &Codes, rows: &[u32], share: f64, next: &[u32]) -> Result<()> {
        let (mut dots, ahead) =
            ([0; RUN], rows.chunks(RUN).skip(1).chain([&next[..next.len().min(RUN)]]));
        for (rows, ahead) in rows.chunks(RUN).zip(ahead) {
            if codes.are_bits() {
                codes.hamming(&self.code.lines, rows, ahead, &mut dots)?;
                for (&row, distance) in rows.iter().zip(dots) {
                    self.offer_between(row, [distance.into(); 2]);
                }
                continue;
            }
            let bounds = codes.products_and_prefetch(&self.code, rows, &mut dots, ahead)?;
            for (&row, dot) in rows.iter().zip(dots) {
                self.offer(row, &bounds[row as usize], dot, share);
            }
        }
        Ok(())
    }

    /// Considers a row whose code has the product `dot` with the query's, and returns whether the
    /// radius may have shrunk. See [`Terms::range`] for `share`.
    #[inline(always)]
    pub(super) fn offer(&mut self, row: u32, bound: &Bound, dot: i32, share: f64) -> bool {
        self.offer_between(row, self.terms.range(bound, dot, share).into())
    }

    /// The same for a row whose reach is known to be within these.
    #[inline(always)]
    pub(super) fn offer_between(&mut self, row: u32, [least, most]: [f64; 2]) -> bool {
        if least <= self.radius {
            let range = most - least;
            let kept = memory::push(&mut self.candidates, Candidate { row, least, range });
            if let Err(failure) = kept.and_then(|()| memory::push(&mut self.uppers, most)) {
                (self.failure, self.radius) = (Some(failure), f64::NEG_INFINITY);
            }
        }
        let is_due = self.uppers.len() / 2 >= self.k;
        if is_due {
            self.tighten();
        }
        is_due
    }

    pub(super) fn tighten(&mut self) {
        if self.uppers.len() >= self.k {
            let (_, kth, _) = self.uppers.select_nth_unstable_by(self.k - 1, f64::total_cmp);
            self.radius = self.radius.min(*kth);
            self.uppers.truncate(self.k);
        }
    }

    /// Ends the sifting. [`candidates`](Self::candidates) are then in the order to measure them.
    /// It fails if there was no memory for them.
    pub fn finish(&mut self) -> io::Result<()> {
        self.rank();
        self.failure.take().map_or(Ok(()), Err)
    }

    fn rank(&mut self) {
        self.tighten();
        self.candidates.retain(|candidate| candidate.least <= self.radius);
        self.candidates.sort_unstable_by(|a, b| a.least.total_cmp(&b.least));
    }

    /// Rules every row out.
    pub fn clear(&mut self) {
        self.candidates.clear();
    }

    /// The rows that were not ruled out.
    pub fn candidates(&self) -> &[Candidate] {
        &self.candidates
    }

    /// The distance of `candidate` in the store's metric, as its code has it.
    #[inline]
    pub fn estimate(&self, candidate: &Candidate) -> f64 {
        let reach = candidate.likely_reach();
        match self.terms {
            Terms { inner_product: true, .. } => reach,
            Terms { cosine: true, .. } => (reach * reach / 2.0).min(2.0),
            _ => reach.max(0.0),
        }
    }

    /// Whether `candidate`, and so every later one, is farther than `distance`.
    #[inline]
    pub fn is_beyond(&self, candidate: &Candidate, distance: f64) -> bool {
        candidate.least > self.terms.reach_of(distance)
    }
}
