//! Vectors from Python. Contiguous `f32` is read in place.

use kithdb::Schema;
use numpy::prelude::*;
use numpy::{Element, PyArrayDyn, PyReadonlyArrayDyn, PyUntypedArray};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyFloat, PyList, PyType};

use crate::argument::Argument;
use crate::error::ArgumentError;

/// Beyond this many elements, the detour through NumPy costs little, and it releases the GIL.
const MOST_CONVERTED: usize = kithdb::limits::DIMENSIONS;

/// One vector, or a matrix with a vector in each row.
pub struct Vectors<'py> {
    values: Values<'py>,
    /// The rows and columns, if it is a matrix.
    matrix: Option<(usize, usize)>,
}

enum Values<'py> {
    InPlace(PyReadonlyArrayDyn<'py, f32>),
    Converted(Vec<f32>),
}

impl<'py> Vectors<'py> {
    /// Takes the usual forms directly, and has `kithdb._vectors` convert or refuse the others.
    pub fn new(name: &str, value: Argument<'_, 'py>) -> PyResult<Self> {
        if let Some(vectors) = Self::direct(value) {
            return Ok(vectors);
        }
        let py = value.py();
        let convert = py.import(intern!(py, "kithdb._vectors"))?;
        Self::direct(&convert.call_method1(intern!(py, "floats"), (name, value))?).ok_or_else(
            || ArgumentError::new_err(format!("{name} is being written to; pass a copy of it")),
        )
    }

    /// The same for the queries of a store, with packed bits unpacked.
    pub fn queries(name: &str, value: Argument<'_, 'py>, schema: Schema) -> PyResult<Self> {
        let given = Self::new(name, value)?;
        let width = given.matrix.map_or(given.values()?.len(), |(_, width)| width);
        if !schema.takes_as_packed(width) {
            return Ok(given);
        }
        let rows = given.rows()?;
        let mut bits = Vec::with_capacity(rows.len() * schema.dim);
        for (query, packed) in rows.into_iter().enumerate() {
            bits.extend_from_slice(
                &schema.expand(packed).map_err(|problem| {
                    ArgumentError::new_err(format!("query {query}: {problem}"))
                })?,
            );
        }
        let matrix = given.matrix.map(|(rows, _)| (rows, schema.dim));
        Ok(Self { values: Values::Converted(bits), matrix })
    }

    /// The forms that need no Python code: contiguous `f32`, and the usual ones of a single query.
    pub fn direct(value: Argument<'_, 'py>) -> Option<Self> {
        let Some(array) = plain_array(value) else {
            return float_list(value)
                .map(|list| Self { values: Values::Converted(list), matrix: None });
        };
        let matrix = match *array.shape() {
            [_] => None,
            [rows, dim] => Some((rows, dim)),
            _ => return None,
        };
        let is_small = || array.len() <= MOST_CONVERTED;
        let values = match borrow::<f32>(array) {
            Some(floats) if array.is_c_contiguous() => Values::InPlace(floats),
            Some(floats) if is_small() => Values::Converted(convert(&floats, |x| x)?),
            None if is_small() => Values::Converted(
                (borrow::<f64>(array).and_then(|it| convert(&it, |x| x as f32)))
                    .or_else(|| convert(&borrow::<u8>(array)?, f32::from))
                    .or_else(|| convert(&borrow::<i8>(array)?, f32::from))?,
            ),
            _ => return None,
        };
        Some(Self { values, matrix })
    }

    /// The vector, if there is one and no matrix around it.
    pub fn single(&self) -> PyResult<Option<&[f32]>> {
        Ok(Some(self.values()?).filter(|_| self.matrix.is_none()))
    }

    pub fn rows(&self) -> PyResult<Vec<&[f32]>> {
        let values = self.values()?;
        Ok(match self.matrix {
            Some((rows, dim)) => (0..rows).map(|row| &values[row * dim..][..dim]).collect(),
            None => vec![values],
        })
    }

    fn values(&self) -> PyResult<&[f32]> {
        match &self.values {
            Values::InPlace(array) => Ok(array.as_slice()?),
            Values::Converted(values) => Ok(values),
        }
    }
}

/// No subclass but the memory map: others may give the numbers another meaning, as a mask does.
fn plain_array<'a, 'py>(value: Argument<'a, 'py>) -> Option<&'a Bound<'py, PyUntypedArray>> {
    static MEMMAP: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    let is_mapped =
        || MEMMAP.import(value.py(), "numpy", "memmap").is_ok_and(|map| value.get_type().is(map));
    let array = value.cast::<PyUntypedArray>().ok()?;
    (array.is_aligned() && (value.is_exact_instance_of::<PyUntypedArray>() || is_mapped()))
        .then_some(array)
}

fn borrow<'py, T: Element>(
    array: &Bound<'py, PyUntypedArray>,
) -> Option<PyReadonlyArrayDyn<'py, T>> {
    array.cast::<PyArrayDyn<T>>().ok()?.try_readonly().ok()
}

/// The elements row by row, unless it is a matrix in some other order.
fn convert<T: Element + Copy>(
    array: &PyReadonlyArrayDyn<'_, T>,
    narrow: impl Fn(T) -> f32,
) -> Option<Vec<f32>> {
    if array.is_c_contiguous() {
        return Some(array.as_slice().ok()?.iter().map(|&x| narrow(x)).collect());
    }
    let strided = array.as_array().into_dimensionality::<numpy::Ix1>().ok()?;
    Some(strided.iter().map(|&x| narrow(x)).collect())
}

/// What the clients of embedding services return.
fn float_list(value: Argument<'_, '_>) -> Option<Vec<f32>> {
    let items = value.cast_exact::<PyList>().ok()?.iter();
    items.map(|item| Some(item.cast_exact::<PyFloat>().ok()?.value() as f32)).collect()
}
