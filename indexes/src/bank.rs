//! A set of vectors that a point is compared with all at once: centres, pivots or a matrix's rows.
//!
//! Sixteen vectors are interleaved, element by element. So the sums need no step across lanes, and
//! their order, and with it their rounding, is the same on every instruction set.

use std::io;

use bytemuck::cast_slice;
use kithdb_formats::Result;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};

use crate::kernels::Isa;

const LANES: usize = 16;
/// The groups whose sums are in flight together, to hide the latency of an addition.
const ABREAST: usize = 4;

#[derive(Clone)]
pub(crate) struct Bank {
    /// For each group of vectors, `dim` items. The last group is padded with zero vectors.
    groups: Vec<[f32; LANES]>,
    dim: usize,
    len: usize,
}

impl Bank {
    /// `vectors` lie end to end.
    pub fn new(vectors: &[f32], dim: usize) -> Self {
        let len = vectors.len() / dim;
        let mut groups = vec![[0.0; LANES]; len.div_ceil(LANES) * dim];
        for (at, vector) in vectors.chunks(dim).enumerate() {
            let group = groups[at / LANES * dim..].iter_mut();
            group.zip(vector).for_each(|(lanes, &x)| lanes[at % LANES] = x);
        }
        Self { groups, dim, len }
    }

    pub fn write(&self, id: SectionId, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(id, cast_slice(&self.groups))
    }

    /// Reads `len` vectors, all of them finite.
    pub fn open(file: &PageFile, id: SectionId, len: usize, dim: usize) -> Result<Self> {
        let groups = file.array(id, len.div_ceil(LANES).saturating_mul(dim))?.all()?.to_vec();
        let bank = Self { groups, dim, len };
        if !bank.groups.as_flattened().iter().fold(true, |all, x| all & x.is_finite()) {
            return Err(file.corrupt(id, "an element is not finite"));
        }
        Ok(bank)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Replaces `out` with the inner product of `point` and each vector.
    pub fn products(&self, point: &[f32], out: &mut Vec<f32>) {
        self.sums::<true>(point, out);
    }

    /// Replaces `out` with the squared distance from `point` to each vector.
    pub fn squared_distances(&self, point: &[f32], out: &mut Vec<f32>) {
        self.sums::<false>(point, out);
    }

    /// The first of the vectors nearest to `point`, with its squared distance.
    pub fn nearest(&self, point: &[f32], squares: &mut Vec<f32>) -> (usize, f32) {
        self.squared_distances(point, squares);
        Isa::best().vectorize(
            #[inline(always)]
            || {
                // The bits of non-negative floats order as the floats do, and vectorise better.
                let packed = |(square, at): (&f32, u64)| u64::from(square.to_bits()) << 32 | at;
                let best = squares.iter().zip(0..).map(packed).fold(u64::MAX, u64::min);
                (best as u32 as usize, f32::from_bits((best >> 32) as u32))
            },
        )
    }

    /// What one comparison costs, in the units of [`Proposal::cost`](crate::Proposal::cost).
    pub fn cost(&self) -> u64 {
        self.groups.len() as u64
    }

    fn sums<const DOT: bool>(&self, point: &[f32], out: &mut Vec<f32>) {
        out.resize(self.len.next_multiple_of(LANES), 0.0);
        let (point, sums) = (&point[..self.dim], out.as_chunks_mut::<LANES>().0);
        Isa::best().vectorize(
            #[inline(always)]
            || {
                let (wide, rest) = sums.as_chunks_mut::<ABREAST>();
                let (wide_groups, rest_groups) =
                    self.groups.split_at(wide.len() * ABREAST * self.dim);
                for (sums, groups) in wide.iter_mut().zip(wide_groups.chunks(ABREAST * self.dim)) {
                    *sums = sum_groups::<DOT, ABREAST>(point, groups);
                }
                for (sums, group) in rest.iter_mut().zip(rest_groups.chunks(self.dim)) {
                    [*sums] = sum_groups::<DOT, 1>(point, group);
                }
            },
        );
        out.truncate(self.len);
    }
}

#[inline(always)]
fn sum_groups<const DOT: bool, const N: usize>(
    point: &[f32],
    groups: &[[f32; LANES]],
) -> [[f32; LANES]; N] {
    let groups: [_; N] = std::array::from_fn(|at| &groups[at * point.len()..][..point.len()]);
    let mut sums = [[0.0; LANES]; N];
    for (element, &x) in point.iter().enumerate() {
        for (sums, group) in sums.iter_mut().zip(groups) {
            for (sum, y) in sums.iter_mut().zip(group[element]) {
                *sum += if DOT { x * y } else { (x - y) * (x - y) };
            }
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, rng};

    #[test]
    fn the_sums_are_those_of_a_plain_loop() {
        let (mut rng, mut out) = (rng(1), Vec::new());
        for (len, dim) in [(1, 1), (16, 3), (70, 33), (133, 8)] {
            let (vectors, point) = (gaussian(len * dim, &mut rng), gaussian(dim, &mut rng));
            let plain = |term: fn(f32, f32) -> f32| -> Vec<f32> {
                let sum = |y: &[f32]| point.iter().zip(y).map(|(&x, &y)| term(x, y)).sum();
                vectors.chunks(dim).map(sum).collect()
            };
            let bank = Bank::new(&vectors, dim);
            bank.products(&point, &mut out);
            assert_eq!(out, plain(|x, y| x * y));
            assert_eq!(bank.nearest(&vectors[(len - 1) * dim..], &mut out), (len - 1, 0.0));
            bank.squared_distances(&point, &mut out);
            assert_eq!(out, plain(|x, y| (x - y) * (x - y)));
        }
    }
}
