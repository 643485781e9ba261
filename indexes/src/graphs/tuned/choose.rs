//! Choosing the code for a segment: the one that makes searches cheapest, by measurement.
//!
//! A shorter code is quicker to fetch but blurs the order of near rows, which a search pays for with
//! a wider beam. The probes and their true neighbours show by how much.

use kithdb_formats::{MetricKind, Packing};
use rand::Rng;
use rand::seq::index;
use rayon::prelude::*;

use super::codec::{Codec, Scale, Workspace};
use super::frame::{Frame, Mapping};
use super::size_limit::allows_code;
use super::wide::{Wide, is_by_distance};
use crate::kernels::{Isa, LINE, fetch_cost};
use crate::linalg::PrincipalAxes;
use crate::points::gather;
use crate::{Build, Haste, Probe, Result, Shape};

/// The sample from which the candidates are made: so many rows, or fewer if they would take over 32 MiB.
const SAMPLE_ROWS: usize = 2048;
const SAMPLE_ELEMENTS: usize = 8 << 20;
const SAMPLE_VALUES: usize = 200_000;
/// Each candidate ranks the neighbours of every one, so they are most of the time of choosing.
const PROBES: usize = 200;
/// Below this, a segment's codes fit in the cache anyway.
const MIN_ROWS_TO_PROJECT: u32 = 8192;
/// A projection that keeps less of the variance is not worth trying.
const MIN_VARIANCE_KEPT: f32 = 0.6;
const K: usize = 10;

/// Returns the code with its [`depth`].
pub(super) fn choose(build: &Build<'_>, rng: &mut impl Rng) -> Result<(Codec, usize)> {
    let shape @ Shape { rows, dim, metric, packing } = build.points.shape();
    if packing == Some(Packing::Bit) {
        return Ok((Codec::of_bits(dim), K));
    }
    let probes = &build.probes[..build.probes.len().min(PROBES)];
    // Half the sample is rows that are answers. Under `dot` those are the rare long ones.
    let wanted = SAMPLE_ROWS.min(SAMPLE_ELEMENTS / dim);
    let answers = probes.iter().flat_map(|probe| probe.neighbours.iter().take(5).copied());
    let random = index::sample(rng, rows as usize, wanted.min(rows as usize));
    let random = random.into_iter().map(|row| row as u32);
    let sample = gather(build.points, answers.take(wanted / 2).chain(random).take(wanted))?;

    let is_by_distance = is_by_distance(metric);
    let sample =
        if is_by_distance { without_outliers(sample, build.codes.centre()?) } else { sample };

    let centre = mean(&sample, dim);
    let mut frames = vec![(Frame::identity(&centre), Wide::default())];
    let wide = Wide::of(&sample, &centre);
    if is_by_distance && packing.is_none() && !wide.is_empty() && !probes.is_empty() {
        let mut frame = Frame::identity(&centre);
        wide.0.iter().for_each(|&column| frame.centre[column as usize] = Wide::FAR);
        frames.push((frame, wide));
    }
    if rows >= MIN_ROWS_TO_PROJECT && !probes.is_empty() && build.haste == Haste::None {
        frames
            .extend(projections(&sample, &centre, rng).into_iter().map(|it| (it, Wide::default())));
    }
    let mut options = Vec::new();
    for (frame, wide) in &frames {
        let has_bytes = allows_code(shape, frame.dims(), 8);
        let has_nibbles = frame.dims() > LINE && !(probes.is_empty() && has_bytes);
        options.extend(has_bytes.then_some((frame, wide, 8)));
        options.extend(has_nibbles.then_some((frame, wide, 4)));
    }
    build.progress.begin("Choosing a code", options.len())?;
    let trials = options.into_par_iter().map(|(frame, wide, bits)| {
        let codec = Codec::new(frame.clone(), fit(frame, wide, bits, &sample), wide.clone());
        let depth = depth(&codec, build, probes)?;
        let cost = search_cost(&codec, depth, rows);
        build.progress.advance(1)?;
        Ok((cost, (codec, depth)))
    });
    let trials: Vec<_> = trials.collect::<Result<_>>()?;
    Ok(trials.into_iter().min_by_key(|(cost, _)| *cost).expect("there is always the identity").1)
}

/// A few rows that are far longer than the others would take most steps of the scale, and decide the
/// axes. Left out, they are clipped, and the rare query that is near them has to be swept.
fn without_outliers(sample: Vec<f32>, median: &[f32]) -> Vec<f32> {
    /// A row is an outlier if it is so much longer than the median, and at most one row in so many is.
    const TIMES_THE_MEDIAN: f64 = 6.0;
    const ONE_IN: usize = 20;
    let length = |point: &[f32]| Isa::best().distance(MetricKind::L2, point, 0.0, median);
    let mut lengths: Vec<f64> = sample.chunks(median.len()).map(length).collect();
    lengths.sort_unstable_by(f64::total_cmp);
    let limit = TIMES_THE_MEDIAN * lengths[lengths.len() / 2];
    let outliers = lengths.len() - lengths.partition_point(|&length| length <= limit);
    if outliers == 0 || outliers * ONE_IN > lengths.len() {
        return sample;
    }
    sample.chunks(median.len()).filter(|point| length(point) <= limit).flatten().copied().collect()
}

fn mean(sample: &[f32], dim: usize) -> Vec<f32> {
    let mut sums = vec![0.0; dim];
    for point in sample.chunks(dim) {
        sums.iter_mut().zip(point).for_each(|(sum, &x)| *sum += f64::from(x));
    }
    sums.iter().map(|sum| (sum / (sample.len() / dim) as f64) as f32).collect()
}

fn projections(sample: &[f32], centre: &[f32], rng: &mut impl Rng) -> Vec<Frame> {
    let dim = centre.len();
    let most = (dim * 2 / 3).min(sample.len() / dim / 4);
    let sizes: Vec<usize> =
        [64, 128, 256, 384, 512].into_iter().filter(|&size| size <= most).collect();
    let centred: Vec<f32> = sample.iter().zip(centre.iter().cycle()).map(|(x, c)| x - c).collect();
    let Some(axes) = sizes.last().and_then(|&most| PrincipalAxes::of(&centred, dim, most, rng))
    else {
        return Vec::new();
    };
    let worthwhile = sizes.into_iter().filter(|&size| axes.share(size) >= MIN_VARIANCE_KEPT);
    worthwhile.map(|size| Frame::projecting(centre, &axes.balanced_basis(size, rng))).collect()
}

fn fit(frame: &Frame, wide: &Wide, bits: u32, sample: &[f32]) -> Scale {
    let (points, mut work) = (sample.chunks(frame.centre.len()), Mapping::default());
    let step = (points.len() * frame.dims()).div_ceil(SAMPLE_VALUES);
    let mut values = frame.apply(points.step_by(step), &frame.centre, &mut work).to_vec();
    for position in values.chunks_mut(frame.dims()) {
        wide.0.iter().for_each(|&column| position[column as usize] = 0.0);
    }
    Scale::fit(frame.dims(), bits, &values)
}

/// How many rows, in the code's order, it takes to hold nearly all of the true K nearest.
fn depth(codec: &Codec, build: &Build<'_>, probes: &[Probe]) -> Result<usize> {
    let (metric, stride) = (build.points.shape().metric, codec.scale.stride());
    let (mut work, mut point, mut query) = (Workspace::default(), Vec::new(), Vec::new());
    let mut ranks = Vec::new();
    for probe in probes {
        let mut codes = vec![0; probe.neighbours.len() * stride];
        let neighbours = gather(build.points, probe.neighbours.iter().copied())?;
        codec.encode_rows(&neighbours, &mut work, &mut codes);
        build.points.read(probe.row, &mut point)?;
        let op = codec.encode_queries(metric, [&point[..]].into_iter(), &mut work, &mut query);
        let mut scores = vec![0; probe.neighbours.len()];
        let (nodes, wide) =
            (Vec::from_iter(0..scores.len() as u32), codec.wide_values(&neighbours));
        codec.score((op, &query), (&codes, &wide), &nodes, &mut scores, &[]);
        // A tie counts against the code: one that maps every row to one spot has ordered nothing.
        let rank = |score: &i32| scores.iter().filter(|&other| other <= score).count();
        ranks.extend(scores.iter().take(K).map(rank));
    }
    ranks.sort_unstable();
    Ok(ranks.get(ranks.len() * 98 / 100).copied().unwrap_or(K))
}

/// The nominal cost of a search that keeps `depth` rows for the sake of the code.
fn search_cost(codec: &Codec, depth: usize, rows: u32) -> u64 {
    /// The nominal number of new neighbours that one step of a walk scores.
    const NODES_PER_STEP: u64 = 10;
    /// Only the nearest hundred rows were ranked, so a depth near that may be much too low.
    const TRUSTED_DEPTH: usize = 50;
    if depth > TRUSTED_DEPTH {
        let lines = codec.scale.lines() as u64;
        return u64::MAX / 2 + ((depth as u64) << 32) - lines;
    }
    let rerank = fetch_cost(codec.frame.centre.len().div_ceil(LINE));
    // Even with perfect codes, a walk meets about the square root of the rows.
    let nodes = u64::from(rows.isqrt()) + NODES_PER_STEP * depth as u64;
    nodes * codec.node_cost() + 2 * depth as u64 * rerank + codec.frame.matrix.len() as u64 / 2
}
