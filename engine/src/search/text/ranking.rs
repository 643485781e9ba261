//! The records of one state by their BM25 scores.

use std::cell::RefCell;
use std::sync::Arc;

use kithdb_formats::RowSet;
use kithdb_indexes::text::{
    Bm25, Clause, Collector, Found, Presence, Query, Ranker, Statistics, TextSpec,
};

use super::{TextQuery, TextStep};
use crate::filter::{Expr, words};
use crate::search::Hit;
use crate::segment::search::top::{self, Top};
use crate::segment::{SegmentText, Selection};
use crate::state::{Part, State};
use crate::{Error, Filter, Key, Result};

/// A query that has been looked up in every part.
pub(super) struct Ranking<'a> {
    pub state: &'a State,
    pub spec: &'a TextSpec,
    pub query: &'a Query,
    /// The state's own.
    pub statistics: Statistics,
    pub bm25: Bm25,
    pieces: Vec<Piece<'a>>,
}

/// A segment, or some rows of a tail.
struct Piece<'a> {
    part: usize,
    first_row: u32,
    text: &'a SegmentText,
    /// One for each clause.
    found: Vec<Found<'a>>,
}

/// The rows of one part that may be hits.
enum Eligible<'a> {
    Live(&'a RowSet),
    InSegment(Arc<Selection>),
    InTail(RowSet),
}

impl<'a> Ranking<'a> {
    /// Runs `work` on the ranking for `asked`.
    pub fn with<T>(
        state: &State,
        asked: &TextQuery,
        work: impl FnOnce(&Ranking<'_>) -> Result<T>,
    ) -> Result<T> {
        asked.check()?;
        let (number, spec) = state.text_index(asked.field.as_deref())?;
        let query = &words::parse(&asked.text, spec, asked.is_plain)?;
        let mut of_tails = Vec::new();
        for (part, tail) in
            (state.segments.len()..).zip(&state.tails).filter(|(_, it)| it.live() > 0)
        {
            tail.count_search();
            of_tails.extend(tail.texts(spec)?.into_iter().map(|(first, text)| (part, first, text)));
        }
        let segments = state
            .segments
            .iter()
            .enumerate()
            .map(|(part, it)| (part, 0, &it.segment.texts[number]));
        let pieces =
            segments.chain(of_tails.iter().map(|(part, first, text)| (*part, *first, &**text)));
        let pieces = pieces.map(|(part, first_row, text)| {
            Ok(Piece { part, first_row, text, found: text.find(query)? })
        });
        let pieces: Vec<_> = pieces.collect::<Result<_>>()?;

        let holders = vec![0; query.clauses.iter().map(Clause::counts).sum()];
        let mut statistics = Statistics { holders, ..Statistics::default() };
        for Piece { part, first_row, text, found } in &pieces {
            text.count(found, state.part(*part).deleted(), *first_row, &mut statistics)?;
        }
        let given = asked.statistics.as_ref().map_or(&statistics, |it| &it.0);
        if given.holders.len() != statistics.holders.len() {
            let problem =
                "the statistics are of another query, or of a text index in another language";
            return Err(Error::InvalidArgument(problem.to_owned()));
        }
        let bm25 = Bm25::new(query, given, asked.k1, asked.b);
        work(&Ranking { state, spec, query, statistics, bm25, pieces })
    }

    /// The best `k` of the records that match `filter`, with the negated score as their distance, and
    /// what it took in each part.
    pub fn top(&self, k: usize, filter: Option<&Filter>) -> Result<(Vec<Hit>, Vec<TextStep>)> {
        thread_local!(static RANKER: RefCell<Ranker> = RefCell::default());
        let expr = filter.map(|filter| self.state.expr(filter)).transpose()?;
        let (mut top, mut steps) = (Top::new(k, f64::INFINITY, Vec::new()), Vec::new());
        for pieces in self.pieces.chunk_by(|a, b| a.part == b.part).filter(|_| k > 0) {
            let (number, mut scored) = (pieces[0].part, 0);
            let (part, eligible) = (self.state.part(number), self.eligible(number, expr.as_ref())?);
            let listed = match &eligible {
                Eligible::InSegment(it) if it.len() <= part.rows() as usize / 32 => {
                    Some(it.listed()?)
                }
                _ => None,
            };
            for piece in pieces {
                let mut best = Best { top: &mut top, part, piece, eligible: &eligible };
                let (index, scoring) =
                    ((&piece.text.index, &piece.found[..]), (self.query, &self.bm25));
                scored += RANKER
                    .with_borrow_mut(|it| it.rank(index, scoring, listed.as_deref(), &mut best))?;
            }
            let segment = (number < self.state.segments.len()).then_some(number);
            steps.push(TextStep {
                segment,
                records: part.live(),
                eligible: eligible.len(part),
                scored,
            });
        }
        let hit = |top::Found { distance, key, .. }| Hit {
            key: Key::from(key),
            distance,
            metadata: None,
            group: None,
        };
        Ok((top.into_sorted().into_iter().map(hit).collect(), steps))
    }

    /// The records that are alone, among those that match `filter`, in having a rare clause.
    pub fn sole_holders(&self, filter: Option<&Filter>) -> Result<Vec<Key>> {
        /// Where a filter leaves a few records, one of them is alone in having many a common word.
        const RARE: u64 = 100;
        let expr = filter.map(|filter| self.state.expr(filter)).transpose()?;
        let eligible =
            (0..self.state.parts().count()).map(|part| self.eligible(part, expr.as_ref()));
        let (eligible, mut keys) = (eligible.collect::<Result<Vec<_>>>()?, Vec::new());
        'clauses: for (at, clause) in self.query.clauses.iter().enumerate() {
            let (mut live, mut holder) = (0, None);
            for piece in self.pieces.iter().filter(|_| clause.presence != Presence::Excluded) {
                for row in piece.found[at].rows() {
                    let row = piece.first_row + row?;
                    live += u64::from(!self.state.part(piece.part).deleted().contains(row));
                    if live > (self.statistics.records / RARE).max(1)
                        || eligible[piece.part].contains(row)
                            && holder.replace((piece.part, row)).is_some()
                    {
                        continue 'clauses;
                    }
                }
            }
            if let Some((part, row)) = holder {
                keys.push(self.state.part(part).key(row)?.into());
            }
        }
        Ok(keys)
    }

    /// How many live records have a clause.
    pub fn holders(&self, clause: usize) -> Result<usize> {
        let mut live = 0;
        for Piece { part, first_row, found, .. } in &self.pieces {
            for row in found[clause].rows() {
                live += usize::from(!self.state.part(*part).deleted().contains(first_row + row?));
            }
        }
        Ok(live)
    }

    pub fn has_other_unicode(&self) -> bool {
        self.pieces.iter().any(|piece| piece.text.index.has_other_unicode())
    }

    fn eligible(&self, part: usize, expr: Option<&Arc<Expr>>) -> Result<Eligible<'a>> {
        Ok(match (expr, self.state.segments.get(part)) {
            (None, _) => Eligible::Live(self.state.part(part).deleted()),
            (Some(expr), Some(view)) => Eligible::InSegment(view.selection(expr)?),
            (Some(expr), None) => {
                Eligible::InTail(self.state.part(part).select(expr)?.into_iter().collect())
            }
        })
    }
}

impl Eligible<'_> {
    #[inline]
    fn contains(&self, row: u32) -> bool {
        match self {
            Self::Live(deleted) => !deleted.contains(row),
            Self::InSegment(selection) => selection.contains(row),
            Self::InTail(rows) => rows.contains(row),
        }
    }

    fn len(&self, part: &dyn Part) -> usize {
        match self {
            Self::Live(_) => part.live(),
            Self::InSegment(selection) => selection.len(),
            Self::InTail(rows) => rows.len() as usize,
        }
    }
}

/// Offers the rows of one piece to the best of all.
struct Best<'a, 'b> {
    top: &'b mut Top<'a>,
    part: &'a dyn Part,
    piece: &'b Piece<'b>,
    eligible: &'b Eligible<'b>,
}

impl Collector for Best<'_, '_> {
    type Error = Error;

    #[inline]
    fn threshold(&self) -> f64 {
        (-self.top.radius()).max(0.0)
    }

    #[inline]
    fn admits(&mut self, row: u32) -> bool {
        self.eligible.contains(self.piece.first_row + row)
    }

    fn collect(&mut self, row: u32, score: f64) -> Result<()> {
        let (part, row) = (self.piece.part as u32, self.piece.first_row + row);
        self.top.reserve(1)?;
        self.top.offer(top::Found { distance: -score, key: self.part.key(row)?, part, row });
        Ok(())
    }
}
