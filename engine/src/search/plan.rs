//! Deciding how to search each part of a state.

use kithdb_indexes::Index;
use kithdb_indexes::lsh::Stretch;

use super::request::{Accuracy, Search};
use super::{Query, Searcher, Target};
use crate::options::{MAX_THREADS, in_range};
use crate::state::{Part, SegmentView, State};
use crate::{Error, Result};

/// A search that has been checked against a state.
pub(super) struct Plan<'a> {
    pub state: &'a State,
    pub search: &'a Search,
    /// The number of hits that every query gets.
    pub k: usize,
    index: usize,
}

/// The use of an index for one segment.
struct Walk<'a> {
    index: &'a dyn Index,
    effort: usize,
    budget: u64,
}

impl<'a> Plan<'a> {
    pub fn new(state: &'a State, search: &'a Search) -> Result<Self> {
        let invalid = |problem| Err(Error::InvalidArgument(problem));
        match search.accuracy {
            Accuracy::Recall(recall) if !(recall > 0.0 && recall <= 1.0) => {
                return invalid(format!("recall must be above 0 and at most 1, not {recall}"));
            }
            Accuracy::Effort(effort) if effort < search.k => {
                return invalid(format!("effort must be at least k ({}), not {effort}", search.k));
            }
            _ => {}
        }
        in_range("threads", search.threads.unwrap_or(1), MAX_THREADS)?;
        let mut index = 0;
        if let Some(name) = &search.index {
            let names = state.indexes.iter().map(|index| &index.name);
            let Some(at) = names.clone().position(|known| known == name) else {
                let names: Vec<_> = names.collect();
                return invalid(format!("the store has no index {name:?}; it has {names:?}"));
            };
            index = at;
        }
        Ok(Self { state, search, k: search.k.min(state.len()), index })
    }

    /// Searches the segments first: their k-th distance lets the tails skip nearly every row.
    pub fn run(&self, searcher: &mut Searcher, queries: &mut [Query<'a>]) -> Result<()> {
        let State { segments, tails, .. } = self.state;
        for (part, view) in (0..).zip(segments).filter(|(_, view)| view.live() > 0) {
            let target = Target { body: &view.segment.body, part, deleted: &view.deleted };
            let Some(Walk { index, effort, budget }) = self.walk(view) else {
                searcher.scan(&target, queries)?;
                continue;
            };
            for query in &mut *queries {
                if searcher.consult(&target, index, effort, budget, query)?.is_none() {
                    searcher.scan(&target, std::slice::from_mut(query))?;
                }
            }
        }
        for (part, tail) in (segments.len() as u32..).zip(tails).filter(|(_, tail)| tail.live() > 0)
        {
            let stretch = Stretch::keeping(self.tail_probability());
            queries.iter_mut().for_each(|query| searcher.search_tail(tail, part, stretch, query));
        }
        Ok(())
    }

    /// How to use the segment's index, or `None` to scan.
    fn walk(&self, view: &'a SegmentView) -> Option<Walk<'a>> {
        let chosen = view.segment.indexes.get(self.index)?;
        let (index, k) = (chosen.index.as_ref(), self.k.min(view.live()));
        match self.search.accuracy {
            Accuracy::Exact => None,
            Accuracy::Effort(effort) => {
                Some(Walk { index, effort: effort.min(view.live()), budget: u64::MAX })
            }
            Accuracy::Recall(recall) => {
                let quote = chosen.curve.quote(k, recall as f32)?;
                // Deleted rows are walked through but not counted, so they widen the search.
                let cost = quote.cost * view.rows() as f32 / view.live() as f32;
                let scan_cost = view.segment.body.codes.scan_cost();
                let effort = (quote.effort.ceil() as usize).clamp(k, view.live());
                (cost < scan_cost as f32).then_some(Walk { index, effort, budget: 4 * scan_cost })
            }
        }
    }

    /// The chance with which a tail must keep a true neighbour. It is well above the recall, since
    /// one projection serves every query and its misses do not average out.
    fn tail_probability(&self) -> f64 {
        match self.search.accuracy {
            Accuracy::Exact => 1.0,
            Accuracy::Recall(recall) => 1.0 - (1.0 - recall) / 5.0,
            Accuracy::Effort(effort) => 1.0 - 0.02 * self.k as f64 / effort as f64,
        }
    }
}
