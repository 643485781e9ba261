//! Searching: each index proposes rows, and the engine verifies them on the stored vectors.

mod plan;
mod request;
mod searcher;
mod tail;
mod top;

use std::cell::RefCell;
use std::{panic, thread};

use parking_lot::Mutex;

use self::plan::Plan;
pub use self::request::{Hit, Search};
pub(crate) use self::searcher::{Query, Searcher, Target};
use crate::state::State;
use crate::{Error, Result, validate};

thread_local! {
    static SEARCHER: RefCell<Searcher> = RefCell::default();
}

pub(crate) fn one(state: &State, query: &[f32], search: &Search) -> Result<Vec<Hit>> {
    let mut hits = [Vec::new()];
    answer(&Plan::new(state, search)?, 0, &[query], &mut hits)?;
    let [hits] = hits;
    Ok(hits)
}

pub(crate) fn many<Q: AsRef<[f32]> + Sync>(
    state: &State,
    queries: &[Q],
    search: &Search,
    default_threads: usize,
) -> Result<Vec<Vec<Hit>>> {
    let plan = Plan::new(state, search)?;
    let threads = search.threads.unwrap_or(default_threads);
    let helpers = threads.min(queries.len().div_ceil(Searcher::GROUP)).saturating_sub(1);
    let mut hits = vec![Vec::new(); queries.len()];

    let groups = queries.chunks(Searcher::GROUP).zip(hits.chunks_mut(Searcher::GROUP));
    let groups = Mutex::new(groups.enumerate());
    let next_group = || groups.lock().next();
    let work = || {
        while let Some((group, (queries, hits))) = next_group() {
            answer(&plan, group * Searcher::GROUP, queries, hits)
                .map_err(|error| (group, error))?;
        }
        Ok(())
    };
    // Threads of our own and not a pool's, so that a search never queues behind a build. If one
    // cannot be started, the others do its share.
    let failure = thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
        let helpers: Vec<_> = (0..helpers).filter_map(spawn).collect();
        let own = work();
        let join = |helper: thread::ScopedJoinHandle<'_, _>| {
            helper.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
        };
        let outcomes = helpers.into_iter().map(join).chain([own]);
        outcomes.filter_map(Result::err).min_by_key(|(group, _)| *group)
    });
    failure.map_or(Ok(hits), |(_, error)| Err(error))
}

/// Answers a group of queries, of which the first is number `first`.
fn answer<Q: AsRef<[f32]>>(
    plan: &Plan<'_>,
    first: usize,
    vectors: &[Q],
    hits: &mut [Vec<Hit>],
) -> Result<()> {
    let state = plan.state;
    let queries = (first..).zip(vectors).map(|(query, vector)| {
        let square = validate::vector(&state.schema, vector.as_ref())
            .map_err(|problem| Error::InvalidQuery { query, problem })?;
        Ok(Query::new(state.schema.metric, vector.as_ref(), square, plan.k))
    });
    let mut queries: Vec<Query<'_>> = queries.collect::<Result<_>>()?;
    if plan.k > 0 {
        SEARCHER.with_borrow_mut(|searcher| plan.run(searcher, &mut queries))?;
    }
    for (query, hits) in queries.into_iter().zip(hits) {
        let found = query.top.into_sorted();
        hits.reserve_exact(found.len());
        for found in found {
            let part = state.part(found.part as usize);
            let metadata = if plan.search.metadata { part.metadata(found.row)? } else { None };
            hits.push(Hit { key: found.key.into(), distance: found.distance, metadata });
        }
    }
    Ok(())
}
