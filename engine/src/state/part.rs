//! What segments and tails have in common: numbered rows, some of them deleted.

use std::sync::Arc;

use kithdb_formats::records::{Records, Row};
use kithdb_formats::{Key, KeyRef, RowSet};

use crate::filter::Expr;
use crate::segment::{Segment, Selection};
use crate::{Metadata, Result};

pub(crate) trait Part: Sync {
    /// The number of rows, deleted ones included.
    fn rows(&self) -> u32;

    fn deleted(&self) -> &RowSet;

    /// The last row that has `key`, even if it is deleted.
    fn find(&self, key: &Key) -> Result<Option<u32>>;

    fn key(&self, row: u32) -> Result<KeyRef<'_>>;

    fn vector<'a>(&'a self, row: u32, buffer: &'a mut Vec<f32>) -> Result<&'a [f32]>;

    /// The same, for a pass over many rows.
    fn vector_in_passing<'a>(&'a self, row: u32, buffer: &'a mut Vec<f32>) -> Result<&'a [f32]> {
        self.vector(row, buffer)
    }

    /// The whole record, for a pass that copies many.
    fn record<'a>(&'a self, row: u32, buffer: &'a mut Vec<f32>) -> Result<Row<'a>>;

    fn metadata(&self, row: u32) -> Result<Option<Metadata>>;

    /// The live rows that are in `expr`, ascending.
    fn select(&self, expr: &Arc<Expr>) -> Result<Vec<u32>>;

    /// How many they are.
    fn count(&self, expr: &Arc<Expr>) -> Result<usize> {
        Ok(self.select(expr)?.len())
    }

    /// The largest live key.
    fn last_key(&self) -> Result<Option<KeyRef<'_>>>;

    /// The number of live rows.
    fn live(&self) -> usize {
        (self.rows() - self.deleted().len()) as usize
    }
}

/// A segment with the rows that are deleted as of one state.
#[derive(Clone)]
pub(crate) struct SegmentView {
    pub segment: Arc<Segment>,
    pub deleted: RowSet,
}

impl SegmentView {
    pub fn of(segment: Segment) -> Self {
        Self { segment: Arc::new(segment), deleted: RowSet::default() }
    }

    pub fn records(&self) -> &Records {
        &self.segment.body.records
    }

    pub fn selection(&self, expr: &Arc<Expr>) -> Result<Arc<Selection>> {
        self.segment.selection(expr, &self.deleted)
    }

    pub fn live_by_key(&self) -> impl DoubleEndedIterator<Item = Result<u32>> {
        let rows = (0..self.rows()).map(|rank| Ok(self.records().row_by_rank(rank)?));
        rows.filter(|row| !row.as_ref().is_ok_and(|&row| self.deleted.contains(row)))
    }
}

impl Part for SegmentView {
    fn rows(&self) -> u32 {
        self.records().rows()
    }

    fn deleted(&self) -> &RowSet {
        &self.deleted
    }

    fn find(&self, key: &Key) -> Result<Option<u32>> {
        Ok(self.records().find(key.into())?)
    }

    fn key(&self, row: u32) -> Result<KeyRef<'_>> {
        Ok(self.records().key(row)?)
    }

    fn vector<'a>(&'a self, row: u32, buffer: &'a mut Vec<f32>) -> Result<&'a [f32]> {
        Ok(self.records().vector(row, buffer)?)
    }

    fn vector_in_passing<'a>(&'a self, row: u32, buffer: &'a mut Vec<f32>) -> Result<&'a [f32]> {
        self.records().read_ahead(row);
        self.vector(row, buffer)
    }

    fn record<'a>(&'a self, row: u32, buffer: &'a mut Vec<f32>) -> Result<Row<'a>> {
        let metadata = self.metadata(row)?.map(|it| it.into_text().into_string().into());
        Ok(Row { key: self.key(row)?, vector: self.vector_in_passing(row, buffer)?, metadata })
    }

    fn metadata(&self, row: u32) -> Result<Option<Metadata>> {
        Ok(Metadata::of_row(self.records(), row)?)
    }

    fn select(&self, expr: &Arc<Expr>) -> Result<Vec<u32>> {
        Ok(self.selection(expr)?.listed()?.into_owned())
    }

    fn count(&self, expr: &Arc<Expr>) -> Result<usize> {
        Ok(self.selection(expr)?.len())
    }

    fn last_key(&self) -> Result<Option<KeyRef<'_>>> {
        self.live_by_key().next_back().map(|row| self.key(row?)).transpose()
    }
}
