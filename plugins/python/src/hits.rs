//! The result of a search, as NumPy arrays.

use kithdb::{Hit, KeyType};
use numpy::PyArray1;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::key;

/// What `Store.search` found: nearest first, and ties in key order.
///
/// The arrays have the shape (queries, min(k, matches)), and are 1-D for a 1-D query.
#[pyclass(frozen, get_all, module = "kithdb")]
pub struct Hits {
    /// The keys: uint64, or an object array of str.
    keys: Py<PyAny>,
    /// The distances, as float64.
    distances: Py<PyAny>,
    /// With `metadata=True`, a dict or None for each hit, in lists shaped like `keys`.
    metadata: Option<Py<PyList>>,
}

impl Hits {
    pub fn of_one(py: Python<'_>, hits: &[Hit], keys: KeyType, metadata: bool) -> PyResult<Self> {
        Ok(Self {
            keys: key_array(py, hits.iter(), keys)?.unbind(),
            distances: distance_array(py, hits.iter()).unbind(),
            metadata: metadata.then(|| metadata_list(py, hits)).transpose()?.map(Bound::unbind),
        })
    }

    /// `width` is the number of hits of each query, which an empty batch could not tell.
    pub fn of_many(
        py: Python<'_>,
        hits: &[Vec<Hit>],
        width: usize,
        keys: KeyType,
        metadata: bool,
    ) -> PyResult<Self> {
        let matrix = |flat: Bound<'_, PyAny>| {
            flat.call_method1(intern!(py, "reshape"), (hits.len(), width)).map(Bound::unbind)
        };
        let lists = || {
            let lists = hits.iter().map(|hits| metadata_list(py, hits));
            PyList::new(py, lists.collect::<PyResult<Vec<_>>>()?).map(Bound::unbind)
        };
        Ok(Self {
            keys: matrix(key_array(py, hits.iter().flatten(), keys)?)?,
            distances: matrix(distance_array(py, hits.iter().flatten()))?,
            metadata: metadata.then(lists).transpose()?,
        })
    }
}

#[pymethods]
impl Hits {
    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let (keys, distances) = (self.keys.bind(py).repr()?, self.distances.bind(py).repr()?);
        Ok(format!("Hits(keys={keys}, distances={distances})"))
    }
}

fn key_array<'a, 'py>(
    py: Python<'py>,
    hits: impl Iterator<Item = &'a Hit>,
    keys: KeyType,
) -> PyResult<Bound<'py, PyAny>> {
    Ok(match keys {
        KeyType::Int => {
            let keys = hits.map(|hit| hit.key.as_int().expect("the schema has integer keys"));
            PyArray1::from_iter(py, keys).into_any()
        }
        KeyType::Str => {
            let keys = hits.map(|hit| key::to_python(py, &hit.key));
            PyArray1::from_vec(py, keys.collect::<PyResult<_>>()?).into_any()
        }
    })
}

fn distance_array<'a, 'py>(
    py: Python<'py>,
    hits: impl Iterator<Item = &'a Hit>,
) -> Bound<'py, PyAny> {
    PyArray1::from_iter(py, hits.map(|hit| hit.distance)).into_any()
}

fn metadata_list<'py>(py: Python<'py>, hits: &[Hit]) -> PyResult<Bound<'py, PyList>> {
    let loads = py.import(intern!(py, "json"))?.getattr(intern!(py, "loads"))?;
    let parse = |hit: &Hit| hit.metadata.as_ref().map(|text| loads.call1((text.as_json(),)));
    PyList::new(py, hits.iter().map(|hit| parse(hit).transpose()).collect::<PyResult<Vec<_>>>()?)
}
