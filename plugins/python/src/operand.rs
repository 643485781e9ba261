//! The values that a filter compares with.

use kithdb::Scalar;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyString};

use crate::argument::{self, Argument};
use crate::error::exception;

/// A value, as the least and the greatest of the forms in which it can have been stored. Those differ
/// for a float32, which a table stores as 0.1 and a dict as 0.10000000149011612.
pub struct Operand {
    pub low: Scalar,
    pub high: Scalar,
}

impl Operand {
    pub fn new(value: Argument<'_, '_>) -> PyResult<Self> {
        if let Some(scalar) = plain(value)? {
            return Ok(Self { low: scalar.clone(), high: scalar });
        }
        let spelled = value.py().import("kithdb._values")?.call_method1("operand", (value,))?;
        let (kind, low, high): (String, String, String) = spelled.extract()?;
        let read = |text: String| match &*kind {
            "timestamp" => Scalar::timestamp(&text),
            "interval" => Scalar::interval(&text),
            "decimal" => Scalar::decimal(&text),
            "float" => Ok(text.parse().unwrap_or(f64::NAN).into()),
            _ => Ok(text.into()),
        };
        Ok(Self { low: read(low).map_err(exception)?, high: read(high).map_err(exception)? })
    }

    pub fn forms(self) -> impl Iterator<Item = Scalar> {
        let high = (self.high != self.low).then_some(self.high);
        [self.low].into_iter().chain(high)
    }
}

/// The usual values, which need no Python code.
fn plain(value: Argument<'_, '_>) -> PyResult<Option<Scalar>> {
    if value.is_instance_of::<PyString>() {
        return Ok(Some(argument::text("a value in a filter", value)?.into()));
    }
    if let Ok(float) = value.cast::<PyFloat>() {
        return Ok(Some(float.value().into()));
    }
    let whole = || {
        value
            .extract::<i64>()
            .map(Scalar::from)
            .or_else(|_| value.extract::<u64>().map(Scalar::from))
    };
    Ok(value.extract::<bool>().map(Scalar::from).or_else(|_| whole()).ok())
}
