//! Vectors, read in place from a NumPy array.

use numpy::prelude::*;
use numpy::{PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::intern;
use pyo3::prelude::*;

use crate::argument::Argument;
use crate::error::ArgumentError;

/// One vector, or a matrix with a vector in each row.
pub struct Vectors<'py>(PyReadonlyArrayDyn<'py, f32>);

impl<'py> Vectors<'py> {
    /// Borrows contiguous `f32`, and has `kithdb._convert` copy or refuse anything else.
    pub fn new(name: &str, value: Argument<'_, 'py>) -> PyResult<Self> {
        if let Some(vectors) = Self::borrowed(value) {
            return Ok(vectors);
        }
        let py = value.py();
        let convert = py.import(intern!(py, "kithdb._convert"))?;
        let array: Bound<'py, PyArrayDyn<f32>> =
            convert.call_method1(intern!(py, "floats"), (name, value))?.cast_into()?;
        array.try_into_readonly().map(Self).map_err(|_| {
            ArgumentError::new_err(format!("{name} is being written to; pass a copy of it"))
        })
    }

    /// `value` itself, if it is contiguous `f32`.
    pub fn borrowed(value: Argument<'_, 'py>) -> Option<Self> {
        // Not a subclass, which may give the numbers another meaning, as a masked array does.
        let array: &Bound<'py, PyArrayDyn<f32>> = value.cast_exact().ok()?;
        let usable = matches!(array.ndim(), 1 | 2) && array.is_c_contiguous() && array.is_aligned();
        array.try_readonly().ok().filter(|_| usable).map(Self)
    }

    /// The vector, if there is one and no matrix around it.
    pub fn single(&self) -> PyResult<Option<&[f32]>> {
        Ok(Some(self.0.as_slice()?).filter(|_| self.0.ndim() == 1))
    }

    pub fn rows(&self) -> PyResult<Vec<&[f32]>> {
        let values = self.0.as_slice()?;
        Ok(match *self.0.shape() {
            [rows, dim] => (0..rows).map(|row| &values[row * dim..][..dim]).collect(),
            _ => vec![values],
        })
    }
}
