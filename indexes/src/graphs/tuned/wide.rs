//! A few columns that are kept beside the codes as they are, since rounding would lose the rest.
//!
//! One scale has 128 steps. A column that is a hundred times as wide as the others uses them all,
//! and so do the coordinates of clustered points on a map.

use bytemuck::{Zeroable, cast_ref};
use kithdb_formats::MetricKind;

use crate::kernels::{LANES, Line, prefetch_row};

/// So many fill the line that a query has for them.
pub(super) const MOST_COLUMNS: usize = LANES;

/// Under `dot` the long rows and the wide columns decide the answers, so the scale should fit them.
pub(super) fn is_by_distance(metric: MetricKind) -> bool {
    match metric {
        MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => true,
        MetricKind::Dot => false,
    }
}

/// The columns, ascending. Most graphs have none.
#[derive(Clone, Default)]
pub(super) struct Wide(pub Vec<u32>);

impl Wide {
    /// A centre so far away that the code of its column is the same for every point.
    pub const FAR: f32 = -1e30;

    /// The columns of `sample` that may be worth keeping: all of a few, or those that stand out.
    pub fn of(sample: &[f32], centre: &[f32]) -> Self {
        /// With a fifth of the steps, the other columns are about as coarse as under four bits.
        const SQUARED_RATIO: f64 = 25.0;
        let mut variances = vec![0.0; centre.len()];
        for point in sample.chunks(centre.len()) {
            for ((sum, &x), &centre) in variances.iter_mut().zip(point).zip(centre) {
                *sum += (f64::from(x) - f64::from(centre)).powi(2);
            }
        }
        let mut ranked = variances.clone();
        ranked.sort_unstable_by(|a, b| b.total_cmp(a));
        let least = ranked.get(MOST_COLUMNS).map_or(-1.0, |ordinary| SQUARED_RATIO * ordinary);
        Self((0..).zip(variances).filter(|&(_, it)| it > least).map(|(column, _)| column).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn values<'a>(&'a self, point: &'a [f32]) -> impl Iterator<Item = f32> + 'a {
        self.0.iter().map(|&column| point[column as usize])
    }

    /// The line that a query has for these `values`.
    pub fn line(values: impl Iterator<Item = f32>) -> Line {
        let mut line = Line::zeroed();
        line.0.as_chunks_mut().0.iter_mut().zip(values).for_each(|(out, x)| *out = x.to_ne_bytes());
        line
    }
}

/// The wide columns of all nodes.
#[derive(Clone, Copy)]
pub(super) struct WideRows<'a> {
    pub values: &'a [f32],
    pub columns: usize,
    /// The steps of the code in one unit.
    pub gain: f32,
}

impl WideRows<'_> {
    /// Adds the columns to the `scores` that the codes of `nodes` gave, and starts loading those
    /// `ahead`. The sums can outgrow any integer, so each becomes the bits of a float.
    #[inline(never)]
    pub fn add(&self, query: &Line, nodes: &[u32], scores: &mut [i32], ahead: &[u32]) {
        let (Self { values, columns, gain }, query) = (*self, cast_ref::<_, [f32; LANES]>(query));
        ahead.iter().for_each(|&node| prefetch_row(values, node, columns));
        for (score, &node) in scores.iter_mut().zip(nodes) {
            let gaps = values[node as usize * columns..][..columns].iter().zip(query);
            let sum =
                gaps.fold(*score as f32, |sum, (x, q)| sum + ((x - q) * gain) * ((x - q) * gain));
            *score = sum.min(f32::MAX).to_bits() as i32;
        }
    }
}
