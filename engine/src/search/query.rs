use std::borrow::Cow;

use kithdb_formats::Metric;
use kithdb_indexes::kernels::Isa;
use kithdb_indexes::to_point;

use super::top::Top;
use super::{Step, Strategy};

/// One query on its way through the parts of a store.
pub(crate) struct Query<'a> {
    pub metric: Metric,
    pub vector: &'a [f32],
    /// The squared length of the vector.
    pub square: f64,
    /// The vector as indexes see it.
    pub point: Cow<'a, [f32]>,
    /// The part and row to overlook: the query's own, if it is a probe.
    pub masked: Option<(u32, u32)>,
    pub top: Top<'a>,
    /// The rows examined and measured in the part being searched.
    pub examined: usize,
    pub measured: usize,
    /// The parts searched so far, if the search is being explained.
    pub steps: Option<Vec<Step>>,
}

impl<'a> Query<'a> {
    pub fn new(metric: Metric, vector: &'a [f32], square: f64, k: usize, radius: f64) -> Self {
        let mut point = Cow::Borrowed(vector);
        if metric == Metric::Cosine {
            to_point(metric, point.to_mut());
        }
        let top = Top::new(k, radius);
        Self {
            metric,
            vector,
            square,
            point,
            masked: None,
            top,
            examined: 0,
            measured: 0,
            steps: None,
        }
    }

    pub(super) fn masked_in(&self, part: u32) -> Option<u32> {
        self.masked.filter(|&(masked, _)| masked == part).map(|(_, row)| row)
    }

    #[inline]
    pub(super) fn measure(&mut self, vector: &[f32]) -> f64 {
        self.measured += 1;
        Isa::best().distance(self.metric, self.vector, self.square, vector)
    }

    /// Ends the search of one part. `sizes` gives its live and its eligible rows.
    pub(super) fn note(
        &mut self,
        segment: Option<usize>,
        strategy: Strategy,
        sizes: impl FnOnce() -> (usize, usize),
    ) {
        let (examined, measured) =
            (std::mem::take(&mut self.examined), std::mem::take(&mut self.measured));
        if let Some(steps) = &mut self.steps {
            let (records, eligible) = sizes();
            steps.push(Step { segment, records, eligible, strategy, examined, measured });
        }
    }
}
