//! Searching a state: a plan over its segments and tails, and the answers that are made of such searches.

mod arrange;
mod example;
mod explain;
mod plan;
mod request;
mod tail;
pub(crate) mod text;

use std::cell::RefCell;
use std::sync::Mutex;
use std::{panic, thread};

use kithdb_indexes::kernels::Isa;

pub use self::arrange::Cursor;
pub(crate) use self::example::by_example;
pub use self::explain::Explanation;
use self::plan::Plan;
use self::request::Distances;
pub use self::request::{Hit, Search};
use crate::segment::search::{Home, Query, Searcher, Step};
use crate::state::State;
use crate::{Error, Result, budget, census, record, validate};

thread_local! {
    static SEARCHER: RefCell<Searcher> = RefCell::default();
}

/// Runs `work` with this thread's searcher. If it fails, which may be for want of memory, the
/// searcher gives back all that it holds.
fn with_searcher<T>(work: impl FnOnce(&mut Searcher) -> Result<T>) -> Result<T> {
    SEARCHER.with_borrow_mut(|searcher| work(searcher).inspect_err(|_| *searcher = <_>::default()))
}

/// Something to search for.
pub(crate) trait Question: Sync {
    fn vector(&self) -> &[f32];

    /// The part and row of a record to overlook: the one that the vector was taken from.
    fn masked(&self) -> Option<(u32, u32)> {
        None
    }

    /// If the vector is that of a record, how to set out from there.
    fn home(&self) -> Option<Home> {
        None
    }
}

impl<Q: AsRef<[f32]> + Sync> Question for Q {
    fn vector(&self) -> &[f32] {
        self.as_ref()
    }
}

pub(crate) fn one(state: &State, vector: &[f32], search: &Search) -> Result<Vec<Hit>> {
    if !search.is_plain() {
        return Ok(arrange::many(state, &[vector], search, 1)?.remove(0));
    }
    let plan = Plan::new(state, search)?;
    alone(&plan, vector, None).map(|explanation| explanation.hits)
}

pub(crate) fn explain(state: &State, vector: &[f32], search: &Search) -> Result<Explanation> {
    let first = arrange::first_round(search)?;
    let mut explanation = alone(&Plan::new(state, &first)?, vector, Some(Vec::new()))?;
    if !search.is_plain() {
        explanation.hits = one(state, vector, search)?;
    }
    Ok(Explanation { advice: advice(state, search)?, ..explanation })
}

pub(crate) fn advice(state: &State, search: &Search) -> Result<Vec<String>> {
    let on_filter =
        search.filter.as_ref().map_or(Ok(Vec::new()), |filter| census::advice(state, filter))?;
    Ok(on_filter.into_iter().chain(arrange::advice(state, search)?).collect())
}

fn alone(plan: &Plan<'_>, vector: &[f32], steps: Option<Vec<Step>>) -> Result<Explanation> {
    with_searcher(|searcher| {
        let mut queries = [start(plan, searcher, 0, &vector)?];
        queries[0].steps = steps;
        plan.run(searcher, &mut queries)?;
        let [mut query] = queries;
        let steps = query.steps.take().unwrap_or_default();
        Ok(Explanation { steps, advice: Vec::new(), hits: hits(plan, searcher, query)? })
    })
}

pub(crate) fn many<Q: Question>(
    state: &State,
    questions: &[Q],
    search: &Search,
    default_threads: usize,
) -> Result<Vec<Vec<Hit>>> {
    match search.is_plain() {
        true => nearest(state, questions, search, default_threads),
        false => arrange::many(state, questions, search, default_threads),
    }
}

/// Answers a plain search.
fn nearest<Q: Question>(
    state: &State,
    questions: &[Q],
    search: &Search,
    default_threads: usize,
) -> Result<Vec<Vec<Hit>>> {
    let mut plan = Plan::new(state, search)?;
    plan.batch = questions.len();
    let threads = search.threads.unwrap_or(default_threads);
    let helpers = threads.min(questions.len().div_ceil(Searcher::GROUP)).saturating_sub(1);
    budget::claim(questions.len() * size_of::<Vec<Hit>>())?;
    let mut answers = vec![Vec::new(); questions.len()];
    search.progress.iter().try_for_each(|progress| progress.begin("Searching", questions.len()))?;

    let groups = questions.chunks(Searcher::GROUP).zip(answers.chunks_mut(Searcher::GROUP));
    // Not parking_lot's: its waiters share one table in the process, which a `fork` can leave locked.
    let groups = Mutex::new((0..).step_by(Searcher::GROUP).zip(groups));
    let next_group = || groups.lock().expect("taking a group cannot panic").next();
    let work = || {
        let mut queries = Vec::new();
        while let Some((first, (questions, answers))) = next_group() {
            answer(&plan, first, questions, &mut queries, answers)
                .map_err(|error| (first, error))?;
        }
        Ok(())
    };
    let failure = with_helpers(helpers, work).into_iter().min_by_key(|(first, _)| *first);
    failure.map_or(Ok(answers), |(_, error)| Err(error))
}

/// Runs `work` on this thread and on so many `helpers`, and returns their failures.
///
/// They are threads of our own and not a pool's, so that a search never queues behind a build. If one
/// cannot be started, the others do its share.
pub(crate) fn with_helpers<E: Send>(
    helpers: usize,
    work: impl Fn() -> Result<(), E> + Sync,
) -> Vec<E> {
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, &work).ok();
        let helpers: Vec<_> = (0..helpers).filter_map(spawn).collect();
        let own = work();
        let join = |helper: thread::ScopedJoinHandle<'_, _>| {
            helper.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
        };
        helpers.into_iter().map(join).chain([own]).filter_map(Result::err).collect()
    })
}

/// Answers a group of questions, of which the first is number `first`. `queries` is an empty list.
fn answer<'a, Q: Question>(
    plan: &Plan<'a>,
    first: usize,
    questions: &'a [Q],
    queries: &mut Vec<Query<'a>>,
    answers: &mut [Vec<Hit>],
) -> Result<()> {
    with_searcher(|searcher| {
        for (number, question) in (first..).zip(questions) {
            queries.push(start(plan, searcher, number, question)?);
        }
        plan.run(searcher, queries)?;
        for (query, answer) in queries.drain(..).zip(answers) {
            *answer = hits(plan, searcher, query)?;
        }
        Ok(plan
            .search
            .progress
            .iter()
            .try_for_each(|progress| progress.advance(questions.len()))?)
    })
}

fn start<'a>(
    plan: &Plan<'_>,
    searcher: &mut Searcher,
    number: usize,
    question: &'a impl Question,
) -> Result<Query<'a>> {
    let (schema, vector) = (&plan.state.schema, question.vector());
    let square = validate::vector(schema, vector)
        .map_err(|problem| Error::InvalidQuery { query: number, problem })?;
    let buffers = searcher.spare.pop().unwrap_or_default();
    let mut query = Query::new(schema.metric, vector, square, plan.k, plan.search.radius, buffers);
    (query.masked, query.home) = (question.masked(), question.home());
    query.estimates = plan.search.distances != Distances::Measured;
    Ok(query)
}

fn hits(plan: &Plan<'_>, searcher: &mut Searcher, query: Query<'_>) -> Result<Vec<Hit>> {
    let Query { metric, vector, square, .. } = query;
    let (hits, buffers) = query.finish(|found| {
        budget::claim(found.len() * size_of::<Hit>())?;
        let mut hits = Vec::with_capacity(found.len());
        for found in found {
            let part = plan.state.part(found.part as usize);
            let metadata = if plan.search.metadata { part.metadata(found.row)? } else { None };
            let (key, metadata) = (found.key.into(), metadata.map(|it| plan.search.shown(it)));
            record::claim_text(&key, metadata.as_ref())?;
            let mut distance = found.distance;
            if plan.search.distances == Distances::Checked {
                distance = Isa::best().distance(
                    metric,
                    vector,
                    square,
                    part.vector(found.row, &mut Vec::new())?,
                );
            }
            hits.push(Hit { key, distance, metadata, group: None });
        }
        if plan.search.distances == Distances::Checked {
            hits.sort_by(Hit::order);
        }
        Ok(hits)
    });
    searcher.spare.push(buffers);
    hits
}
