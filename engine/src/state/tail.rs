//! The rows of recent commits, in memory and indexed by SRS.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use kithdb_formats::batch::Put;
use kithdb_formats::{Key, KeyRef, Metric, RowSet, records, wal};
use kithdb_indexes::lsh::{Projector, Sketch, SketchBlock};
use kithdb_indexes::to_point;
use rpds::HashTrieMapSync;

use super::Part;
use crate::filter::{Expr, terms};
use crate::{Metadata, Result};

/// A clone shares all rows, and adding a row copies only the last block.
///
/// After a sync the caches are cold, so each pointer that a commit copies is a miss.
#[derive(Clone)]
pub(crate) struct Tail {
    full_blocks: Arc<Vec<Arc<Block>>>,
    last_block: Arc<Block>,
    pub deleted: RowSet,
    /// Made for the first row.
    pub projector: Option<Arc<Projector>>,
    latest_rows: HashTrieMapSync<Key, u32>,
    rows: u32,
    /// The last commit in this tail or before it.
    pub sequence: u64,
    /// What its commits take in the log. Zero if it has none.
    pub log_bytes: usize,
    /// The puts and deletes of those commits.
    pub changes: usize,
    /// Shared by every version of this tail.
    searches: Arc<AtomicUsize>,
}

#[derive(Clone, Default)]
pub(crate) struct Block {
    pub sketches: SketchBlock,
    pub rows: Vec<Arc<Row>>,
}

pub(crate) struct Row {
    pub record: Put,
    /// The terms of its metadata, so that a filter need not parse it.
    terms: Box<[Box<[u8]>]>,
}

impl Row {
    fn new(record: Put) -> Self {
        let mut found = Vec::new();
        if let Some(json) = &record.metadata {
            terms::of_metadata(json, &mut |term| found.push(term.into()))
                .expect("the metadata was checked");
        }
        Self { record, terms: found.into() }
    }

    pub fn matches(&self, expr: &Expr, buffer: &mut Vec<u8>) -> bool {
        expr.matches((&self.record.key).into(), &self.terms, buffer)
    }
}

impl Tail {
    /// A tail of so many rows, searched so many times, costs more than sealing it would.
    const BURDEN: (u32, usize) = (256, 256);

    /// An empty tail that follows commit `sequence`.
    pub fn after(sequence: u64) -> Self {
        Self {
            full_blocks: Arc::default(),
            last_block: Arc::default(),
            deleted: RowSet::default(),
            projector: None,
            // Narrow nodes, since an insertion copies every node on its path.
            latest_rows: HashTrieMapSync::new_sync_with_degree(4),
            rows: 0,
            sequence,
            log_bytes: 0,
            changes: 0,
            searches: Arc::default(),
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = &Arc<Block>> {
        self.full_blocks.iter().chain([&self.last_block])
    }

    pub fn push(&mut self, metric: Metric, put: Put) {
        let (mut point, mut sketch) = (put.vector.to_vec(), Sketch::default());
        to_point(metric.kind(), &mut point);
        let projector = self.projector.get_or_insert_with(|| Arc::new(Projector::new(&point, 1)));
        projector.sketch(&point, &mut sketch);

        self.latest_rows.insert_mut(put.key.clone(), self.rows);
        if self.last_block.rows.len() == SketchBlock::ROWS {
            Arc::make_mut(&mut self.full_blocks).push(std::mem::take(&mut self.last_block));
        }
        let block = Arc::make_mut(&mut self.last_block);
        block.sketches.push(&sketch);
        block.rows.push(Arc::new(Row::new(put)));
        self.rows += 1;
    }

    pub fn count_commit(&mut self, payload_bytes: usize) {
        self.sequence += 1;
        self.log_bytes += wal::FRAME_BYTES + payload_bytes;
    }

    pub fn count_search(&self) {
        // Counting stops at the threshold, so that searching threads do not fight over the line.
        if self.searches.load(Ordering::Relaxed) < Self::BURDEN.1 {
            self.searches.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn is_slowing_searches(&self) -> bool {
        self.rows >= Self::BURDEN.0 && self.searches.load(Ordering::Relaxed) >= Self::BURDEN.1
    }

    /// The live rows that are in `expr`.
    pub fn matching(&self, expr: &Expr) -> Vec<u32> {
        let mut buffer = Vec::new();
        self.deleted
            .absent(self.rows)
            .filter(|&row| self.row(row).matches(expr, &mut buffer))
            .collect()
    }

    pub fn live_by_key(&self) -> Vec<u32> {
        let mut rows: Vec<u32> = self.deleted.absent(self.rows).collect();
        rows.sort_unstable_by_key(|&row| &self.put(row).key);
        rows
    }

    fn row(&self, row: u32) -> &Row {
        let row = row as usize;
        let block = self.full_blocks.get(row / SketchBlock::ROWS).unwrap_or(&self.last_block);
        &block.rows[row % SketchBlock::ROWS]
    }

    fn put(&self, row: u32) -> &Put {
        &self.row(row).record
    }
}

impl Part for Tail {
    fn rows(&self) -> u32 {
        self.rows
    }

    fn deleted(&self) -> &RowSet {
        &self.deleted
    }

    fn find(&self, key: &Key) -> Result<Option<u32>> {
        Ok(self.latest_rows.get(key).copied())
    }

    fn key(&self, row: u32) -> Result<KeyRef<'_>> {
        Ok((&self.put(row).key).into())
    }

    fn vector<'a>(&'a self, row: u32, _: &'a mut Vec<f32>) -> Result<&'a [f32]> {
        Ok(&self.put(row).vector)
    }

    fn record<'a>(&'a self, row: u32, _: &'a mut Vec<f32>) -> Result<records::Row<'a>> {
        Ok(self.put(row).as_row())
    }

    fn metadata(&self, row: u32) -> Result<Option<Metadata>> {
        Ok(self.put(row).metadata.clone().map(Metadata::already_checked))
    }

    fn select(&self, expr: &Expr) -> Result<Vec<u32>> {
        Ok(self.matching(expr))
    }

    fn last_key(&self) -> Result<Option<KeyRef<'_>>> {
        Ok(self.deleted.absent(self.rows).map(|row| (&self.put(row).key).into()).max())
    }
}
