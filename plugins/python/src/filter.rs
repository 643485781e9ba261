//! `kithdb.Filter`: a condition that is parsed or built once, for any number of calls.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString, PyTuple, PyType};
use rpds::VectorSync;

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
    recipe: Recipe,
}

/// How a filter was made. Pickling sends that, and the receiver makes it again.
pub enum Recipe {
    Call {
        receiver: Py<PyAny>,
        method: &'static str,
        arguments: Vec<Py<PyAny>>,
    },
    /// `Filter.all` or `Filter.any` of these, so that a long chain of `&` or `|` is not nested.
    Chain(&'static str, VectorSync<Py<Filter>>),
}

impl Recipe {
    pub fn call(
        receiver: Argument<'_, '_>,
        method: &'static str,
        arguments: &[Argument<'_, '_>],
    ) -> Self {
        let arguments = arguments.iter().map(|&it| it.clone().unbind()).collect();
        Self::Call { receiver: receiver.clone().unbind(), method, arguments }
    }

    fn of_class(method: &'static str, argument: Argument<'_, '_>) -> Self {
        Self::call(&PyType::new::<Filter>(argument.py()), method, &[argument])
    }

    fn chain(method: &'static str, sides: [&Bound<'_, Filter>; 2]) -> Self {
        let [mut more, mut fewer] = sides.map(|side| match &side.get().recipe {
            Self::Chain(own, links) if *own == method => links.clone(),
            _ => VectorSync::new_sync().push_back(side.clone().unbind()),
        });
        if more.len() < fewer.len() {
            std::mem::swap(&mut more, &mut fewer);
        }
        more.extend(fewer.iter().map(|link| link.clone_ref(sides[0].py())));
        Self::Chain(method, more)
    }
}

impl Filter {
    pub fn described(condition: kithdb::Filter, mut description: String, recipe: Recipe) -> Self {
        if let Some((end, _)) = description.char_indices().nth(DESCRIPTION_CHARS) {
            description.replace_range(end.., "...");
        }
        Self { condition, description, recipe }
    }

    fn gather(
        method: &'static str,
        filters: Argument<'_, '_>,
        gather: fn(Vec<kithdb::Filter>) -> kithdb::Filter,
    ) -> PyResult<Self> {
        let filters = items(filters)?;
        let conditions: Vec<_> =
            filters.iter().map(|filter| condition(&filter)).collect::<PyResult<_>>()?;
        let description = format!("{} OF ({} filters)", method.to_uppercase(), conditions.len());
        Ok(Self::described(gather(conditions), description, Recipe::of_class(method, &filters)))
    }

    fn join(
        left: &Bound<'_, Self>,
        [word, method]: [&'static str; 2],
        right: Argument<'_, '_>,
        join: fn(kithdb::Filter, kithdb::Filter) -> kithdb::Filter,
    ) -> PyResult<Self> {
        let other = right.cast::<Self>().map_err(|_| {
            wrong_type("each side of & and |", "a Filter (put comparisons in parentheses)", right)
        })?;
        let (recipe, own, other) = (Recipe::chain(method, [left, other]), left.get(), other.get());
        Ok(Self::described(
            join(own.condition.clone(), other.condition.clone()),
            format!("({}) {word} ({})", own.description, other.description),
            recipe,
        ))
    }
}

#[pymethods]
impl Filter {
    #[new]
    fn new(text: Argument<'_, '_>) -> PyResult<Self> {
        let (py, recipe) = (text.py(), Recipe::of_class("__call__", text));
        let text = argument::text("a filter's text", text)?;
        Ok(Self::described(briefly(py, || text.parse())?, text.to_owned(), recipe))
    }

    /// Matches the records that have one of these keys.
    #[staticmethod]
    fn keys(keys: Argument<'_, '_>) -> PyResult<Self> {
        let (py, keys) = (keys.py(), items(keys)?);
        let (recipe, keys) = (Recipe::of_class("keys", &keys), key::many(&keys)?);
        let description = format!("$key IN ({} keys)", keys.len());
        Ok(Self::described(briefly(py, || Ok(kithdb::Filter::keys(keys)))?, description, recipe))
    }

    /// Matches where every one of `filters` does, and everywhere if there is none.
    #[staticmethod]
    fn all(filters: Argument<'_, '_>) -> PyResult<Self> {
        Self::gather("all", filters, kithdb::Filter::all)
    }

    /// Matches where at least one of `filters` does.
    #[staticmethod]
    fn any(filters: Argument<'_, '_>) -> PyResult<Self> {
        Self::gather("any", filters, kithdb::Filter::any)
    }

    fn __and__(slf: &Bound<'_, Self>, other: Argument<'_, '_>) -> PyResult<Self> {
        Self::join(slf, ["AND", "all"], other, kithdb::Filter::and)
    }

    fn __or__(slf: &Bound<'_, Self>, other: Argument<'_, '_>) -> PyResult<Self> {
        Self::join(slf, ["OR", "any"], other, kithdb::Filter::or)
    }

    fn __invert__(slf: &Bound<'_, Self>) -> Self {
        let (Self { condition, description, .. }, recipe) =
            (slf.get(), Recipe::call(slf, "__invert__", &[]));
        Self::described(!condition.clone(), format!("NOT ({description})"), recipe)
    }

    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Bound<'py, PyAny>, (Bound<'py, PyAny>,))> {
        let (receiver, method, arguments) = match &self.recipe {
            Recipe::Call { receiver, method, arguments } => (
                receiver.bind(py).clone(),
                method,
                arguments.iter().map(|it| it.bind(py).clone()).collect(),
            ),
            Recipe::Chain(method, links) => (
                PyType::new::<Self>(py).into_any(),
                method,
                vec![PyList::new(py, links.iter())?.into_any()],
            ),
        };
        let words = [vec![PyString::new(py, method).into_any()], arguments].concat();
        let call = py.import("operator")?.call_method1("methodcaller", PyTuple::new(py, words)?)?;
        Ok((call, (receiver,)))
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
