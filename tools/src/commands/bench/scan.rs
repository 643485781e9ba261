//! The plain linear scan that every speed is compared with: `f32` vectors end to end, and SIMD.

use std::slice::ChunksExact;

use kithdb::{Metric, MetricKind};
use pulp::{Arch, Simd, WithSimd};

pub struct Scan {
    dim: usize,
    elements: Vec<f32>,
    /// Kept, so that a scan under cosine does no more work than one under dot.
    inverse_lengths: Vec<f32>,
}

impl Scan {
    pub fn new(dim: usize, rows: impl Iterator<Item = Vec<f32>>) -> Self {
        let elements: Vec<_> = rows.flatten().collect();
        let inverse_lengths = elements.chunks_exact(dim).map(|row| length(row).recip() as f32);
        Self { dim, inverse_lengths: inverse_lengths.collect(), elements }
    }

    pub fn rows(&self) -> ChunksExact<'_, f32> {
        self.elements.chunks_exact(self.dim)
    }

    /// The `k` rows nearest to `query`, nearest first.
    pub fn nearest(&self, query: &[f32], metric: Metric, k: usize) -> Vec<&[f32]> {
        Arch::new().dispatch(Pass { scan: self, query, metric, k })
    }
}

pub fn length(vector: &[f32]) -> f64 {
    vector.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>().sqrt()
}

struct Pass<'a, 'q> {
    scan: &'a Scan,
    query: &'q [f32],
    metric: Metric,
    k: usize,
}

impl<'a> WithSimd for Pass<'a, '_> {
    type Output = Vec<&'a [f32]>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { scan, query, metric, k } = self;
        let mut best: Vec<(f32, &[f32])> = Vec::with_capacity(k + 1);
        for (row, inverse_length) in scan.rows().zip(&scan.inverse_lengths) {
            let score = match metric.kind() {
                MetricKind::L2 | MetricKind::Hamming => sum::<S, false>(simd, query, row),
                MetricKind::Cosine => -sum::<S, true>(simd, query, row) * inverse_length,
                MetricKind::Dot => -sum::<S, true>(simd, query, row),
            };
            if best.len() < k || score < best[k - 1].0 {
                best.insert(best.partition_point(|&(kept, _)| kept <= score), (score, row));
                best.truncate(k);
            }
        }
        best.into_iter().map(|(_, row)| row).collect()
    }
}

/// The sum of the elements' products, or else of their squared differences.
#[inline(always)]
fn sum<S: Simd, const DOT: bool>(simd: S, a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (S::as_simd_f32s(a), S::as_simd_f32s(b));
    let ((a_fours, a), (b_fours, b)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    // Four sums, so that no addition waits for the one before.
    let [mut w, mut x, mut y, mut z] = [simd.splat_f32s(0.0); 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        w = add_term::<S, DOT>(simd, a[0], b[0], w);
        x = add_term::<S, DOT>(simd, a[1], b[1], x);
        y = add_term::<S, DOT>(simd, a[2], b[2], y);
        z = add_term::<S, DOT>(simd, a[3], b[3], z);
    }
    for (&a, &b) in a.iter().zip(b) {
        w = add_term::<S, DOT>(simd, a, b, w);
    }
    if !a_rest.is_empty() {
        let (a, b) = (simd.partial_load_f32s(a_rest), simd.partial_load_f32s(b_rest));
        x = add_term::<S, DOT>(simd, a, b, x);
    }
    simd.reduce_sum_f32s(simd.add_f32s(simd.add_f32s(w, x), simd.add_f32s(y, z)))
}

#[inline(always)]
fn add_term<S: Simd, const DOT: bool>(simd: S, a: S::f32s, b: S::f32s, sum: S::f32s) -> S::f32s {
    if DOT {
        return simd.mul_add_e_f32s(a, b, sum);
    }
    let gap = simd.sub_f32s(a, b);
    simd.mul_add_e_f32s(gap, gap, sum)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_element_counts_under_every_metric() {
        const DIM: usize = 45;
        for at in 0..DIM {
            let spike = |height, other| {
                let mut row = vec![0.0; DIM];
                (row[at], row[(at + 1) % DIM]) = (height, other);
                row
            };
            let rows = [spike(-1.0, 0.0), spike(9.0, 9.0), spike(3.0, 0.0), spike(1.0, 0.5)];
            let scan = Scan::new(DIM, rows.iter().cloned());
            for (metric, expected) in
                [(Metric::L2, [3, 0]), (Metric::Cosine, [2, 3]), (Metric::Dot, [1, 2])]
            {
                let found = scan.nearest(&spike(0.9, 0.0), metric, 2);
                assert_eq!(found, expected.map(|row| &rows[row][..]), "{metric}, element {at}");
            }
        }
    }
}
