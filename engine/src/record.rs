//! Records as they are read back, one at a time or all in key order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use crate::state::{Part, State};
use crate::{Filter, Key, Metadata, Result};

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
        Ok(Self {
            key: part.key(row)?.into(),
            vector: part.vector(row, &mut Vec::new())?.to_vec(),
            metadata: part.metadata(row)?,
        })
    }
}

/// Every record of a snapshot, in key order. It ends after its first error.
pub struct Records {
    state: Arc<State>,
    /// For each part, its rows in key order and how many of them have been taken.
    cursors: Vec<(Vec<u32>, usize)>,
    /// The next key of each part that has one, with the part and the row.
    heads: BinaryHeap<Reverse<(Key, usize, u32)>>,
    filter: Option<Filter>,
    started: bool,
}

impl Records {
    pub(crate) fn new(state: Arc<State>, filter: Option<Filter>) -> Self {
        Self { state, cursors: Vec::new(), heads: BinaryHeap::new(), filter, started: false }
    }

    fn advance(&mut self, part: usize) -> Result<()> {
        let (rows, taken) = &mut self.cursors[part];
        if let Some(&row) = rows.get(*taken) {
            *taken += 1;
            self.heads.push(Reverse((self.state.part(part).key(row)?.into(), part, row)));
        }
        Ok(())
    }

    fn try_next(&mut self) -> Result<Option<Record>> {
        if !std::mem::replace(&mut self.started, true) {
            let expr =
                self.filter.as_ref().map(|filter| filter.expr(&self.state.schema)).transpose()?;
            let cursors = self.state.parts().map(|part| {
                let mut rows = part.live_rows_by_key()?;
                if let Some(matching) = expr.map(|expr| part.select(expr)).transpose()? {
                    rows.retain(|row| matching.binary_search(row).is_ok());
                }
                Ok((rows, 0))
            });
            self.cursors = cursors.collect::<Result<_>>()?;
            (0..self.cursors.len()).try_for_each(|part| self.advance(part))?;
        }
        let Some(Reverse((_, part, row))) = self.heads.pop() else { return Ok(None) };
        self.advance(part)?;
        Record::read(self.state.part(part), row).map(Some)
    }
}

impl Iterator for Records {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        self.try_next().inspect_err(|_| self.heads.clear()).transpose()
    }
}
