//! The Euclidean space that the paper's methods work in, whatever the store's metric.
//!
//! Points are centred and scaled to a length near 1, so that a method needs no guard against huge,
//! tiny or offset data. Under `dot` they gain a last coordinate that puts them on the unit sphere,
//! where the nearest point to a query is the one of greatest inner product.

use std::io;

use bytemuck::{bytes_of, cast_slice, cast_slice_mut};
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use kithdb_formats::{MetricKind, Result};
use rand::Rng;
use rayon::prelude::*;

use crate::codes::{ByteCode, Codes};
use crate::kernels::{Isa, fetch_cost};
use crate::{Build, Points, Shape};

const CENTRE: SectionId = SectionId::new(b"CENT", 1);
const GAIN: SectionId = SectionId::new(b"GAIN", 1);

/// No coordinate is larger, so that sums of squares stay far from overflowing.
const FARTHEST: f64 = 1e6;

/// The map from a segment's points into the space.
#[derive(Clone)]
pub(crate) struct Space {
    pub shape: Shape,
    /// The same as that of the segment's codes.
    centre: Vec<f32>,
    gain: f64,
}

impl Space {
    /// Makes the median length 1, or under `dot` the greatest.
    pub fn fit(build: &Build<'_>) -> Result<Self> {
        let (shape, centre) = (build.points.shape(), build.codes.centre()?.to_vec());
        let step = if is_sphere(shape) { 1 } else { shape.rows.div_ceil(1024) };
        let lengths = (0..shape.rows).step_by(step as usize).map(|row| build.codes.reach(row));
        let mut lengths: Vec<f64> = lengths.collect::<Result<_>>()?;
        lengths.retain(|&length| length > 0.0);
        lengths.sort_unstable_by(f64::total_cmp);
        let unit = if is_sphere(shape) { lengths.last() } else { lengths.get(lengths.len() / 2) };
        Ok(Self { shape, centre, gain: unit.map_or(1.0, |unit| unit.recip()) })
    }

    /// This space for the points that `fitted` is made for, if it is nearly as good for them.
    pub fn in_place_of(self, fitted: &Self) -> Option<Self> {
        // No point may lie outside the sphere.
        let gains = 0.5..=if self.is_sphere() { 1.0 } else { 2.0 };
        let serves = self.centre == fitted.centre && gains.contains(&(self.gain / fitted.gain));
        serves.then_some(Self { shape: fitted.shape, ..self })
    }

    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(CENTRE, cast_slice(&self.centre))?;
        sink.section(GAIN, bytes_of(&self.gain))
    }

    pub fn open(file: &PageFile, shape: Shape) -> Result<Self> {
        let centre = file.array::<f32>(CENTRE, shape.dim)?.all()?.to_vec();
        let gain: f64 = file.value(GAIN)?;
        if !(1e-60..1e60).contains(&gain) || !centre.iter().all(|x| x.is_finite()) {
            return Err(file.corrupt(GAIN, "the gain or the centre is out of range"));
        }
        Ok(Self { shape, centre, gain })
    }

    /// The coordinates of a position.
    pub fn dim(&self) -> usize {
        self.shape.dim + usize::from(self.is_sphere())
    }

    /// Turns a stored row's point into its position.
    pub fn place_row(&self, point: &mut Vec<f32>) {
        Isa::best().vectorize(
            #[inline(always)]
            || {
                for (x, &centre) in point.iter_mut().zip(&self.centre) {
                    let scaled = (f64::from(*x) - f64::from(centre)) * self.gain;
                    *x = scaled.clamp(-FARTHEST, FARTHEST) as f32;
                }
            },
        );
        if self.is_sphere() {
            point.push(height(Isa::best().dot(point, point)) as f32);
        }
    }

    /// Replaces `position` with that of `query`.
    pub fn place_query(&self, query: &[f32], position: &mut Vec<f32>) {
        position.clear();
        if self.is_sphere() {
            let gain = inverse_length(query);
            position.extend(query.iter().map(|&x| (f64::from(x) * gain) as f32).chain([0.0]));
        } else {
            position.extend(query);
            self.place_row(position);
        }
    }

    /// Replaces `position` with that of `row`.
    pub fn read(&self, points: &dyn Points, row: u32, position: &mut Vec<f32>) -> Result<()> {
        points.read(row, position)?;
        self.place_row(position);
        Ok(())
    }

    /// The positions of `rows`, end to end.
    pub fn gather(&self, points: &dyn Points, rows: &[u32]) -> Result<Vec<f32>> {
        let mut all = vec![0.0; rows.len() * self.dim()];
        let slots = all.par_chunks_mut(self.dim()).zip(rows).with_min_len(256);
        slots.try_for_each_init(Vec::new, |position, (slot, &row)| {
            self.read(points, row, position).map(|()| slot.copy_from_slice(position))
        })?;
        Ok(all)
    }

    /// `most` distinct rows in random order, or all of them.
    pub fn sample(&self, most: usize, rng: &mut impl Rng) -> Vec<u32> {
        let rows = self.shape.rows as usize;
        rand::seq::index::sample(rng, rows, most.min(rows)).iter().map(|row| row as u32).collect()
    }

    /// Measures from `query`, using `code` as a buffer.
    pub fn distances<'a>(
        &self,
        codes: &'a Codes,
        query: &[f32],
        code: &'a mut ByteCode,
    ) -> CodeDistances<'a> {
        if self.is_sphere() {
            code.encode_plain(query);
            code.pair();
            CodeDistances::new(self, codes, code, inverse_length(query), false)
        } else {
            code.encode(query, &self.centre);
            code.pair();
            CodeDistances::new(self, codes, code, self.gain, false)
        }
    }

    /// Measures from `row`, using `code` as a buffer.
    pub fn ruler_at<'a>(
        &self,
        codes: &'a Codes,
        row: u32,
        code: &'a mut ByteCode,
    ) -> Result<CodeDistances<'a>> {
        codes.copy_code(row, code)?;
        Ok(CodeDistances::new(self, codes, code, self.gain, true))
    }

    fn is_sphere(&self) -> bool {
        is_sphere(self.shape)
    }
}

/// Whether points of `shape` gain the coordinate that puts them on the unit sphere.
fn is_sphere(shape: Shape) -> bool {
    match shape.metric {
        MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => false,
        MetricKind::Dot => true,
    }
}

/// The last coordinate of a point on the unit sphere, given the squared length of the others.
#[inline(always)]
fn height(square: f64) -> f64 {
    (1.0 - square).max(0.0).sqrt()
}

fn inverse_length(vector: &[f32]) -> f64 {
    Some(Isa::best().dot(vector, vector)).filter(|&s| s > 0.0).map_or(0.0, |s| s.sqrt().recip())
}

/// Squared distances in the space from one position to rows, estimated on the segment's one-byte
/// codes. They are good to about one part in a hundred, at a quarter of the memory traffic.
pub(crate) struct CodeDistances<'a> {
    codes: &'a Codes,
    code: &'a ByteCode,
    row_gain: f64,
    own_gain: f64,
    /// Under `dot`, the position's last coordinate.
    height: Option<f64>,
}

impl<'a> CodeDistances<'a> {
    fn new(space: &Space, codes: &'a Codes, code: &'a ByteCode, gain: f64, is_row: bool) -> Self {
        let own = || if is_row { height(code.bound.squared_length() * gain * gain) } else { 0.0 };
        let height = space.is_sphere().then(own);
        Self { codes, code, row_gain: space.gain, own_gain: gain, height }
    }

    /// Sets `squares[i]` to the squared distance to `rows[i]`, which must exist. It is never
    /// negative or NaN, so its bits order as it does.
    #[inline]
    pub fn measure(&self, rows: &[u32], squares: &mut [f32]) -> Result<()> {
        let bounds = self.codes.products(self.code, rows, cast_slice_mut(squares))?;
        let (own, gain) = (&self.code.bound, self.row_gain * self.row_gain);
        for (square, &row) in squares.iter_mut().zip(rows) {
            let (bound, dot) = (&bounds[row as usize], square.to_bits() as i32);
            let estimate = match self.height {
                None => gain * own.squared_distance(bound, dot).1,
                Some(own_height) => {
                    let flat = self.own_gain * self.row_gain * own.product(bound, dot);
                    2.0 - 2.0 * (flat + own_height * height(gain * bound.squared_length()))
                }
            };
            *square = if estimate > 0.0 { estimate.min(1e30) as f32 } else { 0.0 };
        }
        Ok(())
    }

    /// From a query: the least and the most that the distance to each of `rows` can be.
    /// Unlike an estimate, these are certain, even if the points are off by `rounding`. `dots` is a
    /// buffer with an item for each row.
    pub fn bracket(
        &self,
        rows: &[u32],
        rounding: f64,
        dots: &mut [i32],
    ) -> Result<impl Iterator<Item = (f64, f64)>> {
        let (bounds, own) = (self.codes.products(self.code, rows, dots)?, &self.code.bound);
        let root = |square: f64| square.max(0.0).sqrt();
        Ok(rows.iter().zip(&*dots).map(move |(&row, &dot)| {
            let bound = &bounds[row as usize];
            let (own_error, error) = (f64::from(own.error), f64::from(bound.error) + rounding);
            if self.height.is_none() {
                let ((least, most), error) = (own.squared_distance(bound, dot), own_error + error);
                return (
                    self.row_gain * (root(least) - error),
                    self.row_gain * (root(most) + error),
                );
            }
            let error = (root(own.squared_length()) + own_error) * error
                + own_error * root(bound.squared_length());
            let distance = |product| root(2.0 - 2.0 * self.own_gain * self.row_gain * product);
            (distance(own.product(bound, dot) + error), distance(own.product(bound, dot) - error))
        }))
    }

    /// Starts loading what it takes to measure `row`.
    #[inline(always)]
    pub fn prefetch(&self, row: u32) {
        self.codes.prefetch(&[row]);
    }

    /// What it costs to measure one row, in the units of [`Proposal::cost`](crate::Proposal::cost).
    pub fn cost(&self) -> u64 {
        fetch_cost(self.codes.lines() + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Segment, embedded};

    #[test]
    fn rulers_and_positions_agree_with_each_other_and_with_the_metric() {
        for metric in [MetricKind::L2, MetricKind::Cosine, MetricKind::Dot] {
            let (vectors, queries) = embedded(300, 70, metric);
            let segment = Segment::new(vectors);
            let (space, rows) = (segment.space(), Vec::from_iter(0..300));
            let positions = space.gather(&segment.vectors, &rows).unwrap();
            let squares_from = |from: &[f32]| -> Vec<f64> {
                let square = |to| Isa::best().distance(MetricKind::L2, from, 0.0, to).powi(2);
                positions.chunks(space.dim()).map(square).collect()
            };
            let agrees = |distances: CodeDistances<'_>, truth: &[f64], tolerance: f64| {
                let mut squares = [0.0; 300];
                distances.measure(&rows, &mut squares).unwrap();
                let gaps =
                    squares.iter().zip(truth).map(|(&a, b)| (f64::from(a) - b).abs() / (1.0 + b));
                assert!(gaps.fold(0.0, f64::max) < tolerance, "{metric:?}");
            };

            let (query, mut position) = (segment.vectors.point(&queries[0]), Vec::new());
            space.place_query(&query, &mut position);
            let (truth, mut code) = (squares_from(&position), ByteCode::default());
            agrees(space.distances(&segment.codes, &query, &mut code), &truth, 0.02);
            let ranked = segment.vectors.ranked(&queries[0]);
            assert!(ranked.is_sorted_by(|&a, &b| truth[a as usize] <= truth[b as usize] + 1e-5));
            let from_row = space.ruler_at(&segment.codes, 0, &mut code).unwrap();
            agrees(from_row, &squares_from(&positions[..space.dim()]), 0.1);
        }
    }
}
