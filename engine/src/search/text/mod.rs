//! Searching by words, alone or together with a vector.
//!
//! Both give a ranking of the whole snapshot that does not depend on `k`. With the score negated for a
//! distance, pages and groups are made of it as they are of a search by vector.

mod explain;
mod fusion;
mod hit;
mod ranking;
mod request;

use kithdb_indexes::text::Snippet;

pub use self::explain::{Term, TextExplanation, TextStep};
use self::fusion::Fused;
pub use self::hit::{Contribution, ScoredHit};
use self::ranking::Ranking;
pub use self::request::{Fusion, TextQuery, TextStatistics};
use super::{Hit, Search, arrange};
use crate::filter::path::{Path, text_at};
use crate::state::State;
use crate::{Error, Filter, Result};

/// Answers a plain search for the vector of a hybrid search.
pub(crate) type Nearest<'a> = &'a dyn Fn(&Search) -> Result<Vec<Hit>>;

/// The hits by words, or with `nearest` by both.
pub(crate) fn hits(
    state: &State,
    query: &TextQuery,
    search: &Search,
    nearest: Option<Nearest<'_>>,
) -> Result<Vec<ScoredHit>> {
    Ranking::with(state, query, |ranking| answer(ranking, query, search, nearest))
}

pub(crate) fn statistics(state: &State, query: &TextQuery) -> Result<TextStatistics> {
    Ranking::with(state, query, |ranking| Ok(TextStatistics(ranking.statistics.clone())))
}

pub(crate) use self::explain::{ByVector, advice, explain};

fn answer(
    ranking: &Ranking<'_>,
    query: &TextQuery,
    search: &Search,
    nearest: Option<Nearest<'_>>,
) -> Result<Vec<ScoredHit>> {
    check(search, nearest.is_some())?;
    let fused = nearest.map(|it| Fused::new(ranking, query, search, it)).transpose()?;
    let ask = |search: &Search| match &fused {
        Some(fused) => fused.top(search),
        None => ranking.top(search.k, search.filter.as_ref()).map(|(hits, _)| hits),
    };
    let hits = arrange::ranked(ranking.state, &*anchored(search, &ask)?, &ask)?;
    let path = query.snippet.map(|characters| (Path::of_text_index(ranking.spec), characters));
    let scored = hits.into_iter().map(|hit| {
        let snippet = path.as_ref().map(|(path, most)| snippet(ranking, &hit, path, *most));
        let mut hit = ScoredHit { snippet: snippet.transpose()?.flatten(), ..ScoredHit::of(hit) };
        fused.iter().for_each(|fused| fused.account_for(&mut hit));
        Ok(hit)
    });
    scored.collect()
}

fn check(search: &Search, is_hybrid: bool) -> Result<()> {
    let problem = if search.arrangement.diversity.is_some() {
        "a search with words has no diversity; use group_by, or search by the vector alone"
    } else if search.radius != f64::INFINITY && !is_hybrid {
        "a search by words alone has no radius; leave it out"
    } else if search.arrangement.after.as_ref().is_some_and(|it| it.candidates.is_none()) {
        "that cursor is of a search by vector; pass the one of the page before"
    } else {
        return Ok(());
    };
    Err(Error::InvalidArgument(problem.to_owned()))
}

/// `search`, with its cursor at the score that the last hit of the page before has now. Every commit
/// shifts all scores a little, and that hit would otherwise often come again.
fn anchored<'a>(search: &'a Search, ask: Nearest<'_>) -> Result<std::borrow::Cow<'a, Search>> {
    /// A larger change is that of the record itself, and says nothing of the others.
    const MOST_SHIFT: f64 = 0.25;
    let mut search = std::borrow::Cow::Borrowed(search);
    if let Some(mut cursor) = search.arrangement.after.clone() {
        let now = ask(&search.resized(1, 1.0).among(Filter::keys([cursor.key.clone()])))?;
        let shift = |hit: &&Hit| (hit.distance - cursor.distance).abs();
        if let Some(hit) = now.first().filter(|it| shift(it) <= MOST_SHIFT * cursor.distance.abs())
        {
            cursor.distance = hit.distance;
            search.to_mut().arrangement.after = Some(cursor);
        }
    }
    Ok(search)
}

fn snippet(
    ranking: &Ranking<'_>,
    hit: &Hit,
    path: &Path,
    characters: usize,
) -> Result<Option<Snippet>> {
    let Some((part, row)) = ranking.state.find(&hit.key)? else { return Ok(None) };
    let metadata = ranking.state.part(part).metadata(row)?;
    let text = text_at(metadata.as_ref().map(|it| it.as_json()), path);
    Ok((!text.is_empty()).then(|| Snippet::of(&text, ranking.query, &ranking.bm25, characters)))
}
