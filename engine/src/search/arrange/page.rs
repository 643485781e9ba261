//! Pages. Each is searched from the start, and keeps what lies beyond the last hit of the one before.

use std::fmt;
use std::str::FromStr;

use super::FollowUp;
use crate::search::{Hit, Search};
use crate::{Error, Key, Result};

/// Where the next page of a search begins; see [`Search::cursor`].
///
/// It holds nothing of the store. Its text is safe in a URL, and is good in any process and after
/// any commit.
#[derive(Clone, Debug, PartialEq)]
pub struct Cursor {
    /// Of the last hit, or of the last group's nearest.
    pub(in crate::search) distance: f64,
    pub(in crate::search) key: Key,
    /// The hits or groups of all pages so far: how deep the next search has to go at least.
    pub(super) shown: usize,
    /// Only after a search with words: how many of each side a hybrid search fuses.
    pub(in crate::search) candidates: Option<usize>,
}

impl Cursor {
    pub(in crate::search) fn behind(hits: &[Hit], before: Option<&Self>) -> Option<Self> {
        let leaders =
            hits.chunk_by(|a, b| a.group.is_some() && a.group == b.group).map(|group| &group[0]);
        let (count, last) = leaders.enumerate().last()?;
        let shown = before.map_or(0, |cursor| cursor.shown).saturating_add(count + 1);
        Some(Self { distance: last.distance, key: last.key.clone(), shown, candidates: None })
    }

    /// Whether `hit` belongs to a later page.
    pub(super) fn precedes(&self, hit: &Hit) -> bool {
        self.distance.total_cmp(&hit.distance).then_with(|| self.key.cmp(&hit.key)).is_lt()
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.candidates.iter().try_for_each(|count| write!(f, "{count}w"))?;
        write!(f, "{}.{:x}.", self.shown, self.distance.to_bits())?;
        match &self.key {
            Key::Int(key) => write!(f, "{key}"),
            Key::Str(key) => f
                .write_str("s")
                .and_then(|()| key.bytes().try_for_each(|byte| write!(f, "{byte:02x}"))),
        }
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let read = || {
            let [shown, distance, key] = text.split('.').collect::<Vec<_>>().try_into().ok()?;
            let key = match key.strip_prefix('s') {
                Some(hex) => {
                    let bytes = (0..hex.len())
                        .step_by(2)
                        .map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok());
                    Key::Str(String::from_utf8(bytes.collect::<Option<_>>()?).ok()?)
                }
                None => Key::Int(key.parse().ok()?),
            };
            let (candidates, shown) = match shown.split_once('w') {
                Some((count, shown)) => (Some(count.parse().ok().filter(|&it| it > 0)?), shown),
                None => (None, shown),
            };
            let distance = f64::from_bits(u64::from_str_radix(distance, 16).ok()?);
            distance.is_finite().then_some(Self {
                distance,
                key,
                shown: shown.parse().ok()?,
                candidates,
            })
        };
        read().ok_or_else(|| {
            Error::InvalidArgument(
                "that is no cursor; pass the one of the page before, unchanged".to_owned(),
            )
        })
    }
}

pub(super) fn first_round(search: &Search, cursor: &Cursor) -> Search {
    // Earlier pages have missed a few, and this search may find those.
    round(search, cursor.shown.saturating_add(cursor.shown / 8).saturating_add(search.k))
}

/// A search misses its farthest hits most, and this page is just those. So it may miss no more hits
/// in all than the page may.
fn round(search: &Search, depth: usize) -> Search {
    Search { metadata: false, ..search.resized(depth, search.k as f64 / depth.max(1) as f64) }
}

pub(super) fn answer(
    follow_up: &FollowUp<'_>,
    search: &Search,
    cursor: &Cursor,
    mut hits: Vec<Hit>,
) -> Result<Vec<Hit>> {
    let mut depth = first_round(search, cursor).k;
    loop {
        let is_all = hits.len() < depth;
        hits.retain(|hit| cursor.precedes(hit));
        if is_all || hits.len() >= search.k {
            hits.truncate(search.k);
            return Ok(hits);
        }
        depth = depth.saturating_mul(2);
        hits = follow_up.ask(round(search, depth))?;
    }
}
