//! True distances: `f32` vectors compared in `f64`.
//!
//! The sums run in a fixed number of lanes and never fuse a multiplication, so every instruction set
//! rounds alike.

use kithdb_formats::Metric;

use super::Isa;

const LANES: usize = 16;

impl Isa {
    /// The inner product.
    pub fn dot(self, a: &[f32], b: &[f32]) -> f64 {
        self.vectorize(
            #[inline(always)]
            || sum(a, b, |a, b| a * b),
        )
    }

    /// The distance that a store reports between `query` and `vector`. `query_square` is the inner
    /// product of the query with itself.
    pub fn distance(self, metric: Metric, query: &[f32], query_square: f64, vector: &[f32]) -> f64 {
        self.vectorize(
            #[inline(always)]
            || match metric {
                Metric::L2 => sum(query, vector, |a, b| (a - b) * (a - b)).sqrt(),
                Metric::Cosine => {
                    let lengths = (query_square * sum(vector, vector, |a, b| a * b)).sqrt();
                    (1.0 - sum(query, vector, |a, b| a * b) / lengths).clamp(0.0, 2.0)
                }
                // Subtracted from zero, because negating would report -0.
                Metric::Dot => 0.0 - sum(query, vector, |a, b| a * b),
            },
        )
    }
}

/// The sum of `term` over the pairs of elements of `a` and `b`.
#[inline(always)]
pub(crate) fn sum<A, B>(a: &[A], b: &[B], term: impl Fn(f64, f64) -> f64) -> f64
where
    A: Copy + Into<f64>,
    B: Copy + Into<f64>,
{
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane].into(), b[lane].into());
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a.into(), b.into()));
    rest.fold(total(&lanes), |total, term| total + term)
}

/// Kept out of line: seen together with the loop, this makes the compiler narrow its registers.
#[inline(never)]
fn total(lanes: &[f64; LANES]) -> f64 {
    let eight: [f64; 8] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 8]);
    let four: [f64; 4] = std::array::from_fn(|lane| eight[lane] + eight[lane + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}
