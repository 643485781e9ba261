//! `kithdb.field` and `kithdb.key`: the typed builder of filters.

use kithdb::Scalar;
use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::pyclass::CompareOp;
use pyo3::types::{PyString, PyTuple};

use crate::argument::{self, Argument};
use crate::error::{ArgumentError, ArgumentTypeError, wrong_type};
use crate::filter::{Filter, Recipe, items};

/// A field of the metadata, or the key. Comparing it with a value gives a `Filter`.
#[pyclass(frozen, module = "kithdb")]
pub struct Field {
    target: kithdb::Field,
    /// The names that lead to it. The key has none.
    path: Vec<String>,
}

/// A field of the metadata. Further names lead into nested objects; dots have no meaning.
#[pyfunction]
#[pyo3(signature = (name, /, *nested))]
pub fn field(name: Argument<'_, '_>, nested: &Bound<'_, PyTuple>) -> PyResult<Field> {
    let name = argument::text("a field's name", name)?;
    let outermost = Field { target: kithdb::Filter::field(name), path: vec![name.to_owned()] };
    nested.iter().try_fold(outermost, |outer, name| {
        let name = argument::text("a field's name", &name)?;
        Ok(Field {
            target: outer.target.field(name),
            path: [outer.path, vec![name.to_owned()]].concat(),
        })
    })
}

impl Field {
    pub fn key() -> Self {
        Self { target: kithdb::Filter::key(), path: Vec::new() }
    }

    fn name(&self) -> String {
        if self.path.is_empty() { "$key".to_owned() } else { self.path.join(".") }
    }

    fn filter(&self, condition: kithdb::Filter, comparison: &str, recipe: Recipe) -> Filter {
        Filter::described(condition, format!("{} {comparison}", self.name()), recipe)
    }
}

#[pymethods]
impl Field {
    /// The field equals one of `values`.
    fn is_in(slf: &Bound<'_, Self>, values: Argument<'_, '_>) -> PyResult<Filter> {
        let (field, values) = (slf.get(), items(values)?);
        let scalars: Vec<_> = values.iter().map(|value| scalar(&value)).collect::<PyResult<_>>()?;
        let (comparison, recipe) =
            (format!("IN ({} values)", scalars.len()), Recipe::new(slf, "is_in", Some(&values)));
        Ok(field.filter(field.target.is_in(scalars), &comparison, recipe))
    }

    /// The field is an array with `value` among its elements.
    fn contains(slf: &Bound<'_, Self>, value: Argument<'_, '_>) -> PyResult<Filter> {
        let (field, recipe) = (slf.get(), Recipe::new(slf, "contains", Some(value)));
        Ok(field.filter(
            field.target.contains(scalar(value)?),
            &format!("CONTAINS {value:?}"),
            recipe,
        ))
    }

    /// The field is missing or null.
    fn is_null(slf: &Bound<'_, Self>) -> Filter {
        slf.get().filter(slf.get().target.is_null(), "IS NULL", Recipe::new(slf, "is_null", None))
    }

    fn __richcmp__(
        slf: &Bound<'_, Self>,
        value: Argument<'_, '_>,
        operator: CompareOp,
    ) -> PyResult<Filter> {
        let (target, scalar) = (slf.get().target, scalar(value)?);
        let (condition, sign, method) = match operator {
            CompareOp::Eq => (target.eq(scalar), "=", "__eq__"),
            CompareOp::Ne => (target.ne(scalar), "!=", "__ne__"),
            CompareOp::Lt => (target.lt(scalar), "<", "__lt__"),
            CompareOp::Le => (target.le(scalar), "<=", "__le__"),
            CompareOp::Gt => (target.gt(scalar), ">", "__gt__"),
            CompareOp::Ge => (target.ge(scalar), ">=", "__ge__"),
        };
        Ok(slf.get().filter(
            condition,
            &format!("{sign} {value:?}"),
            Recipe::new(slf, method, Some(value)),
        ))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        // A string tells pickle to look up that name in the class's module.
        if self.path.is_empty() {
            return Ok(PyString::new(py, "key").into_any());
        }
        let call = (py.import("kithdb")?.getattr("field")?, PyTuple::new(py, &self.path)?);
        Ok(call.into_pyobject(py)?.into_any())
    }

    // Python reads `a > 1 & b > 2` as `a > (1 & b) > 2`.
    fn __rand__(&self, _other: Argument<'_, '_>) -> PyResult<Filter> {
        Err(not_compared())
    }

    fn __ror__(&self, _other: Argument<'_, '_>) -> PyResult<Filter> {
        Err(not_compared())
    }

    fn __bool__(&self) -> PyResult<bool> {
        Err(not_compared())
    }

    /// Makes a NumPy number on the left of a comparison leave it to the field.
    #[classattr]
    fn __array_ufunc__(py: Python<'_>) -> Py<PyAny> {
        py.None()
    }

    fn __repr__(&self) -> String {
        format!("<kithdb.Field: {}>", self.name())
    }
}

fn not_compared() -> PyErr {
    ArgumentTypeError::new_err(
        "a field is no filter yet; compare it with a value, and put each comparison in parentheses",
    )
}

fn scalar(value: Argument<'_, '_>) -> PyResult<Scalar> {
    const SUBJECT: &str = "a value in a filter";
    if value.is_none() {
        return Err(ArgumentTypeError::new_err("nothing compares with None; use is_null()"));
    }
    if value.is_instance_of::<PyString>() {
        return argument::text(SUBJECT, value).map(Scalar::from);
    }
    if let Ok(flag) = value.extract::<bool>() {
        return Ok(flag.into());
    }
    let signed = value.extract::<i64>().map(Scalar::from);
    match signed.or_else(|_| value.extract::<u64>().map(Scalar::from)) {
        Err(error) if error.is_instance_of::<PyOverflowError>(value.py()) => {
            Err(ArgumentError::new_err("an int in a filter must fit in 64 bits; give a float"))
        }
        whole => (whole.or_else(|_| value.extract::<f64>().map(Scalar::from)))
            .map_err(|_| wrong_type(SUBJECT, "a str, a number or a bool", value)),
    }
}
