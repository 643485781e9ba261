//! An account of one search by words.

use kithdb_indexes::text::Presence;

use super::ranking::Ranking;
use super::{Nearest, ScoredHit, TextQuery, answer, fusion};
use crate::filter::path::Path;
use crate::search::{self, Explanation, Search, arrange};
use crate::state::State;
use crate::{Result, Step, census};

/// The hits of a search by words or a hybrid search, with what was done to find them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TextExplanation {
    /// The same hits as the search gives.
    pub hits: Vec<ScoredHit>,
    /// How the query was read.
    pub terms: Vec<Term>,
    /// One for each segment and tail, in the order searched.
    pub steps: Vec<TextStep>,
    /// In a hybrid search, the steps of the search for the vector's candidates.
    pub vector_steps: Vec<Step>,
    /// Why the search may find less than was meant, and what to do about it.
    pub advice: Vec<String>,
}

/// A word, a phrase or a prefix of a query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Term {
    /// As the index has it: folded and stemmed.
    pub text: String,
    /// What the query says of it.
    pub presence: Presence,
    /// The records that have it, whatever the filter.
    pub records: usize,
    /// The most that it can add to a score.
    pub weight: f64,
}

/// The search of the words of one segment or tail.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TextStep {
    /// The segment's position in [`Info::segments`](crate::Info::segments), or `None` for a tail.
    pub segment: Option<usize>,
    /// Its live records.
    pub records: usize,
    /// How many of them match the filter.
    pub eligible: usize,
    /// The rows that were given at least a part of their score. No other could have been a hit.
    pub scored: usize,
}

/// The side of a hybrid search that goes by the vector.
pub(crate) struct ByVector<'a> {
    pub nearest: Nearest<'a>,
    pub explain: &'a dyn Fn(&Search) -> Result<Explanation>,
}

pub(crate) fn explain(
    state: &State,
    by_vector: Option<ByVector<'_>>,
    query: &TextQuery,
    search: &Search,
) -> Result<TextExplanation> {
    Ranking::with(state, query, |ranking| {
        let (hits, first, vector_steps) = match by_vector {
            None => {
                (answer(ranking, query, search, None)?, arrange::first_round(search)?, Vec::new())
            }
            Some(ByVector { nearest, explain }) => {
                let hits = answer(ranking, query, search, Some(nearest))?;
                let side = fusion::vector_side(ranking, query, search);
                let steps = explain(&side)?.steps;
                (hits, side, steps)
            }
        };
        let terms = ranking.query.clauses.iter().zip(&ranking.bm25.weights).enumerate();
        let terms = terms.map(|(at, (clause, &weight))| {
            Ok(Term {
                text: clause.text(),
                presence: clause.presence,
                records: ranking.holders(at)?,
                weight,
            })
        });
        let mut advice = advice(ranking.state, query, search)?;
        advice.extend(on_query(ranking).map(str::to_owned));
        let (terms, steps) =
            (terms.collect::<Result<_>>()?, ranking.top(first.k, search.filter.as_ref())?.1);
        Ok(TextExplanation { hits, terms, steps, vector_steps, advice })
    })
}

/// What the program that searches may have got wrong. Nothing that a person types is such a mistake.
pub(crate) fn advice(state: &State, query: &TextQuery, search: &Search) -> Result<Vec<String>> {
    let (mut advice, (_, spec)) =
        (search::advice(state, search)?, state.text_index(query.field.as_deref())?);
    let field = Path::of_text_index(spec).field();
    if state.len() > 0 && !census::has_field(state, field)? {
        advice.push(census::unknown(state, field)?);
    }
    Ok(advice)
}

fn on_query(ranking: &Ranking<'_>) -> impl Iterator<Item = &'static str> {
    let is_empty = ranking.query.clauses.iter().all(|clause| clause.presence == Presence::Excluded);
    let sentences = [
        (is_empty, "the query has no word that a record could match; add one that is not excluded"),
        (
            ranking.has_other_unicode(),
            "a segment's words were read by another version of Unicode, so new characters may not be found; compact the store",
        ),
    ];
    sentences.into_iter().filter_map(|(applies, sentence)| applies.then_some(sentence))
}
