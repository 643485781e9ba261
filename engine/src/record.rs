//! Records as they are read back, one at a time or all in key order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use kithdb_formats::RowSet;

use crate::state::{Part, State, Tail};
use crate::{Filter, Key, Metadata, Result, budget};

/// A stored record.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// Its key.
    pub key: Key,
    /// Its vector, bit for bit as stored.
    pub vector: Vec<f32>,
    /// Its metadata.
    pub metadata: Option<Metadata>,
}

impl Record {
    pub(crate) fn read(part: &dyn Part, row: u32) -> Result<Self> {
        let record = Self {
            key: part.key(row)?.into(),
            vector: part.vector_in_passing(row, &mut Vec::new())?.to_vec(),
            metadata: part.metadata(row)?,
        };
        budget::claim(size_of_val(&*record.vector))?;
        claim_text(&record.key, record.metadata.as_ref()).map(|()| record)
    }
}

/// Counts a key and metadata that were copied for the caller, who may be collecting millions.
#[inline]
pub(crate) fn claim_text(key: &Key, metadata: Option<&Metadata>) -> Result<()> {
    let bytes = key.as_str().map_or(0, str::len) + metadata.map_or(0, |it| it.as_json().len());
    if bytes == 0 { Ok(()) } else { budget::claim(bytes) }
}

/// Every record of a snapshot, in key order. It ends after its first error.
pub struct Records(Places);

/// The part and the row of each such record.
pub(crate) struct Places {
    state: Arc<State>,
    cursors: Vec<Cursor>,
    /// The next key of each part that has one, with the part and the row.
    heads: BinaryHeap<Reverse<(Key, usize, u32)>>,
    filter: Option<Filter>,
    started: bool,
}

/// A place in the key order of one part.
struct Cursor {
    rank: u32,
    /// A tail's live rows in key order. A segment has its order on disk.
    tail_order: Vec<u32>,
    /// The rows that pass the filter, if there is one.
    matching: Option<RowSet>,
}

impl Records {
    pub(crate) fn new(state: Arc<State>, filter: Option<Filter>) -> Self {
        Self(Places::new(state, filter))
    }
}

impl Places {
    pub fn new(state: Arc<State>, filter: Option<Filter>) -> Self {
        Self { state, cursors: Vec::new(), heads: BinaryHeap::new(), filter, started: false }
    }

    fn advance(&mut self, part: usize) -> Result<()> {
        let (Cursor { rank, tail_order, matching }, rows) =
            (&mut self.cursors[part], self.state.part(part));
        loop {
            let row = match self.state.segments.get(part) {
                Some(view) => {
                    (*rank < view.rows()).then(|| view.records().row_by_rank(*rank)).transpose()?
                }
                None => tail_order.get(*rank as usize).copied(),
            };
            let Some(row) = row else { return Ok(()) };
            *rank += 1;
            if !rows.deleted().contains(row) && matching.as_ref().is_none_or(|it| it.contains(row))
            {
                self.heads.push(Reverse((rows.key(row)?.into(), part, row)));
                return Ok(());
            }
        }
    }

    pub fn try_next(&mut self) -> Result<Option<(usize, u32)>> {
        if !std::mem::replace(&mut self.started, true) {
            let expr = self.filter.as_ref().map(|filter| self.state.expr(filter)).transpose()?;
            let orders = self.state.segments.iter().map(|_| Vec::new());
            let orders = orders.chain(self.state.tails.iter().map(Tail::live_by_key));
            let cursors = self.state.parts().zip(orders).map(|(part, tail_order)| {
                let matching = expr.as_ref().map(|expr| part.select(expr)).transpose()?;
                Ok(Cursor { rank: 0, tail_order, matching: matching.map(RowSet::from_iter) })
            });
            self.cursors = cursors.collect::<Result<_>>()?;
            (0..self.cursors.len()).try_for_each(|part| self.advance(part))?;
        }
        let Some(Reverse((_, part, row))) = self.heads.pop() else { return Ok(None) };
        self.advance(part)?;
        Ok(Some((part, row)))
    }
}

impl Iterator for Records {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        let Self(places) = self;
        let next = places.try_next().transpose()?;
        Some(
            next.and_then(|(part, row)| Record::read(places.state.part(part), row))
                .inspect_err(|_| places.heads.clear()),
        )
    }
}
