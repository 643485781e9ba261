//! Searches by words and hybrid ones, as the fields of the classes in `kithdb._scored`.

use kithdb::{Contribution, KeyType, ScoredHit, Snapshot, Snippet, TextQuery, TextStatistics};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::argument::{Argument, choice, count, flag, number, text};
use crate::detach::briefly;
use crate::error::wrong_type;
use crate::fields::{Fields, fields};
use crate::search::{Request, ask_one};
use crate::{advice, key, scrutiny};

const SNIPPET_CHARACTERS: usize = 160;

/// The words of a search, and how to read and score them.
#[pyclass(frozen, module = "kithdb._kithdb")]
pub struct Words {
    query: TextQuery,
    with_snippets: bool,
}

#[pymethods]
impl Words {
    #[new]
    #[pyo3(signature = (query, field=None, plain=None, snippet=None, k1=None, b=None, fusion=None,
        text_weight=None, candidates=None, statistics=None))]
    #[expect(clippy::too_many_arguments, reason = "they are keyword arguments in Python")]
    fn new(
        query: Argument<'_, '_>,
        field: Option<Argument<'_, '_>>,
        plain: Option<Argument<'_, '_>>,
        snippet: Option<Argument<'_, '_>>,
        k1: Option<Argument<'_, '_>>,
        b: Option<Argument<'_, '_>>,
        fusion: Option<Argument<'_, '_>>,
        text_weight: Option<Argument<'_, '_>>,
        candidates: Option<Argument<'_, '_>>,
        statistics: Option<Vec<u64>>,
    ) -> PyResult<Self> {
        // Half of a surrogate pair is no mistake here: a search box may well cut an emoji in two.
        let typed =
            query.cast::<PyString>().map_err(|_| wrong_type("the words", "a str", query))?;
        let is_plain = plain.map_or(Ok(false), |value| flag("plain", value))?;
        let query =
            if is_plain { TextQuery::plain } else { TextQuery::new }(typed.to_string_lossy());
        let characters = match snippet.map(|value| (value, value.extract::<bool>())) {
            None | Some((_, Ok(false))) => None,
            Some((_, Ok(true))) => Some(SNIPPET_CHARACTERS),
            Some((value, Err(_))) => Some(count("snippet", value)?),
        };
        let query = characters.into_iter().fold(query, TextQuery::with_snippet);
        let query = apply(query, field.map(|it| text("field", it)), TextQuery::field)?;
        let query = apply(query, k1.map(|it| number("k1", it)), TextQuery::k1)?;
        let query = apply(query, b.map(|it| number("b", it)), TextQuery::b)?;
        let query = apply(query, fusion.map(|it| choice("fusion", it)), TextQuery::fusion)?;
        let query =
            apply(query, text_weight.map(|it| number("text_weight", it)), TextQuery::text_weight)?;
        let query =
            apply(query, candidates.map(|it| count("candidates", it)), TextQuery::candidates)?;
        let query = statistics
            .iter()
            .map(|it| TextStatistics::from_counts(it))
            .fold(query, TextQuery::statistics);
        Ok(Self { query, with_snippets: characters.is_some() })
    }
}

fn apply<T>(
    query: TextQuery,
    value: Option<PyResult<T>>,
    set: impl FnMut(TextQuery, T) -> TextQuery,
) -> PyResult<TextQuery> {
    Ok(value.transpose()?.into_iter().fold(query, set))
}

/// One search by words, or with a `vector` by both.
pub struct Question<'a, 'py> {
    pub py: Python<'py>,
    pub snapshot: Snapshot,
    pub vector: Option<Argument<'a, 'py>>,
    pub words: &'a Words,
    pub request: &'a Request,
}

impl Words {
    pub fn statistics(&self, py: Python<'_>, snapshot: &Snapshot) -> PyResult<Vec<u64>> {
        Ok(briefly(py, || snapshot.text_statistics(self.query.clone()))?.to_counts())
    }
}

impl<'py> Question<'_, 'py> {
    pub fn answer(&self) -> Fields<'py> {
        let (py, snapshot, query, search) =
            (self.py, &self.snapshot, &self.words.query, &self.request.search);
        let hits = match self.vector {
            Some(vector) => {
                ask_one(snapshot, vector, |it| snapshot.search_hybrid(it, query.clone(), search))
            }
            None => briefly(py, || snapshot.search_text(query.clone(), search)),
        }?;
        if hits.iter().all(|hit| hit.group.as_deref() == Some("null")) {
            advice::warn(py, briefly(py, || snapshot.advice_on_text(query, search))?)?;
        }
        self.hit_fields(&hits)
    }

    pub fn explain(&self) -> Fields<'py> {
        let (py, snapshot, query, search) =
            (self.py, &self.snapshot, self.words.query.clone(), &self.request.search);
        let explanation = match self.vector {
            Some(vector) => {
                ask_one(snapshot, vector, |it| snapshot.explain_hybrid(it, query, search))
            }
            None => briefly(py, || snapshot.explain_text(query, search)),
        }?;
        let terms = explanation
            .terms
            .iter()
            .map(|it| (&it.text, it.presence.name(), it.records, it.weight));
        let steps =
            explanation.steps.iter().map(|it| (it.segment, it.records, it.eligible, it.scored));
        let vector_steps =
            explanation.vector_steps.iter().map(|step| scrutiny::step_fields(py, step));
        fields!(py, {
            hits: self.hit_fields(&explanation.hits)?,
            terms: Vec::from_iter(terms),
            steps: Vec::from_iter(steps),
            vector_steps: vector_steps.collect::<PyResult<Vec<_>>>()?,
            advice: &explanation.advice,
        })
    }

    fn hit_fields(&self, hits: &[ScoredHit]) -> Fields<'py> {
        fn column<'a, T>(
            hits: &'a [ScoredHit],
            is_wanted: bool,
            cell: impl Fn(&'a ScoredHit) -> T,
        ) -> Option<Vec<T>> {
            is_wanted.then(|| hits.iter().map(cell).collect())
        }
        let (py, request, keys) = (self.py, self.request, hits.iter().map(|hit| &hit.key));
        let keys = match self.snapshot.schema().keys {
            KeyType::Int => PyArray1::from_iter(py, keys.filter_map(|key| key.as_int())).into_any(),
            KeyType::Str => PyArray1::from_vec(
                py,
                keys.map(|it| key::to_python(py, it)).collect::<PyResult<_>>()?,
            )
            .into_any(),
        };
        let side = |Contribution { rank, value, share, .. }| (rank, value, share);
        let snippet = |it: &Snippet| {
            let matches = it.matches_in_characters().into_iter().map(|span| (span.start, span.end));
            (it.text.clone(), it.start_in_characters, Vec::from_iter(matches))
        };
        fields!(py, {
            keys: keys,
            scores: PyArray1::from_iter(py, hits.iter().map(|hit| hit.score)),
            metadata: column(hits, request.with_metadata, |hit| hit.metadata.as_ref().map_or("null", |it| it.as_json())),
            groups: column(hits, request.with_groups, |hit| hit.group.as_deref()),
            snippets: column(hits, self.words.with_snippets, |hit| hit.snippet.as_ref().map(snippet)),
            sides: column(hits, self.vector.is_some(), |hit| (hit.text.map(side), hit.vector.map(side), hit.boost)),
            cursor: request.search.cursor_after(hits).map(|cursor| cursor.to_string()),
        })
    }
}
