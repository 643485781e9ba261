//! One ranking out of those by words and by vector.
//!
//! The best *candidates* of each side are fused. All other records come after them, by their distance.

use std::collections::HashMap;

use super::ranking::Ranking;
use super::{Contribution, Fusion, Nearest, ScoredHit, TextQuery};
use crate::filter::path::Path;
use crate::search::{Hit, Search};
use crate::{Filter, Key, Result};

/// Added to each rank, as Cormack, Clarke and Büttcher proposed. Without it a first place would outweigh all else.
const RANK_OFFSET: f64 = 60.0;
const FEWEST_CANDIDATES: usize = 100;
/// A record that alone has a rare word of the query is lifted to this place, or to the first if the
/// words put it there. Dozens that both sides rank passably would otherwise bury it.
const PLACE_OF_SOLE_HOLDER: usize = 3;

/// The candidates of each side unless told. A later page keeps those of the first.
pub(super) fn default_candidates(search: &Search) -> usize {
    let before = search.arrangement.after.as_ref().and_then(|cursor| cursor.candidates);
    before.unwrap_or(search.k.max(FEWEST_CANDIDATES))
}

pub(super) struct Fused<'a> {
    ranking: &'a Ranking<'a>,
    nearest: Nearest<'a>,
    /// The filter under which the candidates were found.
    filter: Option<&'a Filter>,
    /// What the required and the excluded words make of the vector's side.
    restriction: Option<Filter>,
    candidates: HashMap<Key, Candidate>,
    /// The least distance, if there may be records beyond the candidates.
    origin: Option<f64>,
}

#[derive(Clone, Copy, Default)]
struct Candidate {
    text: Option<Contribution>,
    vector: Option<Contribution>,
    score: f64,
}

impl Candidate {
    fn shares(&self) -> f64 {
        [self.text, self.vector].iter().flatten().map(|it| it.share).sum()
    }
}

/// The search for the vector's candidates.
pub(super) fn vector_side(ranking: &Ranking<'_>, query: &TextQuery, search: &Search) -> Search {
    let count = query.candidates.unwrap_or(default_candidates(search));
    let plain = Search { metadata: false, ..search.resized(count, 1.0) };
    restriction(ranking).into_iter().fold(plain, Search::among)
}

fn restriction(ranking: &Ranking<'_>) -> Option<Filter> {
    let (query, must_match) = ranking.query.restriction()?;
    let field = Path::of_text_index(ranking.spec).field();
    let matches = field.matches_parsed(query);
    Some(if must_match { matches } else { field.is_null().or(!matches) })
}

impl<'a> Fused<'a> {
    pub fn new(
        ranking: &'a Ranking<'a>,
        query: &TextQuery,
        search: &'a Search,
        nearest: Nearest<'a>,
    ) -> Result<Self> {
        let (weight, filter, side) =
            (query.text_weight, search.filter.as_ref(), vector_side(ranking, query, search));
        let count = query.candidates.unwrap_or(default_candidates(search));
        // Asked even if it has no weight, so that a mistake in it is reported.
        let near = nearest(&if weight < 1.0 { side } else { side.resized(0, 1.0) })?;
        let (best, _) = ranking.top(if weight > 0.0 { count } else { 0 }, filter)?;
        let origin = near.first().filter(|_| near.len() == count).map(|hit| hit.distance);
        let mut fused = Self {
            ranking,
            nearest,
            filter,
            restriction: restriction(ranking),
            candidates: HashMap::new(),
            origin,
        };

        let share = |weight: f64, rank: usize, scaled: f64| match query.fusion {
            Fusion::Rank => weight / (RANK_OFFSET + rank as f64),
            Fusion::Score => weight * scaled,
        };
        for (rank, hit) in (1..).zip(&best) {
            let share = share(weight, rank, hit.distance / best[0].distance);
            fused.candidate(&hit.key).text =
                Some(Contribution { rank: Some(rank), value: -hit.distance, share });
        }
        for (rank, hit) in (1..).zip(&near) {
            let (least, most) = (near[0].distance, near[near.len() - 1].distance);
            let scaled = if least < most { (most - hit.distance) / (most - least) } else { 1.0 };
            let share = share(1.0 - weight, rank, scaled);
            fused.candidate(&hit.key).vector =
                Some(Contribution { rank: Some(rank), value: hit.distance, share });
        }
        fused.candidates.values_mut().for_each(|candidate| candidate.score = candidate.shares());
        if !best.is_empty() {
            fused.lift_sole_holders(&best[0].key)?;
        }
        Ok(fused)
    }

    fn candidate(&mut self, key: &Key) -> &mut Candidate {
        self.candidates.entry(key.clone()).or_default()
    }

    fn lift_sole_holders(&mut self, best_by_words: &Key) -> Result<()> {
        let holders = self.ranking.sole_holders(self.filter)?;
        if holders.is_empty() {
            return Ok(());
        }
        let mut scores = Vec::from_iter(self.candidates.values().map(|it| it.score));
        scores.sort_unstable_by(|a, b| b.total_cmp(a));
        // A holder may yet lack a required word, or be beyond the candidates.
        let (holders, _) = self.ranking.top(holders.len(), Some(&Filter::keys(holders)))?;
        for hit in holders {
            let place = if hit.key == *best_by_words { 1 } else { PLACE_OF_SOLE_HOLDER };
            let (least, candidate) =
                (scores.get(place - 1).copied().unwrap_or(0.0), self.candidate(&hit.key));
            candidate.text.get_or_insert(Contribution {
                rank: None,
                value: -hit.distance,
                share: 0.0,
            });
            let is_there = candidate.score > least
                || candidate.score == least && scores.get(place) != Some(&least);
            candidate.score = if is_there { candidate.score } else { least.next_up() };
        }
        Ok(())
    }

    /// The first `search.k` among those that match its filter, with the negated score as their distance.
    pub fn top(&self, search: &Search) -> Result<Vec<Hit>> {
        let all = || Filter::keys(self.candidates.keys().cloned());
        let keys = match search.filter.as_ref().filter(|&filter| Some(filter) != self.filter) {
            Some(filter) => self.ranking.state.keys_where(&all().and(filter.clone()))?,
            None => self.candidates.keys().cloned().collect(),
        };
        let hit =
            |key| Hit { distance: -self.candidates[&key].score, key, metadata: None, group: None };
        let mut hits = Vec::from_iter(keys.into_iter().map(hit));
        if let Some(origin) = self.origin.filter(|_| hits.len() < search.k) {
            let rest = Search { metadata: false, ..search.resized(search.k - hits.len(), 1.0) };
            let rest = (self.nearest)(
                &self.restriction.iter().cloned().fold(rest.among(!all()), Search::among),
            )?;
            // A record that the search for the candidates has missed is no nearer than the first of them.
            let beyond =
                |hit: Hit| Hit { distance: (hit.distance - origin).max(f64::MIN_POSITIVE), ..hit };
            hits.extend(rest.into_iter().map(beyond));
        }
        hits.sort_by(Hit::order);
        hits.truncate(search.k);
        Ok(hits)
    }

    /// Says what each side gave `hit`.
    pub fn account_for(&self, hit: &mut ScoredHit) {
        match self.candidates.get(&hit.key) {
            Some(it) => {
                (hit.text, hit.vector, hit.boost) = (it.text, it.vector, it.score - it.shares())
            }
            None => {
                let value = |origin| origin - hit.score;
                hit.vector = self.origin.map(|it| Contribution {
                    rank: None,
                    value: value(it),
                    share: hit.score,
                });
            }
        }
    }
}
