//! Keys, to and from Python.

use kithdb::Key;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyList, PyString};

use crate::argument::{self, Argument};
use crate::error::{ArgumentError, wrong_type};

pub fn one(value: Argument<'_, '_>) -> PyResult<Key> {
    convert("the key", value)
}

pub fn many(values: &Bound<'_, PyList>) -> PyResult<Vec<Key>> {
    let keys = values.iter().enumerate().map(|(row, value)| {
        // Only a key that fails pays for the words that say where it is.
        one(&value).or_else(|_| convert(&format!("the key of row {row}"), &value))
    });
    keys.collect()
}

fn convert(subject: &str, value: Argument<'_, '_>) -> PyResult<Key> {
    if value.is_instance_of::<PyString>() {
        return argument::text(subject, value).map(Key::from);
    }
    match value.extract() {
        Ok(key) if !value.is_instance_of::<PyBool>() => Ok(Key::Int(key)),
        Err(error) if error.is_instance_of::<PyOverflowError>(value.py()) => {
            let problem = if value.lt(0)? { "negative" } else { "too large" };
            Err(ArgumentError::new_err(format!(
                "{subject} is {problem}; integer keys run from 0 to 2**64 - 1"
            )))
        }
        // Even a whole one, since a large key has lost digits on becoming a float.
        _ if value.is_instance_of::<PyFloat>() => Err(ArgumentError::new_err(format!(
            "{subject} is a float ({value}); give keys as int or str"
        ))),
        _ => match value.py().import("kithdb._values")?.call_method1("identifier", (value,))? {
            text if text.is_none() => Err(wrong_type(subject, "an int or a str", value)),
            text => convert(subject, &text),
        },
    }
}

pub fn to_python(py: Python<'_>, key: &Key) -> PyResult<Py<PyAny>> {
    match key {
        Key::Int(key) => key.into_py_any(py),
        Key::Str(key) => key.into_py_any(py),
    }
}

pub fn list(py: Python<'_>, keys: &[Key]) -> PyResult<Vec<Py<PyAny>>> {
    keys.iter().map(|key| to_python(py, key)).collect()
}
