//! The codes that a search walks on.
//!
//! A point is centred, perhaps projected to fewer dimensions, and each coordinate is put on one
//! scale of 128 steps. A row holds those 7-bit values, or 4-bit indexes into 16 of them. The query
//! is put on the same scale, so that a distance is all integer and needs nothing but the row.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use kithdb_formats::MetricKind;

use super::frame::{Frame, Mapping};
use super::wide::{Wide, WideRows};
use crate::codes::{ByteCode, push_bits, round_to_byte};
use crate::kernels::{BitRows, CodeRows, Isa, LINE, Line, Op, fetch_cost};

/// The kernels multiply bytes of at most this size.
const TOP: f32 = 127.0;

/// The stored parameters of a code.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Scale {
    /// The coordinates of a code.
    pub dims: u32,
    /// 4 or 8; or 1 for vectors of bits, which are their own code.
    pub bits: u32,
    /// A coordinate x has the value (x - low) * gain, rounded into 0 to 127.
    pub low: f32,
    pub gain: f32,
    /// The values that 4-bit codes stand for, ascending. They are even, for the kernels' sake.
    pub levels: [u8; 16],
}

/// Buffers for encoding.
#[derive(Default)]
pub(super) struct Workspace {
    mapping: Mapping,
    rounded: ByteCode,
    zeros: Vec<f32>,
    values: Vec<Line>,
}

impl Scale {
    /// The scale with the least squared error on `values`, which are sample coordinates.
    pub fn fit(dims: usize, bits: u32, values: &[f32]) -> Self {
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by(f32::total_cmp);
        // Clipping the rarest values buys a finer step for all the others.
        let clipping = |share: f64| {
            let clipped = (sorted.len() as f64 * share) as usize;
            let (low, high) = (sorted[clipped], sorted[sorted.len() - 1 - clipped]);
            let gain = Some(TOP / (high - low)).filter(|gain| gain.is_finite()).unwrap_or(1.0);
            let scale = Self { dims: dims as u32, bits, low, gain, levels: [0; 16] };
            let error = |&x: &f32| f64::from(x - low - f32::from(scale.value(x)) / gain).powi(2);
            (values.iter().map(error).sum::<f64>(), scale)
        };
        let fits = [0.0, 1e-5, 1e-4, 1e-3].into_iter().map(clipping);
        let (_, mut scale) = fits.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there are candidates");
        if bits == 4 {
            let mut counts = [0; 128];
            values.iter().for_each(|&x| counts[usize::from(scale.value(x))] += 1);
            scale.levels = best_levels(&counts);
        }
        scale
    }

    #[inline(always)]
    fn value(&self, coordinate: f32) -> u8 {
        round_to_byte(((coordinate - self.low) * self.gain).clamp(0.0, TOP)) & 127
    }

    /// The value of a coordinate of zero, which is the centre's.
    pub fn zero(&self) -> f32 {
        -self.low * self.gain
    }

    /// The cache lines of one row.
    pub fn lines(&self) -> usize {
        (self.dims as usize * self.bits as usize).div_ceil(8 * LINE)
    }

    /// The bytes of one row.
    pub fn stride(&self) -> usize {
        self.lines() * LINE
    }

    /// The lines of a query: a byte for each coordinate, unless they are bits.
    pub fn query_lines(&self) -> usize {
        self.lines() * if self.bits == 4 { 2 } else { 1 }
    }

    #[inline(always)]
    pub fn is_of_bits(&self) -> bool {
        self.bits == 1
    }

    pub fn rows<'a>(&'a self, bytes: &'a [u8]) -> CodeRows<'a> {
        CodeRows { levels: (self.bits == 4).then_some(&self.levels), ..CodeRows::of_bytes(bytes) }
    }
}

/// The 16 even values that stand for a histogram of 128 with the least squared error, by dynamic
/// programming over where each one's range ends.
fn best_levels(counts: &[u64; 128]) -> [u8; 16] {
    let mut moments = [[0.0f64; 3]; 129];
    for (value, &count) in counts.iter().enumerate() {
        // A trace of weight everywhere keeps unused ranges well defined.
        let (weight, [w, x, xx]) = (count as f64 + 1e-3, moments[value]);
        let v = value as f64;
        moments[value + 1] = [w + weight, x + weight * v, xx + weight * v * v];
    }
    let range = |from: usize, to: usize| {
        let [w, x, xx] = std::array::from_fn(|at| moments[to][at] - moments[from][at]);
        let level = 2.0 * (x / w / 2.0).round().min(63.0);
        (level as u8, xx - 2.0 * level * x + level * level * w)
    };
    // best[n][to]: the least error of n levels over the values below `to`, and where the last starts.
    let mut best = [[(f64::INFINITY, 0); 129]; 17];
    best[0][0].0 = 0.0;
    for used in 1..=16 {
        for to in used..=128 {
            let splits =
                (used - 1..to).map(|from| (best[used - 1][from].0 + range(from, to).1, from));
            best[used][to] = splits.min_by(|a, b| a.0.total_cmp(&b.0)).expect("to >= used");
        }
    }
    let (mut levels, mut to) = ([0; 16], 128);
    for used in (1..=16).rev() {
        let from = best[used][to].1;
        (levels[used - 1], to) = (range(from, to).0, from);
    }
    levels
}

/// The sum of a query's `values`, and that of their squares.
pub(super) fn moments(values: &[i8]) -> (f64, f64) {
    let sum: i32 = values.iter().map(|&value| i32::from(value)).sum();
    let squares: u32 = values.iter().map(|&value| u32::from(value.unsigned_abs()).pow(2)).sum();
    (sum.into(), squares.into())
}

/// Encodes rows and queries.
#[derive(Clone)]
pub(super) struct Codec {
    pub frame: Frame,
    pub scale: Scale,
    pub wide: Wide,
    /// For each 7-bit value, the index of the nearest level.
    nearest_level: [u8; 128],
}

impl Codec {
    pub fn new(frame: Frame, scale: Scale, wide: Wide) -> Self {
        let nearest_level = std::array::from_fn(|value| {
            let gap = |&level: &u8| scale.levels[usize::from(level)].abs_diff(value as u8);
            (0..16).min_by_key(gap).expect("there are levels")
        });
        Self { frame, scale, wide, nearest_level }
    }

    pub fn of_bits(dim: usize) -> Self {
        let scale = Scale { dims: dim as u32, bits: 1, low: 0.0, gain: 1.0, levels: [0; 16] };
        Self::new(Frame::identity(&vec![0.0; dim]), scale, Wide::default())
    }

    /// The lines of a query: its code, and then its wide columns.
    pub fn query_lines(&self) -> usize {
        self.scale.query_lines() + usize::from(!self.wide.is_empty())
    }

    /// The wide columns of `points`. Both lie end to end.
    pub fn wide_values(&self, points: &[f32]) -> Vec<f32> {
        points.chunks(self.frame.centre.len()).flat_map(|point| self.wide.values(point)).collect()
    }

    /// Scores `nodes`, which have these `codes` and `wide` columns, and starts loading those `ahead`.
    #[inline(always)]
    pub fn score(
        &self,
        (op, query): (Op, &[Line]),
        (codes, wide): (&[u8], &[f32]),
        nodes: &[u32],
        scores: &mut [i32],
        ahead: &[u32],
    ) {
        if self.scale.is_of_bits() {
            let rows = BitRows {
                bytes: codes,
                stride: self.scale.stride(),
                bits: self.scale.dims as usize,
            };
            return Isa::best().hamming(query, rows, nodes, ahead, scores);
        }
        let (code, own) = query.split_at(query.len() - usize::from(!self.wide.is_empty()));
        Isa::best().score(op, code, CodeRows { ahead, ..self.scale.rows(codes) }, nodes, scores);
        if let [own] = own {
            let rows = WideRows { values: wide, columns: self.wide.len(), gain: self.scale.gain };
            rows.add(own, nodes, scores, ahead);
        }
    }

    /// The squared distance or the product that a `score` stands for.
    #[inline(always)]
    pub fn value_of(&self, score: f64) -> f64 {
        if self.wide.is_empty() { score } else { f32::from_bits(score as u32).into() }
    }

    /// Writes the rows of `points`. Both lie end to end.
    pub fn encode_rows(&self, points: &[f32], work: &mut Workspace, rows: &mut [u8]) {
        let (Self { frame, scale, .. }, Workspace { mapping, values, .. }) = (self, work);
        if scale.is_of_bits() {
            values.clear();
            points.chunks(frame.centre.len()).for_each(|point| push_bits(point, values));
            return rows.copy_from_slice(cast_slice(values));
        }
        let positions = frame.apply(points.chunks(frame.centre.len()), &frame.centre, mapping);
        for (position, row) in positions.chunks(frame.dims()).zip(rows.chunks_mut(scale.stride())) {
            values.clear();
            self.push_values(position, values);
            if scale.bits == 8 {
                row.copy_from_slice(cast_slice(values));
                continue;
            }
            let level = |value: u8| self.nearest_level[usize::from(value & 127)];
            for (line, [low, high]) in row.chunks_mut(LINE).zip(values.as_chunks().0) {
                for (at, byte) in line.iter_mut().enumerate() {
                    *byte = level(low.0[at]) | level(high.0[at]) << 4;
                }
            }
        }
    }

    /// Replaces `queries` with the codes of `points`, end to end, and returns how to compare one
    /// with rows.
    pub fn encode_queries<'p>(
        &self,
        metric: MetricKind,
        points: impl ExactSizeIterator<Item = &'p [f32]> + Clone,
        work: &mut Workspace,
        queries: &mut Vec<Line>,
    ) -> Op {
        let (frame, Workspace { mapping, rounded, zeros, .. }) = (&self.frame, work);
        queries.clear();
        match metric {
            MetricKind::Hamming => {
                points.for_each(|point| push_bits(point, queries));
                Op::SquaredL2
            }
            MetricKind::L2 | MetricKind::Cosine => {
                let (mut again, wide) = (points.clone(), &self.wide);
                for position in frame.apply(points, &frame.centre, mapping).chunks(frame.dims()) {
                    self.push_values(position, queries);
                    if !wide.is_empty() {
                        queries.extend(again.next().map(|point| Wide::line(wide.values(point))));
                    }
                }
                Op::SquaredL2
            }
            // Moving every row alike, or stretching the query, leaves the order of inner products as
            // it is. So the query is not centred and has a scale of its own. Negated, less is nearer.
            MetricKind::Dot => {
                zeros.resize(frame.centre.len(), 0.0);
                for position in frame.apply(points, zeros, mapping).chunks(frame.dims()) {
                    rounded.encode_unbounded(&zeros[..position.len()], position);
                    queries.extend(&rounded.lines);
                    queries.resize(
                        queries.len().next_multiple_of(self.scale.query_lines()),
                        Line::zeroed(),
                    );
                }
                Op::Dot
            }
        }
    }

    /// The share of the squared length of `point` that is not in its code `query`, having been
    /// projected away or clipped. It was number `number` when `work` last encoded queries.
    pub fn lost(
        &self,
        op: Op,
        point: &[f32],
        query: &[Line],
        number: usize,
        work: &Workspace,
    ) -> f64 {
        /// A point within so many steps of the centre, squared, loses mostly by rounding.
        const NEGLIGIBLE: f64 = 16.0;
        if !self.wide.is_empty() || self.scale.is_of_bits() {
            return 0.0;
        }
        let (isa, dims) = (Isa::best(), self.frame.dims());
        let (whole, kept, floor) = match op {
            Op::Dot => {
                let position = &work.mapping.coordinates()[number * dims..][..dims];
                (isa.dot(point, point), isa.dot(position, position), f64::MIN_POSITIVE)
            }
            Op::SquaredL2 => {
                let offset = isa.distance(MetricKind::L2, point, 0.0, &self.frame.centre);
                let (steps, zero) =
                    (offset * f64::from(self.scale.gain), f64::from(self.scale.zero()));
                let (sum, squares) = moments(&cast_slice(query)[..dims]);
                let kept = squares - 2.0 * zero * sum + dims as f64 * zero * zero;
                (steps * steps, kept, NEGLIGIBLE * dims as f64)
            }
        };
        (whole - kept).max(0.0) / (whole + floor)
    }

    fn push_values(&self, position: &[f32], values: &mut Vec<Line>) {
        let (start, scale) = (values.len(), self.scale);
        // Padding is the first level in rows and queries alike, so it adds nothing to a distance.
        values.resize(start + scale.query_lines(), Line([scale.levels[0]; LINE]));
        let bytes: &mut [u8] = cast_slice_mut(&mut values[start..]);
        Isa::best().vectorize(
            #[inline(always)]
            || bytes.iter_mut().zip(position).for_each(|(byte, &x)| *byte = scale.value(x)),
        );
    }

    /// Turns a row into the query that lies exactly on it.
    pub fn row_as_query(&self, row: &[u8], query: &mut Vec<Line>) {
        query.resize(self.scale.query_lines(), Line::zeroed());
        if self.scale.bits != 4 {
            cast_slice_mut(query).copy_from_slice(row);
        } else {
            Isa::best().expand_nibbles(
                row.as_chunks().0,
                &self.scale.levels,
                query.as_chunks_mut().0,
            );
        }
    }

    /// The nominal cost of a walk that scored so many nodes with a beam of `width`.
    pub fn walk_cost(&self, scored: usize, width: usize) -> u64 {
        /// The nominal nanoseconds of expanding one node, beside scoring its neighbours.
        const STEP: usize = 80;
        // Keeping a wide beam sorted takes time that grows with its square.
        let (stepping, projecting) = (width * STEP + width.pow(2) / 8, self.frame.matrix.len() / 2);
        scored as u64 * self.node_cost() + (stepping + projecting) as u64
    }

    /// That of fetching and scoring one node.
    pub fn node_cost(&self) -> u64 {
        fetch_cost(self.scale.lines() + 2 * usize::from(!self.wide.is_empty()))
    }

    pub fn describe(&self) -> String {
        let Scale { dims, bits, .. } = self.scale;
        let axes = if self.frame.matrix.is_empty() { "dimensions" } else { "principal axes" };
        match self.wide.len() {
            _ if self.scale.is_of_bits() => format!("the stored {dims} bits"),
            0 => format!("{bits}-bit codes of {dims} {axes}"),
            wide => format!("{bits}-bit codes of {dims} {axes}, {wide} of them kept whole"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sixteen_distinct_values_become_the_levels() {
        let values = [0, 2, 4, 6, 10, 20, 22, 40, 62, 64, 66, 90, 100, 110, 124, 126];
        let mut counts = [0; 128];
        values.iter().for_each(|&value| counts[usize::from(value)] = 1000);
        assert_eq!(best_levels(&counts), values);
    }
}
