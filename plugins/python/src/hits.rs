//! The result of a search, as NumPy arrays. `kithdb._hits` has its other forms.

use std::sync::OnceLock;

use kithdb::{Hit, KeyType, Search};
use numpy::prelude::*;
use numpy::{Element, PyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyType};
use pyo3::{IntoPyObjectExt, intern};

use crate::argument::Argument;
use crate::error::StorageError;
use crate::key;

type Object<'py> = PyResult<Bound<'py, PyAny>>;

pub enum Found {
    One(Vec<Hit>),
    /// With the number of hits of each query, which an empty batch could not tell.
    Many(Vec<Vec<Hit>>, usize),
    /// A batch whose queries may differ in that number.
    Ragged(Vec<Vec<Hit>>),
}

/// What `Store.search` found: nearest first, and ties in key order.
///
/// The arrays have the shape (queries, min(k, matches)), and are 1-D for a 1-D query. Iterating gives
/// a `Hit` for each record, or for a batch the `Hits` of each query. It is true even if it is empty.
#[pyclass(frozen, module = "kithdb")]
pub struct Hits {
    found: Found,
    key_type: KeyType,
    /// What was asked, if there can be a next page.
    search: Option<Search>,
    with_metadata: bool,
    with_groups: bool,
    // Each is made when it is first read, because many callers read only one.
    keys: OnceLock<Py<PyAny>>,
    distances: OnceLock<Py<PyAny>>,
    metadata: OnceLock<Py<PyAny>>,
    groups: OnceLock<Py<PyAny>>,
    cursor: OnceLock<Py<PyAny>>,
}

#[pymethods]
impl Hits {
    /// The keys: uint64, or an object array of str.
    #[getter]
    fn keys(&self, py: Python<'_>) -> PyResult<&Py<PyAny>> {
        remember(&self.keys, || match self.key_type {
            KeyType::Int => {
                self.array(py, |hit| Ok(hit.key.as_int().expect("the schema has integer keys")))
            }
            KeyType::Str => self.array(py, |hit| key::to_python(py, &hit.key)),
        })
    }

    /// The distances, as float64.
    #[getter]
    fn distances(&self, py: Python<'_>) -> PyResult<&Py<PyAny>> {
        remember(&self.distances, || self.array(py, |hit| Ok(hit.distance)))
    }

    /// If it was asked for, a dict or None for each hit, in lists shaped like `keys`.
    #[getter]
    fn metadata(&self, py: Python<'_>) -> PyResult<&Py<PyAny>> {
        remember(&self.metadata, || {
            self.parsed(py, self.with_metadata, |hit| Some(hit.metadata.as_ref()?.as_json()))
        })
    }

    /// With `group_by`, the value of each hit's group, in lists shaped like `keys`.
    #[getter]
    fn groups(&self, py: Python<'_>) -> PyResult<&Py<PyAny>> {
        remember(&self.groups, || self.parsed(py, self.with_groups, |hit| hit.group.as_deref()))
    }

    /// The text that asks for the next page as `after`, or None if this one is empty. A batch has a list.
    #[getter]
    fn cursor(&self, py: Python<'_>) -> PyResult<&Py<PyAny>> {
        remember(&self.cursor, || match &self.search {
            Some(search) => self.per_query(py, |hits| {
                search.cursor(hits).map(|it| it.to_string()).into_bound_py_any(py)
            }),
            None => py.None().into_bound_py_any(py),
        })
    }

    /// A `pyarrow.Table` with a row for each hit, and a column for each field of the metadata.
    fn to_arrow<'py>(slf: &Bound<'py, Self>) -> Object<'py> {
        forms(slf.py())?.call_method1("to_arrow", (slf,))
    }

    /// The same as a `pandas.DataFrame`.
    fn to_pandas<'py>(slf: &Bound<'py, Self>) -> Object<'py> {
        forms(slf.py())?.call_method1("to_pandas", (slf,))
    }

    fn __iter__<'py>(slf: &Bound<'py, Self>) -> Object<'py> {
        forms(slf.py())?.call_method1("iterate", (slf,))
    }

    fn __getitem__<'py>(slf: &Bound<'py, Self>, at: Argument<'_, 'py>) -> Object<'py> {
        forms(slf.py())?.call_method1("item", (slf, at))
    }

    fn __len__(&self, py: Python<'_>) -> PyResult<usize> {
        self.distances(py)?.bind(py).len()
    }

    // As in 0.1, when it had no length.
    fn __bool__(&self) -> bool {
        true
    }

    /// Hits that have only their Python form.
    #[classmethod]
    fn _of(
        _class: &Bound<'_, PyType>,
        keys: Py<PyAny>,
        distances: Py<PyAny>,
        metadata: Py<PyAny>,
        groups: Py<PyAny>,
        cursor: Py<PyAny>,
    ) -> Self {
        let [keys, distances, metadata, groups, cursor] =
            [keys, distances, metadata, groups, cursor].map(OnceLock::from);
        Self {
            keys,
            distances,
            metadata,
            groups,
            cursor,
            ..Self::new(Found::One(Vec::new()), KeyType::Int, None, false, false)
        }
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> Object<'py> {
        let parts = (
            self.keys(py)?,
            self.distances(py)?,
            self.metadata(py)?,
            self.groups(py)?,
            self.cursor(py)?,
        );
        (forms(py)?.getattr("restore")?, parts).into_bound_py_any(py)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let (keys, distances) = (self.keys(py)?.bind(py), self.distances(py)?.bind(py));
        Ok(format!("Hits(keys={}, distances={})", keys.repr()?, distances.repr()?))
    }
}

impl Hits {
    pub fn new(
        found: Found,
        key_type: KeyType,
        search: Option<Search>,
        with_metadata: bool,
        with_groups: bool,
    ) -> Self {
        let [keys, distances, metadata, groups, cursor] = Default::default();
        Self {
            found,
            key_type,
            search,
            with_metadata,
            with_groups,
            keys,
            distances,
            metadata,
            groups,
            cursor,
        }
    }

    pub fn without_pages(self) -> Self {
        Self { search: None, ..self }
    }

    fn array<'py, T: Element>(
        &self,
        py: Python<'py>,
        element: impl Fn(&Hit) -> PyResult<T>,
    ) -> Object<'py> {
        let elements = |rows: &[Vec<Hit>]| -> PyResult<Vec<T>> {
            let mut elements = Vec::new();
            elements.try_reserve_exact(rows.iter().map(Vec::len).sum()).map_err(|_| {
                StorageError::new_err("not enough memory for the hits; search for fewer at a time")
            })?;
            for hit in rows.iter().flatten() {
                elements.push(element(hit)?);
            }
            Ok(elements)
        };
        // For a few elements, a copy is cheaper than the object that would own the `Vec`.
        let of_one = |hits| {
            PyResult::Ok(
                PyArray1::from_slice(py, &elements(std::slice::from_ref(hits))?).into_any(),
            )
        };
        Ok(match &self.found {
            Found::One(hits) => of_one(hits)?,
            Found::Many(rows, width) => {
                PyArray1::from_vec(py, elements(rows)?).reshape([rows.len(), *width])?.into_any()
            }
            Found::Ragged(rows) => {
                let arrays = rows.iter().map(|hits| of_one(hits).map(Bound::unbind));
                PyArray1::from_vec(py, arrays.collect::<PyResult<_>>()?).into_any()
            }
        })
    }

    /// What `make` gives for the one query, or a list of that for a batch.
    fn per_query<'py>(&self, py: Python<'py>, make: impl Fn(&[Hit]) -> Object<'py>) -> Object<'py> {
        match &self.found {
            Found::One(hits) => make(hits),
            Found::Many(rows, _) | Found::Ragged(rows) => {
                list(py, rows.iter().map(|hits| make(hits)))
            }
        }
    }

    fn parsed<'py>(
        &self,
        py: Python<'py>,
        was_asked: bool,
        json: impl Fn(&Hit) -> Option<&str>,
    ) -> Object<'py> {
        if !was_asked {
            return py.None().into_bound_py_any(py);
        }
        let loads = py.import(intern!(py, "json"))?.getattr(intern!(py, "loads"))?;
        self.per_query(py, |hits| {
            list(py, hits.iter().map(|hit| loads.call1((json(hit).unwrap_or("null"),))))
        })
    }
}

/// `make` runs outside the cell's lock, since it may let another thread take the GIL.
fn remember<'a, 'py>(
    cell: &'a OnceLock<Py<PyAny>>,
    make: impl FnOnce() -> Object<'py>,
) -> PyResult<&'a Py<PyAny>> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value.unbind())),
    }
}

fn list<'py>(py: Python<'py>, items: impl Iterator<Item = Object<'py>>) -> Object<'py> {
    Ok(PyList::new(py, items.collect::<PyResult<Vec<_>>>()?)?.into_any())
}

fn forms(py: Python<'_>) -> PyResult<Bound<'_, PyModule>> {
    py.import(intern!(py, "kithdb._hits"))
}
