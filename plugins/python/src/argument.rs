//! Scalar arguments. PyO3 would convert them too, but its errors are not `kithdb.Error`s.

use std::path::PathBuf;
use std::str::FromStr;

use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyString};

use crate::error::{ArgumentError, exception, wrong_type};

pub type Argument<'a, 'py> = &'a Bound<'py, PyAny>;

/// A whole number from 0 up. One that is too large for `usize` counts as the largest.
pub fn count(name: &str, value: Argument<'_, '_>) -> PyResult<usize> {
    match value.extract() {
        Ok(count) if !value.is_instance_of::<PyBool>() => Ok(count),
        Err(error) if error.is_instance_of::<PyOverflowError>(value.py()) => {
            if value.lt(0)? {
                return Err(ArgumentError::new_err(format!("{name} must not be negative")));
            }
            Ok(usize::MAX)
        }
        _ => Err(wrong_type(name, "an int", value)),
    }
}

pub fn number(name: &str, value: Argument<'_, '_>) -> PyResult<f64> {
    value.extract().map_err(|_| wrong_type(name, "a float", value))
}

pub fn guarantee(value: Argument<'_, '_>) -> PyResult<[f64; 2]> {
    let expected = "a ratio and a probability, such as (1.5, 0.99)";
    value.extract().map_err(|_| wrong_type("guarantee", expected, value))
}

pub fn flag(name: &str, value: Argument<'_, '_>) -> PyResult<bool> {
    value.extract().map_err(|_| wrong_type(name, "True or False", value))
}

pub fn text<'a>(name: &str, value: Argument<'a, '_>) -> PyResult<&'a str> {
    let text = value.cast::<PyString>().map_err(|_| wrong_type(name, "a str", value))?;
    text.to_str().map_err(|_| {
        ArgumentError::new_err(format!("{name} holds a lone surrogate, which UTF-8 cannot encode"))
    })
}

/// Text that names one of the engine's choices, such as a metric.
pub fn choice<T>(name: &str, value: Argument<'_, '_>) -> PyResult<T>
where
    T: FromStr<Err: Into<kithdb::Error>>,
{
    text(name, value)?.parse().map_err(|error: T::Err| exception(error.into()))
}

pub fn path(name: &str, value: Argument<'_, '_>) -> PyResult<PathBuf> {
    value.extract().map_err(|_| wrong_type(name, "a str or os.PathLike", value))
}
