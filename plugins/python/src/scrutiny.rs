//! How a search went and how good it was, as the fields of the classes in `kithdb._scrutiny`.

use kithdb::{HardProbes, Snapshot, Step};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::argument::{Argument, count};
use crate::detach::{Watcher, watched};
use crate::fields::{Fields, fields};
use crate::hits::Found;
use crate::key;
use crate::search::{Request, ask_one};
use crate::vectors::Vectors;

pub fn explain<'py>(
    snapshot: &Snapshot,
    query: Argument<'_, 'py>,
    request: &Request,
) -> Fields<'py> {
    let py = query.py();
    let explanation = ask_one(snapshot, query, |query| snapshot.explain(query, &request.search))?;
    let steps = explanation.steps.iter().map(|step| step_fields(py, step));
    fields!(py, {
        hits: request.hits(snapshot, Found::One(explanation.hits)),
        advice: explanation.advice,
        steps: steps.collect::<PyResult<Vec<_>>>()?,
    })
}

pub fn step_fields<'py>(py: Python<'py>, step: &Step) -> Fields<'py> {
    fields!(py, {
        segment: step.segment,
        records: step.records,
        eligible: step.eligible,
        strategy: step.strategy.name(),
        effort: step.strategy.effort(),
        stop: step.stop.name(),
        examined: step.examined,
        measured: step.measured,
    })
}

fn hard_fields<'py>(py: Python<'py>, probes: &HardProbes) -> Fields<'py> {
    fields!(py, {
        family: probes.family,
        queries: probes.queries,
        mean: probes.mean,
        low: probes.low,
        high: probes.high,
    })
}

pub fn verify<'py>(
    snapshot: &Snapshot,
    query: Argument<'_, 'py>,
    request: &Request,
) -> Fields<'py> {
    let py = query.py();
    let verification = ask_one(snapshot, query, |query| snapshot.verify(query, &request.search))?;
    fields!(py, {
        recall: verification.recall(),
        hits: request.hits(snapshot, Found::One(verification.hits)),
        true_hits: verification.true_hits,
        missed: request.hits(snapshot, Found::One(verification.missed)),
    })
}

/// The native side of `kithdb.Truth`.
#[pyclass(frozen, module = "kithdb._kithdb")]
pub struct Truth(kithdb::Truth);

impl Truth {
    /// The truth of `queries`, or without them of that many `probes`.
    pub fn find(
        snapshot: &Snapshot,
        queries: Option<Argument<'_, '_>>,
        probes: Argument<'_, '_>,
        request: &Request,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<Self> {
        let (py, probes) = (probes.py(), count("probes", probes)?);
        let queries = queries
            .map(|queries| Vectors::queries("queries", queries, snapshot.schema()))
            .transpose()?;
        let queries = queries.as_ref().map(Vectors::rows).transpose()?;
        let truth = watched(py, watcher, |progress| {
            let search = request.search.clone().progress(progress);
            match &queries {
                Some(queries) => snapshot.truth(queries, &search),
                None => snapshot.truth_of_probes(probes, &search),
            }
        });
        truth.map(Self)
    }
}

#[pymethods]
impl Truth {
    fn measure<'py>(
        &self,
        py: Python<'py>,
        request: &Request,
        watcher: Watcher<'_, '_>,
    ) -> Fields<'py> {
        let recall = watched(py, watcher, |progress| {
            self.0.report(&request.search.clone().progress(progress))
        })?;
        let hard_probes = recall.hard_probes.iter().map(|probes| hard_fields(py, probes));
        fields!(py, {
            hard_probes: hard_probes.collect::<PyResult<Vec<_>>>()?,
            mean: recall.mean,
            low: recall.low,
            high: recall.high,
            per_query: PyArray1::from_vec(py, recall.per_query),
            probes: key::list(py, &recall.probes)?,
        })
    }
}
