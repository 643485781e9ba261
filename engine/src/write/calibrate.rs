//! Calibrating a store on the user's own queries.

use std::sync::Arc;

use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

use super::Writer;
use crate::segment::{FEWEST_TRIALS, Queries};
use crate::state::State;
use crate::{Error, Progress, Result, validate};

/// More would slow every seal and merge, and make the curves little more precise.
const MOST_QUERIES: usize = 2000;

impl Writer {
    /// Measures every segment on `queries`, or with `None` on probes again, and keeps that choice.
    pub fn calibrate(&self, queries: Option<&[&[f32]]>, progress: &Progress) -> Result<()> {
        let schema = self.state.load().schema;
        let sample = queries.map(|queries| sample(&schema, queries)).transpose()?;
        let reservation = self.reservation(progress)?;
        self.check_usable()?;
        self.run_job("calibration", self.state.load_full().len(), progress, || {
            let mut staging = self.staging();
            let queries = sample.map(|sample| Queries::write(&mut staging, schema, &sample));
            let queries = queries.transpose()?.map(Arc::new);
            let new = State { queries, ..State::clone(&self.state.load()) };
            self.reshape(&reservation, &new, staging, progress)
        })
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
