//! Groups. Each round searches among the groups that have not been met, so one large group cannot
//! crowd the others out. A group that is short of hits is then searched by itself.

use indexmap::IndexMap;

use super::FollowUp;
use crate::filter::path::Path;
use crate::search::{Hit, Search};
use crate::{Error, Field, Filter, Result, Scalar};

/// A group's nearest record may be the last of a round's hits, and missing it can lose the group.
const MISSES: f64 = 0.5;
const NO_VALUE: &str = "null";

/// The hits that have been met, nearest first, by the JSON of their group.
type Groups = IndexMap<String, Vec<Hit>>;

struct Grouper<'a> {
    follow_up: &'a FollowUp<'a>,
    search: &'a Search,
    path: &'a Path,
    field: Field,
}

pub(super) fn first_round(search: &Search) -> Search {
    let shown = search.arrangement.after.as_ref().map_or(0, |cursor| cursor.shown);
    round(search, search.k.saturating_add(shown).saturating_mul(2))
}

fn round(search: &Search, depth: usize) -> Search {
    let shown = search.arrangement.after.as_ref().map_or(0, |cursor| cursor.shown);
    let share_of_page = search.k as f64 / search.k.saturating_add(shown).max(1) as f64;
    search.resized(depth, MISSES * share_of_page).with_metadata()
}

/// `hits` are those of the first round.
pub(super) fn answer(
    follow_up: &FollowUp<'_>,
    search: &Search,
    path: &Path,
    hits: Vec<Hit>,
) -> Result<Vec<Hit>> {
    let grouper = Grouper { follow_up, search, path, field: path.field() };
    let mut groups = grouper.gather(hits)?;
    groups.sort_by(|a, b| a[0].order(&b[0]));
    let mut hits = groups.concat();
    for hit in &mut hits {
        hit.metadata = hit.metadata.take().filter(|_| search.metadata).map(|it| search.shown(it));
    }
    Ok(hits)
}

impl Grouper<'_> {
    fn gather(&self, mut hits: Vec<Hit>) -> Result<Vec<Vec<Hit>>> {
        let (mut met, mut page, mut depth) =
            (Groups::new(), Vec::new(), first_round(self.search).k);
        while page.len() < self.search.k {
            let (known, is_all) = (met.len(), hits.len() < depth);
            for hit in self.labelled(hits)? {
                met.entry(hit.group.as_deref().unwrap_or(NO_VALUE).to_owned())
                    .or_default()
                    .push(hit);
            }
            for (value, hits) in met.iter_mut().skip(known) {
                if page.len() < self.search.k {
                    page.extend(self.complete(value, std::mem::take(hits), is_all)?);
                }
            }
            if is_all || page.len() == self.search.k {
                break;
            }
            depth = depth.saturating_mul(2);
            hits = self.follow_up.ask(round(self.search, depth).among(self.outside(&met)))?;
        }
        Ok(page)
    }

    /// The hits of a group of which a round has met some, or `is_all`. Nothing if an earlier page had it.
    fn complete(&self, value: &str, mut hits: Vec<Hit>, is_all: bool) -> Result<Option<Vec<Hit>>> {
        let (per_group, cursor) =
            (self.search.arrangement.per_group.unwrap_or(1), &self.search.arrangement.after);
        let is_shown = |hits: &[Hit]| {
            hits.first().is_none_or(|first| cursor.as_ref().is_some_and(|it| !it.precedes(first)))
        };
        if !is_shown(&hits) && (cursor.is_some() || hits.len() < per_group && !is_all) {
            let own =
                Scalar::of_json(value).map_or(self.field.is_null(), |value| self.field.eq(value));
            let search = round(self.search, per_group).among(own);
            // An earlier page may have had the group by a record that this search has missed.
            let more =
                self.follow_up.ask(if cursor.is_some() { search.exact() } else { search })?;
            hits.extend(
                self.labelled(more)?.into_iter().filter(|hit| hit.group.as_deref() == Some(value)),
            );
            hits.sort_by(Hit::order);
            hits.dedup_by(|a, b| a.key == b.key);
        }
        hits.truncate(per_group);
        Ok((!is_shown(&hits)).then_some(hits))
    }

    fn outside(&self, met: &Groups) -> Filter {
        let has_other_value =
            !self.field.is_in(met.keys().filter_map(|value| Scalar::of_json(value)));
        if met.contains_key(NO_VALUE) {
            has_other_value
        } else {
            has_other_value.or(self.field.is_null())
        }
    }

    fn labelled(&self, mut hits: Vec<Hit>) -> Result<Vec<Hit>> {
        for hit in &mut hits {
            let json = hit
                .metadata
                .as_ref()
                .and_then(|it| it.at(self.path))
                .filter(|json| json != NO_VALUE);
            let value = json.map_or(Some(NO_VALUE.to_owned()), |json| Scalar::canonical(&json));
            hit.group = Some(value.map(String::into_boxed_str).ok_or_else(|| {
                Error::InvalidArgument(format!(
                    "record {} has an array or an object in {}; group by a field that holds one string, number or boolean",
                    crate::error::quoted(&hit.key),
                    self.field
                ))
            })?);
        }
        Ok(hits)
    }
}
