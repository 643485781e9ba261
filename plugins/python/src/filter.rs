//! `kithdb.Filter`: a condition that is parsed or built once, for any number of calls.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use crate::argument::{self, Argument};
use crate::detach::briefly;
use crate::error::{ArgumentTypeError, wrong_type};
use crate::key;

const DESCRIPTION_CHARS: usize = 200;

/// A condition on a record's metadata and key.
///
/// `Filter(text)` parses one. `kithdb.field` and `kithdb.key` build one, which keeps a user's values
/// out of the syntax. Combine filters with `&`, `|` and `~`.
#[pyclass(frozen, module = "kithdb")]
pub struct Filter {
    condition: kithdb::Filter,
    /// For `repr`, and cut short if it is long.
    description: String,
}

impl Filter {
    pub fn described(condition: kithdb::Filter, mut description: String) -> Self {
        if let Some((end, _)) = description.char_indices().nth(DESCRIPTION_CHARS) {
            description.replace_range(end.., "...");
        }
        Self { condition, description }
    }

    fn gather(
        word: &str,
        filters: Argument<'_, '_>,
        gather: fn(Vec<kithdb::Filter>) -> kithdb::Filter,
    ) -> PyResult<Self> {
        let conditions: Vec<_> =
            items(filters)?.iter().map(|filter| condition(&filter)).collect::<PyResult<_>>()?;
        let description = format!("{word} OF ({} filters)", conditions.len());
        Ok(Self::described(gather(conditions), description))
    }

    fn join(
        &self,
        word: &str,
        other: Argument<'_, '_>,
        join: fn(kithdb::Filter, kithdb::Filter) -> kithdb::Filter,
    ) -> PyResult<Self> {
        let other = other.cast::<Self>().map_err(|_| {
            wrong_type("each side of & and |", "a Filter (put comparisons in parentheses)", other)
        })?;
        let Self { condition, description } = other.get();
        Ok(Self::described(
            join(self.condition.clone(), condition.clone()),
            format!("({}) {word} ({description})", self.description),
        ))
    }
}

#[pymethods]
impl Filter {
    #[new]
    fn new(text: Argument<'_, '_>) -> PyResult<Self> {
        let (py, text) = (text.py(), argument::text("a filter's text", text)?);
        Ok(Self::described(briefly(py, || text.parse())?, text.to_owned()))
    }

    /// Matches the records that have one of these keys.
    #[staticmethod]
    fn keys(keys: Argument<'_, '_>) -> PyResult<Self> {
        let (py, keys) = (keys.py(), key::many(&items(keys)?)?);
        let description = format!("$key IN ({} keys)", keys.len());
        Ok(Self::described(briefly(py, || Ok(kithdb::Filter::keys(keys)))?, description))
    }

    /// Matches where every one of `filters` does, and everywhere if there is none.
    #[staticmethod]
    fn all(filters: Argument<'_, '_>) -> PyResult<Self> {
        Self::gather("ALL", filters, kithdb::Filter::all)
    }

    /// Matches where at least one of `filters` does.
    #[staticmethod]
    fn any(filters: Argument<'_, '_>) -> PyResult<Self> {
        Self::gather("ANY", filters, kithdb::Filter::any)
    }

    fn __and__(&self, other: Argument<'_, '_>) -> PyResult<Self> {
        self.join("AND", other, kithdb::Filter::and)
    }

    fn __or__(&self, other: Argument<'_, '_>) -> PyResult<Self> {
        self.join("OR", other, kithdb::Filter::or)
    }

    fn __invert__(&self) -> Self {
        Self::described(!self.condition.clone(), format!("NOT ({})", self.description))
    }

    // Otherwise `a and b` and `1 < field < 9` would silently drop half of the condition.
    fn __bool__(&self) -> PyResult<bool> {
        Err(ArgumentTypeError::new_err(
            "a filter is neither true nor false; use &, | and ~ instead of `and`, `or`, `not` \
             and chained comparisons",
        ))
    }

    fn __repr__(&self) -> String {
        format!("<kithdb.Filter: {}>", self.description)
    }
}

/// A `filter` argument: text or a `Filter`.
pub fn condition(value: Argument<'_, '_>) -> PyResult<kithdb::Filter> {
    match value.cast::<Filter>() {
        Ok(filter) => Ok(filter.get().condition.clone()),
        Err(_) if value.is_instance_of::<PyString>() => Ok(Filter::new(value)?.condition),
        Err(_) => Err(wrong_type("filter", "a str or a kithdb.Filter", value)),
    }
}

/// The items of any collection, or a single value as a list of one.
pub fn items<'py>(values: Argument<'_, 'py>) -> PyResult<Bound<'py, PyList>> {
    let py = values.py();
    let convert = py.import(intern!(py, "kithdb._convert"))?;
    Ok(convert.call_method1(intern!(py, "items"), (values,))?.cast_into()?)
}
