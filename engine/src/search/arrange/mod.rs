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
use crate::{Error, Result, filter};

/// One query, for the searches that it needs beyond the first.
struct Asker<'a, Q> {
    state: &'a State,
    question: &'a Q,
}

impl<Q: Question> Asker<'_, Q> {
    fn ask(&self, mut search: Search) -> Result<Vec<Hit>> {
        search.progress.take().iter().try_for_each(|progress| progress.advance(0))?;
        Ok(nearest(self.state, std::slice::from_ref(self.question), &search, 1)?.remove(0))
    }
}

pub(super) fn many<Q: Question>(
    state: &State,
    questions: &[Q],
    search: &Search,
    threads: usize,
) -> Result<Vec<Vec<Hit>>> {
    let first = first_round(search)?;
    let answers = nearest(state, questions, &first, threads)?;
    let Arrangement { after, group_by, diversity, .. } = &search.arrangement;
    let path = group_by.as_ref().map(|field| Path::in_state(field, state)).transpose()?;
    let arrange = |(question, hits): (&Q, Vec<Hit>)| {
        let asker = Asker { state, question };
        match (&path, diversity, after) {
            (Some(path), ..) => groups::answer(&asker, search, path, hits),
            (_, Some(weight), _) => {
                with_metadata(state, search, diversity::choose(state, hits, search.k, *weight)?)
            }
            (.., Some(cursor)) => {
                with_metadata(state, search, page::answer(&asker, search, cursor, hits)?)
            }
            _ => Ok(hits),
        }
    };
    questions.iter().zip(answers).map(arrange).collect()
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
    let field = Path::in_state(name, state)?.field();
    (!filter::has_field(state, field)?).then(|| filter::unknown(state, field)).transpose()
}

/// Gives `hits` the metadata that `search` asks for. The many that were passed over were spared it.
fn with_metadata(state: &State, search: &Search, mut hits: Vec<Hit>) -> Result<Vec<Hit>> {
    for hit in hits.iter_mut().filter(|_| search.metadata) {
        let Some((part, row)) = state.find(&hit.key)? else { continue };
        hit.metadata = state.part(part).metadata(row)?.map(|it| search.shown(it));
    }
    Ok(hits)
}
