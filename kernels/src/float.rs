//! True distances: `f32` vectors compared in `f64`.
//!
//! The sums run in sixteen lanes and fuse a multiplication only where it is exact, so every instruction set rounds
//! alike.

use kithdb_formats::MetricKind;

use crate::isa::{on, portable};
use crate::{Isa, LANES, LINE, prefetch};

impl Isa {
    /// The inner product.
    #[inline]
    pub fn dot(self, a: &[f32], b: &[f32]) -> f64 {
        self.sum::<true>(a, b, &[])
    }

    /// The distance that a store reports between `query` and `vector`. `query_square` is the inner
    /// product of the query with itself.
    #[inline]
    pub fn distance(
        self,
        metric: MetricKind,
        query: &[f32],
        query_square: f64,
        vector: &[f32],
    ) -> f64 {
        self.distance_and_prefetch(metric, query, query_square, vector, &[])
    }

    /// The same, while it starts loading `ahead`, which is no longer than `vector`.
    #[inline]
    pub fn distance_and_prefetch(
        self,
        metric: MetricKind,
        query: &[f32],
        query_square: f64,
        vector: &[f32],
        ahead: &[u8],
    ) -> f64 {
        match metric {
            MetricKind::L2 => self.sum::<false>(query, vector, ahead).sqrt(),
            MetricKind::Hamming => self.sum::<false>(query, vector, ahead),
            MetricKind::Cosine => {
                let lengths = (query_square * self.dot(vector, vector)).sqrt();
                (1.0 - self.sum::<true>(query, vector, ahead) / lengths).clamp(0.0, 2.0)
            }
            // Subtracted from zero, because negating would report -0.
            MetricKind::Dot => 0.0 - self.sum::<true>(query, vector, ahead),
        }
    }

    /// The sum of the elements' products, or else of their squared differences.
    #[inline]
    fn sum<const DOT: bool>(self, a: &[f32], b: &[f32], ahead: &[u8]) -> f64 {
        let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
        let (ahead, last) = ahead.split_at(ahead.len().saturating_sub(1) / LINE * LINE);
        let ahead = ahead.as_chunks().0;
        // Lanes i, i + 4, i + 8 and i + 12 come back added up.
        let [w, x, y, z] = on!(self, sum::<DOT>(a, b, ahead));
        prefetch(last);
        let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| portable::term::<DOT>(a, b));
        rest.fold((w + y) + (x + z), |total, term| total + term)
    }
}
