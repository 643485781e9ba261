//! The native base class of `kithdb.Store`.

use std::path::PathBuf;
use std::sync::Arc;

use kithdb::{Batch, Metadata};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::argument::{self, Argument};
use crate::changes::Changes;
use crate::detach::{Watcher, briefly, watched};
use crate::fields::{Fields, fields};
use crate::reader::Reader;
use crate::slot::Slot;
use crate::vectors::Vectors;
use crate::{advice, files, filter, fsck, info, key, opening, rows};

/// An open store: a `Reader` that follows it, and the calls that a snapshot does not have.
#[pyclass(frozen, subclass, extends = Reader, module = "kithdb._kithdb")]
pub struct Handle {
    pub slot: Arc<Slot>,
    /// The store's folder, as an absolute path.
    #[pyo3(get)]
    path: PathBuf,
    /// Whether the store was opened read-only.
    #[pyo3(get)]
    read_only: bool,
    /// Whether it is one of several writers.
    #[pyo3(get)]
    shared: bool,
}

#[pymethods]
impl Handle {
    #[new]
    #[pyo3(signature = (path, options, schema=None, reuse=false))]
    fn new(
        path: Argument<'_, '_>,
        options: &Bound<'_, PyDict>,
        schema: Option<&Bound<'_, PyDict>>,
        reuse: bool,
    ) -> PyResult<PyClassInitializer<Self>> {
        let store = opening::store(path, options, schema, reuse)?;
        let (path, read_only, shared) =
            (store.path().to_owned(), store.is_read_only(), store.is_shared());
        let (schema, slot) = (store.schema(), Arc::new(Slot::new(store)));
        let reader = PyClassInitializer::from(Reader::live(Arc::clone(&slot), schema));
        Ok(reader.add_subclass(Self { slot, path, read_only, shared }))
    }

    /// Whether `close` has been called.
    #[getter]
    fn closed(&self) -> bool {
        self.slot.is_closed()
    }

    fn _info<'py>(&self, py: Python<'py>) -> Fields<'py> {
        let store = self.slot.store()?;
        info::info_fields(py, &briefly(py, move || store.info())?)
    }

    fn _live_recall<'py>(&self, py: Python<'py>) -> Fields<'py> {
        let store = self.slot.store()?;
        let live = briefly(py, move || store.live_recall())?;
        fields!(py, {
            mean: live.mean,
            low: live.low,
            high: live.high,
            queries: live.queries,
            asked: live.asked,
            worst_share: live.worst_share,
            audited: live.audited,
            boost: live.boost,
            time_share: live.time_share,
        })
    }

    fn _commit(&self, py: Python<'_>, changes: &Changes) -> PyResult<()> {
        let (store, batch) = (self.slot.store()?, changes.take());
        briefly(py, move || store.commit(batch))
    }

    /// Commits one record, unless `vector` turns out to be something other than one vector of floats.
    fn _put_one(&self, key: Argument<'_, '_>, vector: Argument<'_, '_>) -> PyResult<bool> {
        let Some(vectors) = Vectors::direct(vector) else { return Ok(false) };
        let (Some(values), Ok(key)) = (vectors.single()?, key::one(key)) else { return Ok(false) };
        let (store, mut batch) = (self.slot.store()?, Batch::new());
        if store.schema().dtype.packing().is_some() {
            return Ok(false);
        }
        batch.put(key, values);
        briefly(vector.py(), move || store.commit(batch)).map(|()| true)
    }

    fn _load<'py>(&self, blocks: Argument<'_, 'py>, watcher: Watcher<'_, '_>) -> Fields<'py> {
        self.slot.lend(blocks.py(), |store| rows::load(store, blocks, watcher))
    }

    fn _delete_where(&self, filter: Argument<'_, '_>) -> PyResult<usize> {
        let (py, filter, store) = (filter.py(), filter::condition(filter)?, self.slot.store()?);
        let (before, asked) = (self.slot.snapshot()?, filter.clone());
        advice::on_count(py, &before, &filter, briefly(py, move || store.delete_where(asked))?)
    }

    fn _update_where(&self, filter: Argument<'_, '_>, patch: Argument<'_, '_>) -> PyResult<usize> {
        let (py, filter, store) = (filter.py(), filter::condition(filter)?, self.slot.store()?);
        let (before, asked, patch) =
            (self.slot.snapshot()?, filter.clone(), argument::choice::<Metadata>("patch", patch)?);
        advice::on_count(
            py,
            &before,
            &filter,
            briefly(py, move || store.update_where(asked, patch))?,
        )
    }

    fn _set_properties(&self, patch: Argument<'_, '_>) -> PyResult<()> {
        let (py, patch, store) =
            (patch.py(), argument::choice::<Metadata>("patch", patch)?, self.slot.store()?);
        briefly(py, move || store.set_properties(patch))
    }

    fn _import_files<'py>(
        &self,
        paths: Argument<'_, 'py>,
        flags: Vec<String>,
        watcher: Watcher<'_, '_>,
    ) -> Fields<'py> {
        self.slot.lend(paths.py(), |store| files::import_files(store, paths, flags, watcher))
    }

    fn _import_frame<'py>(
        &self,
        frame: Argument<'_, 'py>,
        flags: Vec<String>,
        watcher: Watcher<'_, '_>,
    ) -> Fields<'py> {
        self.slot.lend(frame.py(), |store| files::import_frame(store, frame, flags, watcher))
    }

    fn _calibrate(&self, queries: Argument<'_, '_>, watcher: Watcher<'_, '_>) -> PyResult<()> {
        let (py, store) = (queries.py(), self.slot.store()?);
        let queries = Vectors::queries("queries", queries, store.schema())?;
        let queries = queries.rows()?;
        watched(py, watcher, move |progress| store.calibrate_with(&queries, progress))
    }

    fn _reset_calibration(&self, py: Python<'_>, watcher: Watcher<'_, '_>) -> PyResult<()> {
        let store = self.slot.store()?;
        watched(py, watcher, move |progress| store.reset_calibration_with(progress))
    }

    fn _add_index(
        &self,
        name: Argument<'_, '_>,
        kind: Argument<'_, '_>,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<()> {
        let (py, name) = (name.py(), argument::text("name", name)?);
        let (spec, store) = (argument::choice("kind", kind)?, self.slot.store()?);
        watched(py, watcher, move |progress| store.add_index_with(name, spec, progress))
    }

    fn _add_text_index(
        &self,
        field: Argument<'_, '_>,
        language: Option<Argument<'_, '_>>,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<()> {
        let (py, field, store) = (field.py(), argument::text("field", field)?, self.slot.store()?);
        let language =
            language.map_or(Ok(kithdb::Language::NONE), |it| argument::choice("language", it))?;
        watched(py, watcher, move |progress| store.add_text_index_with(field, language, progress))
    }

    fn _drop_text_index(&self, field: Argument<'_, '_>, watcher: Watcher<'_, '_>) -> PyResult<()> {
        let (py, field, store) = (field.py(), argument::text("field", field)?, self.slot.store()?);
        watched(py, watcher, move |progress| store.drop_text_index_with(field, progress))
    }

    fn _drop_index(&self, name: Argument<'_, '_>, watcher: Watcher<'_, '_>) -> PyResult<()> {
        let (py, name, store) = (name.py(), argument::text("name", name)?, self.slot.store()?);
        watched(py, watcher, move |progress| store.drop_index_with(name, progress))
    }

    fn _compact(&self, py: Python<'_>, watcher: Watcher<'_, '_>) -> PyResult<()> {
        let store = self.slot.store()?;
        watched(py, watcher, move |progress| store.compact_with(progress))
    }

    fn _backup<'py>(&self, dest: Argument<'_, 'py>, watcher: Watcher<'_, '_>) -> Fields<'py> {
        let (py, dest, store) = (dest.py(), argument::path("dest", dest)?, self.slot.store()?);
        let report = watched(py, watcher, move |progress| store.backup_with(dest, progress))?;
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

    fn _wait_idle(&self, py: Python<'_>, watcher: Watcher<'_, '_>) -> PyResult<()> {
        let store = self.slot.store()?;
        watched(py, watcher, move |progress| store.wait_idle_with(progress))
    }

    fn _close(&self, py: Python<'_>, watcher: Watcher<'_, '_>) -> PyResult<()> {
        self.slot.close(py, watcher)
    }
}
