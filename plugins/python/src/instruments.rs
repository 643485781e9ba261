//! What the tests and the benchmark need of the native code, and users do not.

use std::time::Instant;

use pyo3::prelude::*;

use crate::argument::Argument;
use crate::detach::{briefly, interruptibly};
use crate::handle::Handle;
use crate::search::Request;
use crate::vectors::Vectors;

/// Calls `Store::search` for each query as a Rust program would. Returns the seconds that took,
/// and the sum of the nearest distances, to show that they were the searches meant.
#[pyfunction]
pub fn time_searches(
    store: &Handle,
    queries: Argument<'_, '_>,
    request: &Request,
) -> PyResult<(f64, f64)> {
    let (py, store) = (queries.py(), store.slot.store()?);
    let queries = Vectors::queries("queries", queries, store.schema())?;
    let queries = queries.rows()?;
    briefly(py, move || {
        let (start, mut nearest) = (Instant::now(), 0.0);
        for query in &queries {
            nearest +=
                store.search(query, &request.search)?.first().map_or(0.0, |hit| hit.distance);
        }
        Ok((start.elapsed().as_secs_f64(), nearest))
    })
}

/// Panics where the engine would run: on the caller's thread, or on that of long work.
#[pyfunction]
pub fn provoke_panic(py: Python<'_>, in_long_work: bool) -> PyResult<()> {
    let fail = || panic!("provoked");
    if in_long_work { interruptibly(py, |_| fail()) } else { briefly(py, fail) }
}
