//! The store against itself.

use kithdb::{Progress, Snapshot};
use pyo3::prelude::*;

use crate::argument::{Argument, number};
use crate::detach::{Watcher, watched, watched_through};
use crate::hits::{Found, Hits};
use crate::key;
use crate::search::Request;

/// The hits that are handed over at a time.
const BLOCK_HITS: usize = 1 << 18;

/// Every record's neighbours, a block at a time. After the last, the blocks are empty.
#[pyclass(module = "kithdb._kithdb")]
pub struct Neighbours {
    rest: kithdb::Neighbours,
    /// The hits of each record.
    width: usize,
    snapshot: Snapshot,
    request: Request,
    progress: Progress,
}

impl Neighbours {
    pub fn new(
        py: Python<'_>,
        snapshot: Snapshot,
        request: &Request,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<Self> {
        let progress = Progress::new();
        let search = request.search.clone().progress(&progress);
        let rest = watched_through(py, watcher, &progress, |_| snapshot.neighbours(&search))?;
        if rest.records() == 0 {
            crate::advice::on_hits(py, &snapshot, &search, &[])?;
        }
        let width = request.k.min(rest.records().saturating_sub(1));
        Ok(Self { rest, width, snapshot, request: request.clone(), progress })
    }
}

#[pymethods]
impl Neighbours {
    fn next_block(
        &mut self,
        py: Python<'_>,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<(Vec<Py<PyAny>>, Hits)> {
        let block = self.rest.by_ref().take(BLOCK_HITS.div_ceil(self.width.max(1)));
        let (keys, hits): (Vec<_>, _) =
            watched_through(py, watcher, &self.progress, |_| block.collect())?;
        Ok((
            key::list(py, &keys)?,
            self.request.hits(&self.snapshot, Found::Many(hits, self.width)).without_pages(),
        ))
    }
}

pub fn duplicates(
    snapshot: &Snapshot,
    radius: Argument<'_, '_>,
    request: &Request,
    watcher: Watcher<'_, '_>,
) -> PyResult<Vec<Vec<Py<PyAny>>>> {
    let (py, radius) = (radius.py(), number("radius", radius)?);
    let groups = watched(py, watcher, |progress| {
        snapshot.duplicates(radius, &request.search.clone().progress(progress))
    })?;
    if groups.is_empty() {
        crate::advice::on_hits(py, snapshot, &request.search, &[])?;
    }
    groups.iter().map(|keys| key::list(py, keys)).collect()
}
