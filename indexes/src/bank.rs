//! A set of vectors that a point is compared with all at once: centres, pivots or a matrix's rows.
//!
//! Sixteen vectors are interleaved, element by element. So the sums need no step across lanes, and
//! their order, and with it their rounding, is the same on every instruction set.

use std::io;

use bytemuck::{Pod, Zeroable, cast_slice};
use kithdb_formats::Result;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};

use crate::kernels::Isa;

const LANES: usize = 16;
/// The groups whose sums are in flight together, to hide the latency of an addition.
const ABREAST: usize = 4;

/// One element of each vector of a group. It is aligned so that a load touches one cache line.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
struct Lanes([f32; LANES]);

#[derive(Clone, PartialEq)]
pub(crate) struct Bank {
    /// For each group of vectors, `dim` items. The last group is padded with zero vectors.
    groups: Vec<Lanes>,
    dim: usize,
    len: usize,
}

impl Bank {
    /// `vectors` lie end to end.
    pub fn new(vectors: &[f32], dim: usize) -> Self {
        let len = vectors.len() / dim;
        let mut groups = vec![Lanes::zeroed(); len.div_ceil(LANES) * dim];
        for (at, vector) in vectors.chunks(dim).enumerate() {
            let group = groups[at / LANES * dim..].iter_mut();
            group.zip(vector).for_each(|(lanes, &x)| lanes.0[at % LANES] = x);
        }
        Self { groups, dim, len }
    }

    pub fn write(&self, id: SectionId, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(id, cast_slice(&self.groups))
    }

    /// Reads `len` vectors, all of them finite.
    pub fn open(file: &PageFile, id: SectionId, len: usize, dim: usize) -> Result<Self> {
        let section = file.array::<[f32; LANES]>(id, len.div_ceil(LANES).saturating_mul(dim))?;
        let groups = section.all()?;
        if !groups.as_flattened().iter().fold(true, |all, x| all & x.is_finite()) {
            return Err(file.corrupt(id, "an element is not finite"));
        }
        Ok(Self { groups: groups.iter().copied().map(Lanes).collect(), dim, len })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The elements of vector `at`.
    pub fn vector(&self, at: usize) -> impl Iterator<Item = f32> {
        self.groups[at / LANES * self.dim..][..self.dim].iter().map(move |item| item.0[at % LANES])
    }

    /// Replaces `out` with the inner product of `point` and each vector.
    pub fn products(&self, point: &[f32], out: &mut Vec<f32>) {
        self.products_of_each(&point[..self.dim], out);
    }

    /// Replaces `out` with the squared distance from `point` to each vector.
    pub fn squared_distances(&self, point: &[f32], out: &mut Vec<f32>) {
        self.squared_distances_of_each(&point[..self.dim], out);
    }

    /// As [`products`](Self::products), for points end to end. They share one pass over the bank.
    pub fn products_of_each(&self, points: &[f32], out: &mut Vec<f32>) {
        self.sums::<true>(points, out);
    }

    /// As [`squared_distances`](Self::squared_distances), for points end to end.
    pub fn squared_distances_of_each(&self, points: &[f32], out: &mut Vec<f32>) {
        self.sums::<false>(points, out);
    }

    /// The first of the vectors nearest to `point`, with its squared distance.
    pub fn nearest(&self, point: &[f32], squares: &mut Vec<f32>) -> (usize, f32) {
        self.squared_distances(point, squares);
        least(squares)
    }

    /// As [`nearest`](Self::nearest), for points end to end.
    pub fn nearest_of_each(
        &self,
        points: &[f32],
        squares: &mut Vec<f32>,
        out: &mut [(usize, f32)],
    ) {
        const BATCH: usize = 16;
        for (points, out) in points.chunks(BATCH * self.dim).zip(out.chunks_mut(BATCH)) {
            self.squared_distances_of_each(points, squares);
            out.iter_mut().zip(squares.chunks(self.len)).for_each(|(out, all)| *out = least(all));
        }
    }

    /// What one comparison costs, in the units of [`Proposal::cost`](crate::Proposal::cost).
    pub fn cost(&self) -> u64 {
        self.groups.len() as u64
    }

    fn sums<const DOT: bool>(&self, points: &[f32], out: &mut Vec<f32>) {
        const TILE: usize = ABREAST * LANES;
        let Self { dim, len, .. } = *self;
        out.resize(points.len() / dim * len, 0.0);
        let (tiles, rest) = self.groups.split_at(len / TILE * ABREAST * dim);
        Isa::best().vectorize(
            #[inline(always)]
            || {
                for (first, tile) in (0..).step_by(TILE).zip(tiles.chunks(ABREAST * dim)) {
                    for (point, out) in points.chunks(dim).zip(out.chunks_mut(len)) {
                        let sums = sum_groups::<DOT, ABREAST>(point, tile);
                        out[first..first + TILE].copy_from_slice(sums.as_flattened());
                    }
                }
                for (first, group) in (len / TILE * TILE..).step_by(LANES).zip(rest.chunks(dim)) {
                    let used = LANES.min(len - first);
                    for (point, out) in points.chunks(dim).zip(out.chunks_mut(len)) {
                        let [sums] = sum_groups::<DOT, 1>(point, group);
                        out[first..first + used].copy_from_slice(&sums[..used]);
                    }
                }
            },
        );
    }
}

/// A squared distance and a number in one integer that orders by the distance first. The bits of
/// non-negative floats order as the floats do, and integers sort and vectorise better.
#[inline(always)]
pub(crate) fn rank(square: f32, number: u32) -> u64 {
    u64::from(square.to_bits()) << 32 | u64::from(number)
}

/// The squared distance and the number that make up a [`rank`].
#[inline(always)]
pub(crate) fn unrank(rank: u64) -> (f32, u32) {
    (f32::from_bits((rank >> 32) as u32), rank as u32)
}

/// Replaces `ranks` with the [`rank`] of each of `squares` and its position.
pub(crate) fn rank_all(squares: &[f32], ranks: &mut Vec<u64>) {
    ranks.clear();
    ranks.extend(squares.iter().enumerate().map(|(at, &square)| rank(square, at as u32)));
}

fn least(squares: &[f32]) -> (usize, f32) {
    let (square, at) = unrank(Isa::best().vectorize(
        #[inline(always)]
        || {
            let ranks = squares.iter().enumerate().map(|(at, &square)| rank(square, at as u32));
            ranks.fold(u64::MAX, u64::min)
        },
    ));
    (at as usize, square)
}

#[inline(always)]
fn sum_groups<const DOT: bool, const N: usize>(
    point: &[f32],
    groups: &[Lanes],
) -> [[f32; LANES]; N] {
    let groups: [_; N] = std::array::from_fn(|at| &groups[at * point.len()..][..point.len()]);
    let mut sums = [[0.0; LANES]; N];
    for (element, &x) in point.iter().enumerate() {
        for (sums, group) in sums.iter_mut().zip(groups) {
            for (sum, y) in sums.iter_mut().zip(group[element].0) {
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
            assert!(bank.vector(len - 1).eq(vectors[(len - 1) * dim..].iter().copied()));
            let mut nearest = vec![(0, 1.0); len];
            bank.nearest_of_each(&vectors, &mut out, &mut nearest);
            assert!(nearest.into_iter().eq((0..len).map(|at| (at, 0.0))));
        }
    }
}
