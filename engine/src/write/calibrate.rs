//! Calibrating a store on the user's own queries.

use std::sync::Arc;

use kithdb_recovery::Staging;
use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

use super::Writer;
use super::install::replace_segments;
use super::maintain::wait_for;
use crate::segment::{FEWEST_TRIALS, Queries, Segment};
use crate::state::{SegmentView, State};
use crate::{Error, Progress, Result, validate};

/// More would slow every seal and merge, and make the curves little more precise.
const MOST_QUERIES: usize = 2000;

impl Writer {
    /// Measures every segment on `queries`, or with `None` on probes again, and keeps that choice.
    pub fn calibrate(&self, queries: Option<&[&[f32]]>, progress: &Progress) -> Result<()> {
        let (schema, mut staging) = (self.state.load().schema, self.staging());
        let sample = queries.map(|queries| sample(&schema, queries)).transpose()?;
        self.report_failure()?;
        // With both locks, no segment can appear that was measured on the old queries.
        let _locks = (wait_for(&self.merging, progress)?, wait_for(&self.sealing, progress)?);
        self.check_usable()?;
        let queries =
            sample.map(|sample| Queries::write(&mut staging, schema, &sample)).transpose()?;
        let state = State { queries: queries.map(Arc::new), ..State::clone(&self.state.load()) };
        let measured = self.measure_again(&state, &state.segments, &mut staging, progress)?;
        self.install(staging, |now| {
            replace_segments(&mut now.segments, &measured);
            now.queries = state.queries.clone();
            Ok(())
        })
    }

    /// The segments of `views`, with curves measured on the queries of `state`.
    pub(super) fn measure_again(
        &self,
        state: &State,
        views: &[SegmentView],
        staging: &mut Staging,
        progress: &Progress,
    ) -> Result<Vec<Arc<Segment>>> {
        let mut builder = self.builder(state, staging, progress);
        views.iter().map(|view| builder.measure_again(&view.segment).map(Arc::new)).collect()
    }
}

/// The queries to keep, end to end. Their order is random, as deep searches use only the first few.
fn sample(schema: &crate::Schema, queries: &[&[f32]]) -> Result<Vec<f32>> {
    if queries.len() < FEWEST_TRIALS {
        let problem = format!(
            "calibrating takes at least {FEWEST_TRIALS} queries, not {}; 500 or more are best",
            queries.len()
        );
        return Err(Error::InvalidArgument(problem));
    }
    for (query, vector) in queries.iter().enumerate() {
        validate::vector(schema, vector)
            .map_err(|problem| Error::InvalidQuery { query, problem })?;
    }
    let kept = index::sample(
        &mut ChaCha8Rng::seed_from_u64(0),
        queries.len(),
        queries.len().min(MOST_QUERIES),
    );
    Ok(kept.into_iter().flat_map(|at| queries[at]).copied().collect())
}
