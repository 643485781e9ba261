//! Scanning for a batch of queries, in one pass over the codes.

use kithdb_formats::{FormatError, RowSet, set_bits};

use super::{Encoder, Factors, MIDDLE, TwoBitScan};
use crate::codes::round_to_byte;
use crate::graphs::pool::Scored;
use crate::kernels::{GROUP, Isa, LANES, PairScores, TOP_SCORE, TwoBitLine};
use crate::{Eligible, Proposal, Proposed, Request, Scratch};

/// The groups that are scored before any of them is judged.
const RUN: usize = 16;
/// The queries whose sums fit the registers.
const TOGETHER: usize = 4;

/// One query's way through a two-bit scan.
#[derive(Default)]
struct Scanner {
    position: Vec<f32>,
    /// What [`tabulate`] gave.
    scores: Vec<PairScores>,
    unit: f32,
    offset: f32,
    /// The rows that are wanted, and an estimate that none of them is above.
    count: usize,
    limit: f32,
    masked: Vec<u32>,
    /// Rows with their estimated squared distances, less the query's own square.
    best: Vec<Scored>,
}

impl TwoBitScan {
    /// Proposes for each request the eligible rows that seem nearest. There must be at least one.
    pub fn propose<'a>(
        &self,
        requests: &dyn Fn(usize) -> Request<'a>,
        scratch: &mut Scratch,
        proposed: &mut [Proposed],
    ) -> Result<(), FormatError> {
        let (isa, steps, shape) = (Isa::best(), self.encoder.steps(), self.encoder.space.shape);
        let scanners: &mut Vec<Scanner> = scratch.of();
        scanners.resize_with(scanners.len().max(proposed.len()), Scanner::default);
        let scanners = &mut scanners[..proposed.len()];
        for (number, scanner) in scanners.iter_mut().enumerate() {
            scanner.start(&self.encoder, &requests(number));
        }
        let (codes, factors) = (self.codes.all()?, self.factors.all()?);
        let excluded = requests(0).eligible.excluded;
        let runs = codes.chunks(RUN * steps).zip(factors.chunks(RUN));
        isa.vectorize(
            #[inline(always)]
            || {
                let (together, alone) = scanners.as_chunks_mut::<TOGETHER>();
                let (mut sums, mut own_sums) = ([[[0; GROUP]; TOGETHER]; RUN], [[[0; GROUP]]; RUN]);
                // A run comes from memory once, and from a near cache for every later query.
                for (first, (codes, factors)) in (0..).step_by(RUN * GROUP).zip(runs) {
                    let run = Run { isa, first, rows: shape.rows, codes, factors, excluded };
                    for scanners in &mut *together {
                        run.pass(scanners, &mut sums);
                    }
                    for scanner in &mut *alone {
                        run.pass(std::array::from_mut(scanner), &mut own_sums);
                    }
                }
            },
        );
        for (scanner, Proposed { rows, work }) in scanners.iter_mut().zip(proposed) {
            scanner.keep_best();
            rows.clear();
            rows.extend(scanner.best.iter().map(|found| found.node()));
            *work = Proposal { scored: shape.rows as usize, cost: Self::cost(shape) };
        }
        Ok(())
    }
}

impl Scanner {
    fn start(&mut self, encoder: &Encoder, request: &Request<'_>) {
        let (Encoder { space, spreads }, position) = (encoder, &mut self.position);
        space.place_query(request.query, position);
        position.truncate(spreads.len());
        position.iter_mut().zip(spreads).for_each(|(x, spread)| *x *= spread);
        position.resize(8 * encoder.steps(), 0.0);
        (self.unit, self.offset) = tabulate(position, &mut self.scores);
        // More than the effort, since these codes are rougher than the walk's.
        (self.count, self.limit) = (request.effort + request.k + 64, f32::INFINITY);
        request.eligible.masked.clone_into(&mut self.masked);
        self.best.clear();
    }

    fn keep_best(&mut self) {
        if self.best.len() > self.count {
            self.limit = unordered(self.best.select_nth_unstable(self.count - 1).1.score());
            self.best.truncate(self.count);
        }
    }
}

/// Some groups of rows, from row `first` on.
struct Run<'a> {
    isa: Isa,
    first: u32,
    /// Of the segment. The last group may reach beyond them.
    rows: u32,
    codes: &'a [TwoBitLine],
    factors: &'a [Factors],
    excluded: &'a RowSet,
}

impl Run<'_> {
    /// Has each of `scanners` note the rows that promise well. It goes in three passes, or each
    /// group would wait for the last one's chain of roundings.
    #[inline(always)]
    fn pass<const QUERIES: usize>(
        &self,
        scanners: &mut [Scanner; QUERIES],
        sums: &mut [[[i32; GROUP]; QUERIES]; RUN],
    ) {
        let Self { isa, factors, excluded, .. } = *self;
        let scores: [_; QUERIES] = std::array::from_fn(|query| &scanners[query].scores[..]);
        for (sums, codes) in sums.iter_mut().zip(self.codes.chunks(scores[0].len())) {
            *sums = isa.two_bit_sums(scores, codes);
        }
        for (query, scanner) in scanners.iter_mut().enumerate() {
            let Scanner { offset, unit, limit, .. } = *scanner;
            let estimate = |sum: i32, factors: &Factors, lane: usize| {
                factors.squares[lane] - (sum as f32 - offset) * (2.0 * unit) * factors.gains[lane]
            };
            let mut promising = 0;
            for (group, (sums, factors)) in sums.iter().zip(factors).enumerate() {
                let is_near = |lane| estimate(sums[query][lane], factors, lane) <= limit;
                promising |=
                    u64::from((0..GROUP).fold(false, |any, lane| any | is_near(lane))) << group;
            }
            for group in set_bits(promising) {
                let (sums, factors) = (&sums[group as usize][query], &factors[group as usize]);
                let mut keys = [[0; LANES]; 2];
                for (lane, key) in keys.as_flattened_mut().iter_mut().enumerate() {
                    *key = ordered(estimate(sums[lane], factors, lane));
                }
                let near = u64::from(isa.at_most(&keys[0], ordered(limit)))
                    | u64::from(isa.at_most(&keys[1], ordered(limit))) << LANES;
                for row in set_bits(near).map(|lane| self.first + group * GROUP as u32 + lane) {
                    let eligible = Eligible { excluded, masked: &scanner.masked };
                    if row < self.rows && eligible.contains(row) {
                        scanner
                            .best
                            .push(Scored::new(keys.as_flattened()[row as usize % GROUP], row));
                    }
                }
            }
            if scanner.best.len() >= 2 * scanner.count {
                scanner.keep_best();
            }
        }
    }
}

/// Fills `scores` for a query whose elements are `weights`. Its product with a row's code is then
/// unit * (sum - offset), and those two are returned.
fn tabulate(weights: &[f32], scores: &mut Vec<PairScores>) -> (f32, f32) {
    let pairs = weights.as_chunks::<2>().0;
    let reach = |[a, b]: &[f32; 2]| MIDDLE * (a.abs() + b.abs());
    let unit = 2.0 * pairs.iter().map(reach).fold(0.0, f32::max) / f32::from(TOP_SCORE);
    let gain = if unit.is_normal() { unit.recip() } else { 0.0 };
    scores.resize(pairs.len() / 4, PairScores::default());
    let mut offset = 0.0;
    for (scores, pair) in scores.as_flattened_mut().iter_mut().zip(pairs) {
        let (middle, [a, b]) = (reach(pair) * gain, pair.map(|weight| weight * gain));
        let level = |code: usize| (code % 4) as f32 - MIDDLE;
        *scores =
            std::array::from_fn(|at| round_to_byte(middle + a * level(at) + b * level(at / 4)));
        offset += middle;
    }
    (unit, offset)
}

/// An integer that orders as `x` does.
#[inline(always)]
fn ordered(x: f32) -> i32 {
    let bits = x.to_bits() as i32;
    bits ^ (bits >> 31 & i32::MAX)
}

fn unordered(key: i32) -> f32 {
    f32::from_bits((key ^ (key >> 31 & i32::MAX)) as u32)
}
