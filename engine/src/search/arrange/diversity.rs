//! Maximal marginal relevance (Carbonell and Goldstein, 1998), on the store's own distances.

use kithdb_indexes::kernels::Isa;

use crate::search::{Hit, Search};
use crate::state::State;
use crate::{Result, budget};

/// The far candidates are the ones that a search misses and that diversity favours, and one other
/// choice changes those after it.
const MISSES: f64 = 0.1;

pub(super) fn first_round(search: &Search) -> Search {
    let candidates = search.arrangement.candidates.unwrap_or(search.k.saturating_mul(4).max(20));
    Search { metadata: false, ..search.resized(candidates, MISSES) }
}

struct Candidate {
    hit: Hit,
    vector: Vec<f32>,
    /// Its distance from the nearest hit that has been chosen.
    gap: f64,
}

/// `k` of the `hits`, which are nearest first, in the order of choosing.
pub(super) fn choose(state: &State, hits: Vec<Hit>, k: usize, weight: f64) -> Result<Vec<Hit>> {
    budget::claim(hits.len() * 4 * state.schema.dim)?;
    let mut candidates = Vec::new();
    for hit in hits {
        let Some((part, row)) = state.find(&hit.key)? else { continue };
        let vector = state.part(part).vector(row, &mut Vec::new())?.to_vec();
        candidates.push(Candidate { hit, vector, gap: f64::INFINITY });
    }
    let (isa, metric, mut chosen, mut next) =
        (Isa::best(), state.schema.metric.kind(), Vec::new(), 0);
    while chosen.len() < k && !candidates.is_empty() {
        let Candidate { hit, vector, .. } = candidates.remove(next);
        let square = isa.dot(&vector, &vector);
        for other in &mut candidates {
            other.gap = other.gap.min(isa.distance(metric, &vector, square, &other.vector));
        }
        let cost = |at: &usize| {
            (1.0 - weight) * candidates[*at].hit.distance - weight * candidates[*at].gap
        };
        next = (0..candidates.len()).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
        chosen.push(hit);
    }
    Ok(chosen)
}
