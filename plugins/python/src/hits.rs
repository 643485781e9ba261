//! The result of a search, as NumPy arrays.

use std::slice;
use std::sync::OnceLock;

use kithdb::{Hit, KeyType};
use numpy::prelude::*;
use numpy::{Element, PyArray1};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::error::StorageError;
use crate::key;

pub enum Found {
    One(Vec<Hit>),
    /// With the number of hits of each query, which an empty batch could not tell.
    Many(Vec<Vec<Hit>>, usize),
}

/// What `Store.search` found: nearest first, and ties in key order.
///
/// The arrays have the shape (queries, min(k, matches)), and are 1-D for a 1-D query.
#[pyclass(frozen, module = "kithdb")]
pub struct Hits {
    found: Found,
    key_type: KeyType,
    with_metadata: bool,
    // Each is made when it is first read, because many callers read only one.
    keys: OnceLock<Py<PyAny>>,
    distances: OnceLock<Py<PyAny>>,
    metadata: OnceLock<Py<PyAny>>,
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

    /// With `metadata=True`, a dict or None for each hit, in lists shaped like `keys`.
    #[getter]
    fn metadata(&self, py: Python<'_>) -> PyResult<Option<&Py<PyAny>>> {
        let lists = || match &self.found {
            Found::One(hits) => metadata_list(py, hits),
            Found::Many(rows, _) => {
                let lists = rows.iter().map(|hits| metadata_list(py, hits));
                Ok(PyList::new(py, lists.collect::<PyResult<Vec<_>>>()?)?.into_any())
            }
        };
        self.with_metadata.then(|| remember(&self.metadata, lists)).transpose()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let (keys, distances) = (self.keys(py)?.bind(py), self.distances(py)?.bind(py));
        Ok(format!("Hits(keys={}, distances={})", keys.repr()?, distances.repr()?))
    }
}

impl Hits {
    pub fn new(found: Found, key_type: KeyType, with_metadata: bool) -> Self {
        let [keys, distances, metadata] = Default::default();
        Self { found, key_type, with_metadata, keys, distances, metadata }
    }

    fn array<'py, T: Element>(
        &self,
        py: Python<'py>,
        element: impl Fn(&Hit) -> PyResult<T>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (rows, width) = match &self.found {
            Found::One(hits) => (slice::from_ref(hits), hits.len()),
            Found::Many(rows, width) => (&rows[..], *width),
        };
        let mut elements = Vec::new();
        elements.try_reserve_exact(rows.len() * width).map_err(|_| {
            StorageError::new_err("not enough memory for the hits; search for fewer at a time")
        })?;
        for hit in rows.iter().flatten() {
            elements.push(element(hit)?);
        }
        Ok(match self.found {
            // For a few elements, a copy is cheaper than the object that would own the `Vec`.
            Found::One(_) => PyArray1::from_slice(py, &elements).into_any(),
            Found::Many(..) => {
                PyArray1::from_vec(py, elements).reshape([rows.len(), width])?.into_any()
            }
        })
    }
}

/// `make` runs outside the cell's lock, since it may let another thread take the GIL.
fn remember<'a, 'py>(
    cell: &'a OnceLock<Py<PyAny>>,
    make: impl FnOnce() -> PyResult<Bound<'py, PyAny>>,
) -> PyResult<&'a Py<PyAny>> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value.unbind())),
    }
}

fn metadata_list<'py>(py: Python<'py>, hits: &[Hit]) -> PyResult<Bound<'py, PyAny>> {
    let loads = py.import(intern!(py, "json"))?.getattr(intern!(py, "loads"))?;
    let parse = |hit: &Hit| hit.metadata.as_ref().map(|text| loads.call1((text.as_json(),)));
    let parsed = hits.iter().map(|hit| parse(hit).transpose()).collect::<PyResult<Vec<_>>>()?;
    Ok(PyList::new(py, parsed)?.into_any())
}
