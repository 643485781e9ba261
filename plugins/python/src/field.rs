//! `kithdb.field` and `kithdb.key`: the typed builder of filters.

use kithdb::Scalar;
use pyo3::prelude::*;
use pyo3::pyclass::CompareOp;
use pyo3::types::{PyString, PyTuple};

use crate::argument::{self, Argument};
use crate::error::ArgumentTypeError;
use crate::filter::{Filter, Recipe, items};
use crate::operand::Operand;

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

    fn filter(
        slf: &Bound<'_, Self>,
        condition: kithdb::Filter,
        comparison: &str,
        method: &'static str,
        arguments: &[Argument<'_, '_>],
    ) -> Filter {
        Filter::described(
            condition,
            format!("{} {comparison}", slf.get().name()),
            Recipe::call(slf, method, arguments),
        )
    }

    fn with_values(
        slf: &Bound<'_, Self>,
        [word, method]: [&'static str; 2],
        values: Argument<'_, '_>,
        test: fn(kithdb::Field, Vec<Scalar>) -> kithdb::Filter,
    ) -> PyResult<Filter> {
        let (values, mut scalars) = (items(values)?, Vec::new());
        for value in &values {
            scalars.extend(Operand::new(&value)?.forms());
        }
        Ok(Self::filter(
            slf,
            test(slf.get().target, scalars),
            &format!("{word} ({} values)", values.len()),
            method,
            &[&values],
        ))
    }

    fn with_text(
        slf: &Bound<'_, Self>,
        method: &'static str,
        text: Argument<'_, '_>,
        test: fn(kithdb::Field, &str) -> kithdb::Filter,
    ) -> PyResult<Filter> {
        let condition =
            test(slf.get().target, argument::text(&format!("the argument of {method}"), text)?);
        Ok(Self::filter(
            slf,
            condition,
            &format!("{} {text:?}", method.replace('_', " ").to_uppercase()),
            method,
            &[text],
        ))
    }
}

#[pymethods]
impl Field {
    /// The field equals one of `values`.
    fn is_in(slf: &Bound<'_, Self>, values: Argument<'_, '_>) -> PyResult<Filter> {
        Self::with_values(slf, ["IN", "is_in"], values, kithdb::Field::is_in)
    }

    /// The field is at least `low` and at most `high`.
    fn between(
        slf: &Bound<'_, Self>,
        low: Argument<'_, '_>,
        high: Argument<'_, '_>,
    ) -> PyResult<Filter> {
        let condition = slf.get().target.between(Operand::new(low)?.low, Operand::new(high)?.high);
        Ok(Self::filter(
            slf,
            condition,
            &format!("BETWEEN {low:?} AND {high:?}"),
            "between",
            &[low, high],
        ))
    }

    /// The field is an array with `value` among its elements.
    fn contains(slf: &Bound<'_, Self>, value: Argument<'_, '_>) -> PyResult<Filter> {
        let condition = slf.get().target.contains_any(Operand::new(value)?.forms());
        Ok(Self::filter(slf, condition, &format!("CONTAINS {value:?}"), "contains", &[value]))
    }

    /// The field is an array with one of `values` among its elements.
    fn contains_any(slf: &Bound<'_, Self>, values: Argument<'_, '_>) -> PyResult<Filter> {
        Self::with_values(
            slf,
            ["CONTAINS ANY", "contains_any"],
            values,
            kithdb::Field::contains_any,
        )
    }

    /// The field is a string that fits `pattern`, in which `%` is any text and `_` any one character.
    fn like(slf: &Bound<'_, Self>, pattern: Argument<'_, '_>) -> PyResult<Filter> {
        Self::with_text(slf, "like", pattern, kithdb::Field::like)
    }

    /// `like`, in any letter case.
    fn ilike(slf: &Bound<'_, Self>, pattern: Argument<'_, '_>) -> PyResult<Filter> {
        Self::with_text(slf, "ilike", pattern, kithdb::Field::ilike)
    }

    /// `search_text` would find the record for `query`. The field needs a text index.
    fn matches(slf: &Bound<'_, Self>, query: Argument<'_, '_>) -> PyResult<Filter> {
        Self::with_text(slf, "matches", query, kithdb::Field::matches)
    }

    /// `matches`, for text in which quotation marks, signs and stars are mere punctuation.
    fn matches_plain(slf: &Bound<'_, Self>, text: Argument<'_, '_>) -> PyResult<Filter> {
        Self::with_text(slf, "matches_plain", text, kithdb::Field::matches_plain)
    }

    /// The field is a string with `text` in it. No character of `text` is special.
    fn contains_text(slf: &Bound<'_, Self>, text: Argument<'_, '_>) -> PyResult<Filter> {
        Self::with_text(slf, "contains_text", text, kithdb::Field::contains_text)
    }

    /// The field is a string that begins with `text`. No character of `text` is special.
    fn starts_with(slf: &Bound<'_, Self>, text: Argument<'_, '_>) -> PyResult<Filter> {
        Self::with_text(slf, "starts_with", text, kithdb::Field::starts_with)
    }

    /// The field is missing or null.
    fn is_null(slf: &Bound<'_, Self>) -> Filter {
        Self::filter(slf, slf.get().target.is_null(), "IS NULL", "is_null", &[])
    }

    fn __richcmp__(
        slf: &Bound<'_, Self>,
        value: Argument<'_, '_>,
        operator: CompareOp,
    ) -> PyResult<Filter> {
        let (target, operand) = (slf.get().target, Operand::new(value)?);
        let (condition, sign, method) = match operator {
            CompareOp::Eq => (target.is_in(operand.forms()), "=", "__eq__"),
            CompareOp::Ne => (!target.is_in(operand.forms()), "!=", "__ne__"),
            CompareOp::Lt => (target.lt(operand.low), "<", "__lt__"),
            CompareOp::Le => (target.le(operand.high), "<=", "__le__"),
            CompareOp::Gt => (target.gt(operand.high), ">", "__gt__"),
            CompareOp::Ge => (target.ge(operand.low), ">=", "__ge__"),
        };
        Ok(Self::filter(slf, condition, &format!("{sign} {value:?}"), method, &[value]))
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
