//! How a search went and how good it was, as the fields of the classes in `kithdb._scrutiny`.

use kithdb::{Snapshot, Step};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::argument::{Argument, count};
use crate::detach::interruptibly;
use crate::fields::{Fields, fields};
use crate::key;
use crate::search::{Request, ask_one};
use crate::vectors::Vectors;

pub fn explain<'py>(
    snapshot: &Snapshot,
    query: Argument<'_, 'py>,
    request: &Request,
) -> Fields<'py> {
    let py = query.py();
    let explanation = ask_one(query, |query| snapshot.explain(query, &request.search))?;
    let steps = explanation.steps.iter().map(|step| step_fields(py, step));
    fields!(py, {
        hits: request.hits(py, snapshot, &explanation.hits)?,
        steps: steps.collect::<PyResult<Vec<_>>>()?,
    })
}

fn step_fields<'py>(py: Python<'py>, step: &Step) -> Fields<'py> {
    fields!(py, {
        segment: step.segment,
        records: step.records,
        eligible: step.eligible,
        strategy: step.strategy.name(),
        effort: step.strategy.effort(),
        examined: step.examined,
        measured: step.measured,
    })
}

pub fn verify<'py>(
    snapshot: &Snapshot,
    query: Argument<'_, 'py>,
    request: &Request,
) -> Fields<'py> {
    let py = query.py();
    let verification = ask_one(query, |query| snapshot.verify(query, &request.search))?;
    fields!(py, {
        hits: request.hits(py, snapshot, &verification.hits)?,
        true_hits: verification.true_hits,
        missed: request.hits(py, snapshot, &verification.missed)?,
        recall: verification.recall(),
    })
}

/// Measures on `queries`, or without them on that many `probes`.
pub fn measure_recall<'py>(
    snapshot: &Snapshot,
    queries: Option<Argument<'_, 'py>>,
    probes: Argument<'_, 'py>,
    request: &Request,
) -> Fields<'py> {
    let (py, probes) = (probes.py(), count("probes", probes)?);
    let queries = queries.map(|queries| Vectors::new("queries", queries)).transpose()?;
    let queries = queries.as_ref().map(Vectors::rows).transpose()?;
    let recall = interruptibly(py, |progress| {
        let search = request.search.clone().progress(progress);
        let truth = match &queries {
            Some(queries) => snapshot.truth(queries, &search)?,
            None => snapshot.truth_of_probes(probes, &search)?,
        };
        truth.measure(&search)
    })?;
    fields!(py, {
        mean: recall.mean,
        low: recall.low,
        high: recall.high,
        per_query: PyArray1::from_vec(py, recall.per_query),
        probes: key::list(py, &recall.probes)?,
    })
}
