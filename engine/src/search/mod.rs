//! Searching: each index proposes rows, and the engine verifies them on the stored vectors.

mod explain;
mod plan;
mod query;
mod request;
mod searcher;
mod tail;
mod top;

use std::cell::RefCell;
use std::{panic, thread};

use parking_lot::Mutex;

pub use self::explain::{Explanation, Step, Strategy};
use self::plan::Plan;
pub(crate) use self::query::Query;
pub use self::request::{Hit, Search};
pub(crate) use self::searcher::{Searcher, Target};
use crate::state::State;
use crate::{Error, Result, validate};

thread_local! {
    static SEARCHER: RefCell<Searcher> = RefCell::default();
}

/// Something to search for.
pub(crate) trait Question: Sync {
    fn vector(&self) -> &[f32];

    /// The part and row of a record to overlook: the one that the vector was taken from.
    fn masked(&self) -> Option<(u32, u32)> {
        None
    }
}

impl<Q: AsRef<[f32]> + Sync> Question for Q {
    fn vector(&self) -> &[f32] {
        self.as_ref()
    }
}

pub(crate) fn one(state: &State, vector: &[f32], search: &Search) -> Result<Vec<Hit>> {
    let plan = Plan::new(state, search)?;
    let mut queries = [start(&plan, 0, &vector)?];
    run(&plan, &mut queries)?;
    let [query] = queries;
    hits(&plan, query)
}

pub(crate) fn explain(state: &State, vector: &[f32], search: &Search) -> Result<Explanation> {
    let plan = Plan::new(state, search)?;
    let mut queries = [Query { steps: Some(Vec::new()), ..start(&plan, 0, &vector)? }];
    run(&plan, &mut queries)?;
    let [mut query] = queries;
    Ok(Explanation { steps: query.steps.take().unwrap_or_default(), hits: hits(&plan, query)? })
}

pub(crate) fn many<Q: Question>(
    state: &State,
    questions: &[Q],
    search: &Search,
    default_threads: usize,
) -> Result<Vec<Vec<Hit>>> {
    let plan = Plan::new(state, search)?;
    let threads = search.threads.unwrap_or(default_threads);
    let helpers = threads.min(questions.len().div_ceil(Searcher::GROUP)).saturating_sub(1);
    let mut answers = vec![Vec::new(); questions.len()];
    search.progress.iter().try_for_each(|progress| progress.begin("Searching", questions.len()))?;

    let groups = questions.chunks(Searcher::GROUP).zip(answers.chunks_mut(Searcher::GROUP));
    let groups = Mutex::new((0..).step_by(Searcher::GROUP).zip(groups));
    let next_group = || groups.lock().next();
    let work = || {
        while let Some((first, (questions, answers))) = next_group() {
            answer(&plan, first, questions, answers).map_err(|error| (first, error))?;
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
        outcomes.filter_map(Result::err).min_by_key(|(first, _)| *first)
    });
    failure.map_or(Ok(answers), |(_, error)| Err(error))
}

/// Answers a group of questions, of which the first is number `first`.
fn answer<Q: Question>(
    plan: &Plan<'_>,
    first: usize,
    questions: &[Q],
    answers: &mut [Vec<Hit>],
) -> Result<()> {
    let queries = (first..).zip(questions).map(|(number, question)| start(plan, number, question));
    let mut queries: Vec<_> = queries.collect::<Result<_>>()?;
    run(plan, &mut queries)?;
    for (query, answer) in queries.into_iter().zip(answers) {
        *answer = hits(plan, query)?;
    }
    Ok(plan.search.progress.iter().try_for_each(|progress| progress.advance(questions.len()))?)
}

fn start<'a>(plan: &Plan<'_>, number: usize, question: &'a impl Question) -> Result<Query<'a>> {
    let (schema, vector) = (&plan.state.schema, question.vector());
    let square = validate::vector(schema, vector)
        .map_err(|problem| Error::InvalidQuery { query: number, problem })?;
    let query = Query::new(schema.metric, vector, square, plan.k, plan.search.radius);
    Ok(Query { masked: question.masked(), ..query })
}

fn run<'a: 'q, 'q>(plan: &Plan<'a>, queries: &mut [Query<'q>]) -> Result<()> {
    if plan.k == 0 {
        Ok(())
    } else {
        SEARCHER.with_borrow_mut(|searcher| plan.run(searcher, queries))
    }
}

fn hits(plan: &Plan<'_>, query: Query<'_>) -> Result<Vec<Hit>> {
    let found = query.top.into_sorted();
    let mut hits = Vec::with_capacity(found.len());
    for found in found {
        let part = plan.state.part(found.part as usize);
        let metadata = if plan.search.metadata { part.metadata(found.row)? } else { None };
        hits.push(Hit { key: found.key.into(), distance: found.distance, metadata });
    }
    Ok(hits)
}
