//! The native base class of `kithdb.Store`.

use std::path::PathBuf;

use kithdb::{Batch, Schema};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};

use crate::argument::{self, Argument};
use crate::changes::Changes;
use crate::detach::{briefly, interruptibly};
use crate::fields::Fields;
use crate::hits::Hits;
use crate::records::{self, Cursor};
use crate::rows::Columns;
use crate::search::Request;
use crate::slot::Slot;
use crate::vectors::Vectors;
use crate::{filter, fsck, info, key, scrutiny, settings};

/// An open store. `kithdb.Store` inherits the public methods, so no Python runs in a search.
#[pyclass(frozen, subclass, module = "kithdb._kithdb")]
pub struct Handle {
    slot: Slot,
    schema: Schema,
    /// The store's folder, as an absolute path.
    #[pyo3(get)]
    path: PathBuf,
    /// Whether the store was opened read-only.
    #[pyo3(get)]
    read_only: bool,
}

#[pymethods]
impl Handle {
    /// Creates a store if there is a schema, and opens one if not.
    #[new]
    #[pyo3(signature = (path, options, schema=None))]
    fn new(
        path: Argument<'_, '_>,
        options: &Bound<'_, PyDict>,
        schema: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let (py, path) = (path.py(), argument::path("path", path)?);
        let options = settings::options(options)?;
        let store = match schema.map(settings::schema).transpose()? {
            Some(schema) => briefly(py, || options.create(path, schema))?,
            None => briefly(py, || options.open(path))?,
        };
        let (path, read_only) = (store.path().to_owned(), store.is_read_only());
        Ok(Self { schema: store.schema(), path, read_only, slot: Slot::new(store) })
    }

    /// The number of elements in each vector.
    #[getter]
    fn dim(&self) -> usize {
        self.schema.dim
    }

    /// How distance is measured: "l2", "cosine" or "dot".
    #[getter]
    fn metric(&self) -> &'static str {
        self.schema.metric.name()
    }

    /// Whether `close` has been called.
    #[getter]
    fn closed(&self) -> bool {
        self.slot.is_closed()
    }

    /// Find the `k` records nearest to one query, or to each row of a matrix.
    ///
    /// `filter` is text or a `Filter`, and only the records that match it are considered.
    /// Give at most one of `recall` (the share of the true neighbours to find; 0.95 unless told),
    /// `effort` (the index's own knob, from `k` up) and `exact`. `index` names an index other than
    /// the first, `threads` limits those that share a matrix, and `metadata` fills `hits.metadata`.
    #[pyo3(
        signature = (queries, k=None, filter=None, index=None, threads=None, *, recall=None,
            effort=None, exact=None, metadata=None),
        text_signature = "($self, queries, k=10, filter=None, index=None, threads=None, *, \
            recall=None, effort=None, exact=False, metadata=False)"
    )]
    #[expect(clippy::too_many_arguments, reason = "they are keyword arguments in Python")]
    fn search<'a, 'py>(
        &self,
        queries: Argument<'a, 'py>,
        k: Option<Argument<'a, 'py>>,
        filter: Option<Argument<'a, 'py>>,
        index: Option<Argument<'a, 'py>>,
        threads: Option<Argument<'a, 'py>>,
        recall: Option<Argument<'a, 'py>>,
        effort: Option<Argument<'a, 'py>>,
        exact: Option<Argument<'a, 'py>>,
        metadata: Option<Argument<'a, 'py>>,
    ) -> PyResult<Hits> {
        let request = Request::new(k, filter, index, threads, recall, effort, exact, metadata)?;
        request.answer(&self.slot.snapshot()?, queries)
    }

    /// The number of records that match `filter`, or of all records.
    #[pyo3(signature = (filter=None))]
    fn count(&self, py: Python<'_>, filter: Option<Argument<'_, '_>>) -> PyResult<usize> {
        let snapshot = self.slot.snapshot()?;
        match filter.map(filter::condition).transpose()? {
            Some(filter) => briefly(py, || snapshot.count(&filter)),
            None => Ok(snapshot.len()),
        }
    }

    fn __len__(&self) -> PyResult<usize> {
        Ok(self.slot.snapshot()?.len())
    }

    fn __contains__(&self, key: Argument<'_, '_>) -> PyResult<bool> {
        let (py, snapshot, key) = (key.py(), self.slot.snapshot()?, key::one(key)?);
        briefly(py, || snapshot.contains(key))
    }

    fn _get<'py>(&self, key: Argument<'_, 'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        let (py, snapshot, key) = (key.py(), self.slot.snapshot()?, key::one(key)?);
        briefly(py, || snapshot.get(key))?.map(|record| records::to_python(py, record)).transpose()
    }

    fn _get_many<'py>(
        &self,
        keys: &Bound<'py, PyList>,
    ) -> PyResult<Vec<Option<Bound<'py, PyTuple>>>> {
        let (py, snapshot, keys) = (keys.py(), self.slot.snapshot()?, key::many(keys)?);
        let found = briefly(py, || snapshot.get_many(keys))?.into_iter();
        found.map(|found| found.map(|record| records::to_python(py, record)).transpose()).collect()
    }

    fn _cursor(&self, filter: Option<Argument<'_, '_>>) -> PyResult<Cursor> {
        let snapshot = self.slot.snapshot()?;
        Ok(Cursor::new(match filter {
            Some(filter) => snapshot.records_where(filter::condition(filter)?),
            None => snapshot.records(),
        }))
    }

    fn _search_within(
        &self,
        query: Argument<'_, '_>,
        radius: Argument<'_, '_>,
        request: &Request,
    ) -> PyResult<Hits> {
        request.answer_within(&self.slot.snapshot()?, query, radius)
    }

    fn _explain<'py>(&self, query: Argument<'_, 'py>, request: &Request) -> Fields<'py> {
        scrutiny::explain(&self.slot.snapshot()?, query, request)
    }

    fn _verify<'py>(&self, query: Argument<'_, 'py>, request: &Request) -> Fields<'py> {
        scrutiny::verify(&self.slot.snapshot()?, query, request)
    }

    fn _measure_recall<'py>(
        &self,
        queries: Option<Argument<'_, 'py>>,
        probes: Argument<'_, 'py>,
        request: &Request,
    ) -> Fields<'py> {
        scrutiny::measure_recall(&self.slot.snapshot()?, queries, probes, request)
    }

    fn _info<'py>(&self, py: Python<'py>) -> Fields<'py> {
        let store = self.slot.store()?;
        info::info_fields(py, &briefly(py, move || store.info())?)
    }

    fn _commit(&self, py: Python<'_>, changes: &Changes) -> PyResult<()> {
        let (store, batch) = (self.slot.store()?, changes.take());
        briefly(py, move || store.commit(batch))
    }

    /// Commits one record, unless `vector` turns out to be something other than one vector.
    fn _put_one(&self, key: Argument<'_, '_>, vector: Argument<'_, '_>) -> PyResult<bool> {
        let Some(vectors) = Vectors::borrowed(vector) else { return Ok(false) };
        let (Some(values), Ok(key)) = (vectors.single()?, key::one(key)) else { return Ok(false) };
        let (store, mut batch) = (self.slot.store()?, Batch::new());
        batch.put(key, values);
        briefly(vector.py(), move || store.commit(batch)).map(|()| true)
    }

    fn _load(&self, py: Python<'_>, columns: Columns<'_>) -> PyResult<()> {
        let (rows, store) = (columns.rows()?, self.slot.store()?);
        interruptibly(py, move |progress| rows.load(&store, progress))
    }

    fn _delete_where(&self, filter: Argument<'_, '_>) -> PyResult<usize> {
        let (py, filter, store) = (filter.py(), filter::condition(filter)?, self.slot.store()?);
        briefly(py, move || store.delete_where(filter))
    }

    fn _calibrate(&self, queries: Argument<'_, '_>) -> PyResult<()> {
        let (py, queries) = (queries.py(), Vectors::new("queries", queries)?);
        let (queries, store) = (queries.rows()?, self.slot.store()?);
        interruptibly(py, move |progress| store.calibrate_with(&queries, progress))
    }

    fn _reset_calibration(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.slot.store()?;
        briefly(py, move || store.reset_calibration())
    }

    fn _compact(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.slot.store()?;
        interruptibly(py, move |progress| store.compact_with(progress))
    }

    fn _backup<'py>(&self, dest: Argument<'_, 'py>) -> Fields<'py> {
        let (py, dest, store) = (dest.py(), argument::path("dest", dest)?, self.slot.store()?);
        let report = interruptibly(py, move |progress| store.backup_with(dest, progress))?;
        fsck::report_fields(py, &report)
    }

    fn _sync(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.slot.store()?;
        briefly(py, move || store.sync())
    }

    fn _refresh(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.slot.store()?;
        briefly(py, move || store.refresh())
    }

    fn _wait_idle(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.slot.store()?;
        interruptibly(py, move |progress| store.wait_idle_with(progress))
    }

    fn _close(&self, py: Python<'_>) -> PyResult<()> {
        self.slot.close(py)
    }
}
