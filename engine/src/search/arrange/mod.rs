//! Answers that are more than the k nearest: pages, groups and diversity.
//!
//! Each is made of plain searches. The first is shared by a batch, and a query may need more of its own.
//! They are all held to a higher recall than was asked, since a miss costs more here.

mod diversity;
mod groups;
mod page;

pub use self::page::Cursor;
use super::request::{Arrangement, Distances};
use super::{Hit, Question, Search, nearest};
use crate::filter::path::Path;
use crate::state::State;
use crate::{Error, Result, census};

/// One query, for the searches that it needs beyond the first.
struct FollowUp<'a>(&'a dyn Fn(&Search) -> Result<Vec<Hit>>);

impl FollowUp<'_> {
    fn ask(&self, mut search: Search) -> Result<Vec<Hit>> {
        search.progress.take().iter().try_for_each(|progress| progress.advance(0))?;
        (self.0)(&search)
    }
}

pub(super) fn many<Q: Question>(
    state: &State,
    questions: &[Q],
    search: &Search,
    threads: usize,
) -> Result<Vec<Vec<Hit>>> {
    if search.arrangement.after.as_ref().is_some_and(|cursor| cursor.candidates.is_some()) {
        let problem = "that cursor is of a search with words; pass the one of the page before";
        return Err(Error::InvalidArgument(problem.to_owned()));
    }
    let answers = nearest(state, questions, &first_round(search)?, threads)?;
    let path = group_path(state, search)?;
    let arrange = |(question, hits): (&Q, Vec<Hit>)| {
        let ask = |search: &Search| {
            Ok(nearest(state, std::slice::from_ref(question), search, 1)?.remove(0))
        };
        arrange(state, &FollowUp(&ask), search, path.as_ref(), hits)
    };
    questions.iter().zip(answers).map(arrange).collect()
}

/// Answers `search` from any ranking. `top` gives its first `k` that match a filter, with no metadata.
pub(super) fn ranked(
    state: &State,
    search: &Search,
    top: &dyn Fn(&Search) -> Result<Vec<Hit>>,
) -> Result<Vec<Hit>> {
    let ask = |search: &Search| with_metadata(state, search, top(search)?);
    let hits = ask(&first_round(search)?)?;
    arrange(state, &FollowUp(&ask), search, group_path(state, search)?.as_ref(), hits)
}

fn group_path(state: &State, search: &Search) -> Result<Option<Path>> {
    search.arrangement.group_by.as_ref().map(|field| census::path_named(state, field)).transpose()
}

/// `hits` are those of the first round.
fn arrange(
    state: &State,
    follow_up: &FollowUp<'_>,
    search: &Search,
    group_path: Option<&Path>,
    hits: Vec<Hit>,
) -> Result<Vec<Hit>> {
    let Arrangement { after, diversity, .. } = &search.arrangement;
    match (group_path, diversity, after) {
        (Some(path), ..) => groups::answer(follow_up, search, path, hits),
        (_, Some(weight), _) => {
            with_metadata(state, search, diversity::choose(state, hits, search.k, *weight)?)
        }
        (.., Some(cursor)) => {
            with_metadata(state, search, page::answer(follow_up, search, cursor, hits)?)
        }
        _ => Ok(hits),
    }
}

/// The plain search with which `search` begins, if it is valid.
pub(super) fn first_round(search: &Search) -> Result<Search> {
    let Arrangement { after, group_by, per_group, diversity, candidates } = &search.arrangement;
    let problem = match (group_by, diversity) {
        (None, _) if per_group.is_some() => "per_group needs group_by, the field to group by",
        _ if *per_group == Some(0) => "per_group must be at least 1",
        (_, None) if candidates.is_some() => "candidates needs diversity",
        _ if candidates.is_some_and(|count| count < search.k) => "candidates must be at least k",
        (_, Some(weight)) if !(0.0..=1.0).contains(weight) => "diversity must be from 0 to 1",
        (Some(_), Some(_)) => "diversity does not go with group_by; choose one",
        (_, Some(_)) if after.is_some() => {
            "a search with diversity has no pages; ask for more hits instead"
        }
        _ if (after.is_some() || diversity.is_some())
            && search.distances != Distances::Measured =>
        {
            "pages and diversity need true distances; leave rescore on"
        }
        (Some(_), _) => return Ok(groups::first_round(search)),
        (_, Some(_)) => return Ok(diversity::first_round(search)),
        _ => {
            return Ok(after
                .as_ref()
                .map_or_else(|| search.clone(), |cursor| page::first_round(search, cursor)));
        }
    };
    Err(Error::InvalidArgument(problem.to_owned()))
}

/// What to tell someone who groups by a field that no record has.
pub(super) fn advice(state: &State, search: &Search) -> Result<Option<String>> {
    let Some(name) = search.arrangement.group_by.as_ref().filter(|_| state.len() > 0) else {
        return Ok(None);
    };
    let field = census::path_named(state, name)?.field();
    (!census::has_field(state, field)?).then(|| census::unknown(state, field)).transpose()
}

/// Gives `hits` the metadata that `search` asks for. The many that were passed over were spared it.
fn with_metadata(state: &State, search: &Search, mut hits: Vec<Hit>) -> Result<Vec<Hit>> {
    for hit in hits.iter_mut().filter(|_| search.metadata) {
        let Some((part, row)) = state.find(&hit.key)? else { continue };
        hit.metadata = state.part(part).metadata(row)?.map(|it| search.shown(it));
    }
    Ok(hits)
}
