//! The steps of one sweep: counting planes, and sifting the rows whose counts are high.

use std::ops::Range;

use kithdb_formats::{MetricKind, Result, set_bits};

use super::Sweep;
use super::chance::{Cosine, Counts, GROUP, Witnesses};
use super::planes::{Lengths, Planes, STRIPE_BLOCKS};
use super::rotation::Rotated;
use super::view::View;
use crate::codes::screen::Screen;
use crate::codes::{Sieve, round_to_byte};
use crate::kernels::{Bits, Isa, LANES, LINE, Tally, fetch_cost, prefetch_row};
use crate::logistic::ln;

/// Nominal nanoseconds: to count a group of planes for a block, to look through a block's tally,
/// to find a slot's row, and to take up a query for each of its planes.
const COUNT_COST: u64 = 18;
const LOOK_COST: u64 = 8;
const SLOT_COST: u64 = 8;
const PLANE_COST: u64 = 6;

/// What a sweep keeps for each block.
#[derive(Default)]
pub(super) struct BlockState {
    rotated: Rotated,
    /// The planes, ascending by the query's coordinate, with that in standard deviations.
    ranked: Vec<(u16, f32)>,
    buckets: Vec<u8>,
    /// For each stripe, the blocks whose lengths allow a row within the radius.
    live: Vec<Range<usize>>,
    tallies: Vec<Tally>,
    /// The slots that have not been sifted.
    waiting: Vec<Bits>,
    cosines: Vec<Cosine>,
    reaches: Vec<(f64, usize)>,
    taken: Vec<Bits>,
    screen: Screen,
    /// The words of 64 slots that have some to sift, and those slots.
    words: Vec<(u32, u64)>,
    rows: Vec<u32>,
    known: Vec<u32>,
}

pub(super) struct Pass<'a, 's> {
    sweep: Sweep<'a>,
    planes: &'a Planes,
    lengths: &'a [Lengths],
    sieve: &'s mut Sieve,
    memory: &'s mut BlockState,
    view: View,
    counts: Counts,
    groups: usize,
    pub cost: u64,
}

/// What a [`Pass::sift`] has covered.
#[derive(Clone, Copy)]
pub(super) struct Cover {
    margin: f32,
    radius: f64,
}

impl<'a, 's> Pass<'a, 's> {
    pub fn start(
        sweep: Sweep<'a>,
        planes: &'a Planes,
        sieve: &'s mut Sieve,
        memory: &'s mut BlockState,
    ) -> Result<Self> {
        let (isa, query, centre) = (Isa::best(), sweep.query, sweep.codes.centre()?);
        let (origin, centre_product) = match sweep.codes.shape.metric {
            MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => (Some(centre), None),
            MetricKind::Dot => (None, Some(isa.dot(query, centre))),
        };
        let length = match origin {
            Some(centre) => isa.distance(MetricKind::L2, query, 0.0, centre),
            None => isa.dot(query, query).sqrt(),
        };
        let (widths, lengths) = (planes.rotation.widths, planes.lengths.all()?);
        let BlockState { rotated, ranked, buckets, live, tallies, waiting, cosines, known, .. } =
            memory;
        let coordinates = planes.rotation.apply(query, origin, rotated);
        rank(coordinates, length * widths.padded as f64, buckets, ranked);

        sieve.tighten();
        let blocks = lengths.len();
        live.clear();
        live.extend(
            (0..blocks).step_by(STRIPE_BLOCKS).map(|at| at..blocks.min(at + STRIPE_BLOCKS)),
        );
        tallies.resize(tallies.len().max(blocks), Tally::default());
        cosines.resize(blocks, Cosine::NONE);
        waiting.clear();
        waiting.resize(blocks - 1, Bits::ALL);
        waiting.push(Bits::first(planes.rows - (blocks - 1) * Bits::ROWS));
        sweep.known.clone_into(known);
        known.sort_unstable();
        let (view, counts) =
            (View { length, centre_product }, Counts::none(widths.planes.max(widths.padded)));
        let cost = PLANE_COST * widths.planes as u64;
        let mut pass =
            Self { sweep, planes, lengths, sieve, memory, view, counts, groups: 0, cost };
        pass.take_up_radius();
        Ok(pass)
    }

    pub fn budget(&self) -> u64 {
        self.sweep.budget
    }

    /// The groups of planes that have been counted.
    pub fn groups(&self) -> usize {
        self.groups
    }

    /// A tally ends at 255, and beyond half of the planes the query is too near zero to tell much.
    pub fn most_groups(&self) -> usize {
        (self.planes.rotation.widths.planes / 2).min(255) / GROUP
    }

    /// As many as cost what the rows do that even the easiest query has to sift.
    pub fn first_groups(&self) -> usize {
        let all_blocks = COUNT_COST * self.lengths.len() as u64;
        let groups = self.sifting_cost(self.scouts().saturating_mul(3)) / all_blocks;
        (groups as usize).clamp(2, self.most_groups())
    }

    pub fn group_cost(&self) -> u64 {
        COUNT_COST * self.live_blocks().max(1) as u64
    }

    pub fn sifting_cost(&self, slots: usize) -> u64 {
        let (slots, rows) = (slots.min(self.planes.rows) as u64, self.planes.rows as u64);
        slots * SLOT_COST + slots * self.eligible() as u64 / rows * self.row_cost()
    }

    fn eligible(&self) -> usize {
        self.planes.rows - self.sweep.eligible.excluded.len() as usize
    }

    /// The high half of a code, and its bound.
    fn row_cost(&self) -> u64 {
        fetch_cost(2 * (self.sweep.codes.stride() / LINE + 1))
    }

    fn live_blocks(&self) -> usize {
        self.memory.live.iter().map(Range::len).sum()
    }

    /// Counts so many more `groups` of planes.
    #[inline(always)]
    pub fn count(&mut self, groups: usize) -> Result<()> {
        const HALF: usize = GROUP / 2;
        let BlockState { ranked, live, tallies, .. } = &mut *self.memory;
        let ends = |group: usize| {
            let (lowest, highest) = (group * HALF, ranked.len() - (group + 1) * HALF);
            (&ranked[highest..][..HALF], &ranked[lowest..][..HALF])
        };
        let groups = self.groups..self.groups + groups;
        for blocks in live.iter().filter(|blocks| !blocks.is_empty()) {
            for group in groups.clone() {
                let ((positive, negative), mut planes) = (ends(group), [[&[][..]; HALF]; 2]);
                for (bits, pick) in
                    planes.as_flattened_mut().iter_mut().zip(positive.iter().chain(negative))
                {
                    *bits = self.planes.plane(pick.0.into(), blocks)?;
                }
                Isa::best().tally(&mut tallies[blocks.clone()], planes, group == 0);
            }
        }
        for (positive, negative) in groups.clone().map(ends) {
            let gaps = positive.iter().zip(negative).map(|(high, low)| high.1 - low.1);
            self.counts.add(gaps.sum::<f32>() / GROUP as f32);
        }
        self.cost += groups.len() as u64 * self.group_cost();
        self.groups = groups.end;
        Ok(())
    }

    /// Sifts the rows that seem nearest, unless the sieve has a radius. Returns whether it has one
    /// in the end.
    #[inline(always)]
    pub fn find_a_radius(&mut self) -> Result<bool> {
        if self.sieve.nearest().len() == self.sieve.k {
            return Ok(true);
        }
        let (scouts, half) = (self.scouts(), self.live_blocks() / 2);
        let BlockState { live, tallies, waiting, reaches, .. } = &mut *self.memory;
        reaches.clear();
        for (block, weight) in sample(live) {
            let cosine = self.counts.cosine_of(tallies[block].highest(waiting[block]));
            reaches.push((self.view.reach(self.lengths[block], cosine), weight));
        }
        self.cost += 2 * LOOK_COST * reaches.len() as u64;
        // Each block's best row stands for it.
        reaches.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut rows = 0;
        let enough = reaches.iter().find(|&&(_, weight)| {
            rows += weight;
            rows >= scouts.min(half)
        });
        let Some(&(guess, _)) = enough.filter(|(guess, _)| *guess < self.sieve.radius()) else {
            return Ok(self.sieve.radius() < f64::INFINITY);
        };
        self.aim(guess);
        let (mut margin, mut wanted) =
            (0.0, scouts.saturating_mul(self.planes.rows) / self.eligible().max(1));
        loop {
            margin = self.margin_taking(wanted, margin);
            self.take(margin)?;
            if self.sieve.radius().is_finite() || self.cost > self.sweep.budget || margin > 8.0 {
                break;
            }
            (margin, wanted) = (margin + 0.5, wanted.saturating_mul(3));
        }
        self.take_up_radius();
        Ok(self.sieve.radius() < f64::INFINITY)
    }

    /// So many rows give a radius near the final one, if they are the most promising.
    pub fn scouts(&self) -> usize {
        self.sieve.k.saturating_mul(3).saturating_add(20)
    }

    /// A margin that takes about so many `slots`, found by setting out from `margin`.
    #[inline(always)]
    pub fn margin_taking(&mut self, slots: usize, mut margin: f32) -> f32 {
        /// A standard deviation more takes about this many times the slots, as a logarithm.
        const GROWTH: f64 = 1.8;
        for _ in 0..4 {
            let short = ln(slots as f64 / (self.likely_slots(margin) as f64 + 4.0));
            margin += (short / GROWTH) as f32;
            if short.abs() < 0.7 {
                break;
            }
        }
        margin
    }

    /// Sifts the rows that may be within the radius, with a `margin` of standard deviations.
    #[inline(always)]
    pub fn sift(&mut self, margin: f32) -> Result<Cover> {
        let radius = self.sieve.radius();
        self.take(margin)?;
        self.take_up_radius();
        Ok(Cover { margin, radius })
    }

    /// Whether `cover` has taken what `margin` would take now, when the radius may be less.
    #[inline(always)]
    pub fn covers(&self, cover: Cover, margin: f32) -> bool {
        let [before, now] =
            [cover.radius, self.sieve.radius()].map(|it| self.view.cosine_within(it));
        let ends = self.memory.live.iter().filter(|blocks| !blocks.is_empty());
        let mut ends =
            ends.flat_map(|blocks| [blocks.start, blocks.end - 1]).map(|at| self.lengths[at]);
        ends.all(|lengths| cover.margin + self.counts.lead(now(lengths), before(lengths)) >= margin)
    }

    /// About how many slots a [`sift`](Self::sift) would take.
    #[inline(always)]
    pub fn likely_slots(&mut self, margin: f32) -> usize {
        let (quantiles, mut slots) = (self.counts.quantiles(margin), 0);
        let BlockState { live, tallies, waiting, cosines, taken, .. } = &mut *self.memory;
        taken.clear();
        for (at, _) in sample(live) {
            taken.push(tallies[at].at_least(quantiles.least_count(cosines[at])) & waiting[at]);
        }
        sample(live).zip(&*taken).for_each(|((_, weight), taken)| slots += weight * taken.count());
        self.cost += LOOK_COST * taken.len() as u64;
        slots
    }

    /// The nearest rows that only the sweep has found, and how many such rows it may miss.
    #[inline(always)]
    pub fn witnesses(&mut self) -> Result<(Witnesses, f32)> {
        let (radius, mut witnesses) = (self.sieve.radius(), Witnesses::default());
        let (hits, known) = (self.sieve.nearest(), &self.memory.known);
        let new = hits.iter().filter(|hit| known.binary_search(&hit.row).is_err());
        let (count, at_radius) = (new.clone().count(), self.view.cosine_within(radius));
        let step = count.div_ceil(LANES - 1).max(1);
        // From the far end, so that each stands for nearer ones.
        for (at, hit) in new.rev().step_by(step).enumerate() {
            let length = self.sweep.codes.reach(hit.row)? as f32;
            let (lengths, reach) = (Lengths { least: length, most: length }, hit.likely_reach());
            let lead =
                self.counts.lead(self.view.cosine_within(reach)(lengths), at_radius(lengths));
            (witnesses.leads[at], witnesses.weights[at]) =
                (lead, step.min(count - at * step) as f32);
        }
        // That an index seems to have missed few rows does not prove it, so one more is assumed.
        witnesses.weights[LANES - 1] = f32::from(count < hits.len().max(1));
        Ok((witnesses, self.sweep.miss as f32 * hits.len().max(1) as f32))
    }

    /// Sets each block's cosine for the sieve's radius, and drops those that cannot come within it.
    #[inline(always)]
    fn take_up_radius(&mut self) {
        self.aim(self.sieve.radius());
        let BlockState { live, cosines, .. } = &mut *self.memory;
        let is_out = |block: &usize| cosines[*block] == Cosine::NONE;
        for blocks in live {
            blocks.start += blocks.clone().take_while(is_out).count();
            blocks.end -= blocks.clone().rev().take_while(is_out).count();
        }
    }

    #[inline(always)]
    fn aim(&mut self, radius: f64) {
        let cosine = self.view.cosine_within(radius);
        for (out, &lengths) in self.memory.cosines.iter_mut().zip(self.lengths) {
            *out = Cosine::of(cosine(lengths));
        }
    }

    /// Sifts the waiting rows whose counts come within `margin` of what their block's cosine gives.
    #[inline(always)]
    fn take(&mut self, margin: f32) -> Result<()> {
        let (quantiles, blocks) = (self.counts.quantiles(margin), self.live_blocks());
        let BlockState {
            live, tallies, waiting, cosines, taken, words, rows, known, screen, ..
        } = &mut *self.memory;
        taken.resize(blocks, Bits::default());
        for (at, taken) in live.iter().cloned().flatten().zip(&mut *taken) {
            *taken = tallies[at].at_least(quantiles.least_count(cosines[at])) & waiting[at];
            waiting[at] = waiting[at] ^ *taken;
        }
        words.resize(words.len().max(4 * blocks + 1), (0, 0));
        let mut count = 0;
        for (at, taken) in live.iter().cloned().flatten().zip(&*taken) {
            // Nothing predicts which words have a slot, so all are written and few are kept.
            for (word, bits) in (4 * at as u32..).zip(taken.0) {
                words[count] = (word, bits);
                count += usize::from(bits != 0);
            }
        }
        rows.clear();
        for &(word, bits) in &words[..count] {
            rows.extend(set_bits(bits).map(|bit| 64 * word + bit));
            prefetch_row(self.planes.slots.unverified(), 64 * word + bits.trailing_zeros(), 1);
        }
        let (slots, mut kept) = (rows.len(), 0);
        for at in 0..slots {
            rows[kept] = self.planes.row_of(rows[at])?;
            kept += usize::from(self.sweep.eligible.contains(rows[kept]));
        }
        self.sieve.sift(self.sweep.codes, &rows[..kept], known, screen)?;
        self.cost +=
            LOOK_COST * blocks as u64 + SLOT_COST * slots as u64 + self.row_cost() * kept as u64;
        Ok(())
    }
}

/// Some of the `live` blocks, each with the number that it stands for. The shortest and the longest
/// rows are unlike the others, so the ends of a stripe are sampled densely.
#[inline(always)]
fn sample(live: &[Range<usize>]) -> impl Iterator<Item = (usize, usize)> {
    const BLOCKS: usize = 32;
    let step = live.iter().map(Range::len).sum::<usize>().div_ceil(BLOCKS);
    live.iter().flat_map(move |blocks| {
        let mut at = blocks.start;
        std::iter::from_fn(move || {
            let left = blocks.end.checked_sub(at + 1)?;
            let weight = step.min(1 + 2 * (at - blocks.start)).min(1 + left * 2 / 3);
            at += weight;
            Some((at - weight.div_ceil(2), weight))
        })
    })
}

/// Fills `ranked` with the numbers of `coordinates` and their multiples of `deviation`, nearly in
/// ascending order. A counting sort takes a fraction of the time of an exact one.
fn rank(coordinates: &[f32], deviation: f64, buckets: &mut Vec<u8>, ranked: &mut Vec<(u16, f32)>) {
    /// With the next, they cover 3.2 standard deviations on either side.
    const BUCKETS: usize = 64;
    const PER_DEVIATION: f32 = 10.0;
    let gain = Some(deviation.recip() as f32).filter(|gain| gain.is_finite()).unwrap_or(0.0);
    let bucket = |x: f32| {
        let place = x * gain * PER_DEVIATION + (BUCKETS / 2) as f32;
        round_to_byte(place.clamp(0.0, (BUCKETS - 1) as f32))
    };
    buckets.resize(coordinates.len(), 0);
    Isa::best().vectorize(
        #[inline(always)]
        || buckets.iter_mut().zip(coordinates).for_each(|(out, &x)| *out = bucket(x)),
    );
    let (mut starts, mut total) = ([0u16; BUCKETS], 0);
    buckets.iter().for_each(|&bucket| starts[usize::from(bucket) % BUCKETS] += 1);
    for start in &mut starts {
        (*start, total) = (total, total + *start);
    }
    ranked.resize(coordinates.len(), (0, 0.0));
    for ((plane, &x), &bucket) in (0..).zip(coordinates).zip(&*buckets) {
        let start = &mut starts[usize::from(bucket) % BUCKETS];
        ranked[usize::from(*start)] = (plane, x * gain);
        *start += 1;
    }
}
