//! The rows of recent commits, in memory and indexed by SRS.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use kithdb_formats::batch::Put;
use kithdb_formats::{Key, KeyRef, Metric, MetricKind, Packing, RowSet, records, wal};
use kithdb_indexes::codes::Codes;
use kithdb_indexes::lsh::{Projector, Sketch, SketchBlock};
use kithdb_indexes::text::TextSpec;
use kithdb_indexes::{Points, Shape, to_point};
use once_cell::race::OnceBox;
use rpds::HashTrieMapSync;

use super::Part;
use super::tail_texts::TailTexts;
use crate::filter::Expr;
use crate::metadata::terms::{self, Leaf};
use crate::segment::SegmentText;
use crate::{Error, IndexInfo, Metadata, Result};

/// A clone shares all rows, and adding a row copies only the last block.
///
/// After a sync the caches are cold, so each pointer that a commit copies is a miss.
#[derive(Clone)]
pub(crate) struct Tail {
    full_blocks: Arc<Vec<Arc<Block>>>,
    last_block: Arc<Block>,
    pub deleted: RowSet,
    metric: MetricKind,
    /// That of its projections.
    seed: u64,
    projector: Arc<OnceBox<Projector>>,
    /// A block, and the sketches that it had before it grew.
    earlier_sketches: Arc<(usize, SketchBlock)>,
    latest_rows: HashTrieMapSync<Key, u32>,
    /// The row with the largest key. Keys often ascend, and then none has to be looked up.
    row_of_largest: u32,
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

/// Consecutive rows. What is derived from them is made by the first search that needs it, so that
/// a commit pays nothing for it. A `OnceBox` has no lock that a `fork` could leave held.
#[derive(Default)]
struct Block {
    rows: Vec<Arc<Row>>,
    sketches: OnceBox<SketchBlock>,
    /// Those of the chunk that ends with this block.
    codes: OnceBox<Codes>,
    /// Those of the block, and of that chunk.
    texts: TailTexts,
}

/// Consecutive full blocks, which share their codes.
#[derive(Clone, Copy)]
pub(crate) struct Chunk<'a> {
    tail: &'a Tail,
    first_block: usize,
}

impl Chunk<'_> {
    /// More would share the setting up of a scan more widely, but leave more of the newest rows without codes.
    pub const BLOCKS: usize = 8;
    pub const ROWS: u32 = (Self::BLOCKS * SketchBlock::ROWS) as u32;

    pub fn blocks(&self) -> Range<usize> {
        self.first_block..self.first_block + Self::BLOCKS
    }

    pub fn codes(&self) -> Result<&Codes> {
        let encode = || {
            Codes::of(self).map(Box::new).map_err(|it| Error::building(Path::new("the tail"), it))
        };
        self.tail.block(self.blocks().end - 1).codes.get_or_try_init(encode)
    }
}

impl Points for Chunk<'_> {
    fn shape(&self) -> Shape {
        // A tail holds floats, and its bytes get codes as those do.
        let (metric, dim) = (self.tail.metric, self.tail.put(0).vector.len());
        Shape {
            rows: Self::ROWS,
            dim,
            metric,
            packing: matches!(metric, MetricKind::Hamming).then_some(Packing::Bit),
        }
    }

    fn read(&self, row: u32, point: &mut Vec<f32>) -> kithdb_formats::Result<()> {
        self.tail.read_point((self.first_block * SketchBlock::ROWS) as u32 + row, point);
        Ok(())
    }
}

/// A filter that is ready for the rows of one tail.
pub(crate) struct TailFilter<'a> {
    tail: &'a Tail,
    expr: Arc<Expr>,
    /// The rows of each of [`Expr::words`].
    matches: Vec<RowSet>,
}

impl TailFilter<'_> {
    pub fn matches(&self, row: u32, buffer: &mut Vec<u8>) -> bool {
        let Row { record, terms } = self.tail.row(row);
        let json = record.metadata.as_deref().unwrap_or("{}");
        self.expr.matches(
            (&record.key).into(),
            terms,
            json,
            &|at| self.matches[at].contains(row),
            buffer,
        )
    }

    pub fn live_rows(&self) -> Vec<u32> {
        let (Tail { deleted, rows, .. }, mut buffer) = (self.tail, Vec::new());
        deleted.absent(*rows).filter(|&row| self.matches(row, &mut buffer)).collect()
    }
}

struct Row {
    record: Put,
    /// The terms of its metadata, so that a filter need not parse it.
    terms: Box<[Box<[u8]>]>,
}

impl Row {
    fn new(record: Put) -> Self {
        let mut found = Vec::new();
        if let Some(json) = &record.metadata {
            let mut term = Vec::new();
            let mut keep = |leaf: Leaf<'_>| {
                leaf.encode(true, &mut term);
                found.push(term[..].into());
            };
            terms::each_leaf(json, &mut keep).expect("the metadata was checked");
        }
        Self { record, terms: found.into() }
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
            metric: MetricKind::L2,
            seed: 0,
            projector: Arc::default(),
            earlier_sketches: Arc::default(),
            // Narrow nodes, since an insertion copies every node on its path.
            latest_rows: HashTrieMapSync::new_sync_with_degree(4),
            row_of_largest: 0,
            rows: 0,
            sequence,
            log_bytes: 0,
            changes: 0,
            searches: Arc::default(),
        }
    }

    /// Takes the seed of its projections from those of the store's `indexes`.
    pub fn seed_from(&mut self, indexes: &[IndexInfo]) {
        let given = indexes.iter().map(|index| u64::from(index.spec.seed())).filter(|&it| it != 0);
        let seed = given.fold(1, |mixed: u64, seed| mixed.rotate_left(32).wrapping_add(seed));
        if std::mem::replace(&mut self.seed, seed) != seed && self.rows > 0 {
            let bare = |block: &Arc<Block>| {
                Arc::new(Block { rows: block.rows.clone(), ..Block::default() })
            };
            self.full_blocks = Arc::new(self.full_blocks.iter().map(bare).collect());
            (self.last_block, self.earlier_sketches) = (bare(&self.last_block), Arc::default());
        }
        self.projector = Arc::default();
    }

    pub fn push(&mut self, metric: Metric, indexes: &[IndexInfo], put: Put) {
        if self.rows == 0 {
            self.metric = metric.kind();
            self.seed_from(indexes);
        }
        if self.is_beyond(&put.key) {
            self.row_of_largest = self.rows;
        }
        self.latest_rows.insert_mut(put.key.clone(), self.rows);
        if self.last_block.rows.len() == SketchBlock::ROWS {
            Arc::make_mut(&mut self.full_blocks).push(std::mem::take(&mut self.last_block));
        }
        if self.last_block.sketches.get().is_some() || Arc::get_mut(&mut self.last_block).is_none()
        {
            if let Some(sketches) = self.last_block.sketches.get() {
                self.earlier_sketches = Arc::new((self.full_blocks.len(), sketches.clone()));
            }
            let mut rows = Vec::with_capacity(SketchBlock::ROWS);
            rows.extend_from_slice(&self.last_block.rows);
            self.last_block = Arc::new(Block { rows, ..Block::default() });
        }
        let block = Arc::get_mut(&mut self.last_block).expect("it is ours alone");
        block.texts = TailTexts::default();
        block.rows.push(Arc::new(Row::new(put)));
        self.rows += 1;
    }

    /// All the blocks, in runs. Each but the last is a whole chunk.
    pub fn chunks(&self) -> impl Iterator<Item = (Range<usize>, Option<Chunk<'_>>)> {
        let blocks = (self.rows as usize).div_ceil(SketchBlock::ROWS);
        (0..blocks).step_by(Chunk::BLOCKS).map(move |first_block| {
            let chunk = Chunk { tail: self, first_block };
            let is_whole = chunk.blocks().end * SketchBlock::ROWS <= self.rows as usize;
            (first_block..chunk.blocks().end.min(blocks), is_whole.then_some(chunk))
        })
    }

    /// The tail must have a row.
    pub fn projector(&self) -> &Projector {
        self.projector.get_or_init(|| {
            let mut origin = Vec::new();
            self.read_point(0, &mut origin);
            Box::new(Projector::new(&origin, self.seed))
        })
    }

    pub fn sketches(&self, block: usize) -> &SketchBlock {
        self.block(block).sketches.get_or_init(|| {
            let (earlier_block, earlier) = &*self.earlier_sketches;
            let mut sketches =
                if *earlier_block == block { earlier.clone() } else { <_>::default() };
            let (first, mut point, mut sketch) =
                (block * SketchBlock::ROWS, Vec::new(), Sketch::default());
            for at in sketches.rows()..self.block(block).rows.len() {
                self.read_point((first + at) as u32, &mut point);
                self.projector().sketch(&point, &mut sketch);
                sketches.push(&sketch);
            }
            Box::new(sketches)
        })
    }

    /// Text indexes that have all its rows between them, each with its first row.
    pub fn texts(&self, spec: &TextSpec) -> Result<Vec<(u32, Arc<SegmentText>)>> {
        let pieces = self.chunks().flat_map(|(blocks, chunk)| {
            let size = if chunk.is_some() { Chunk::BLOCKS } else { 1 };
            blocks.step_by(size).map(move |first| first..first + size)
        });
        let text = |blocks: Range<usize>| {
            let [first, end] =
                [blocks.start, blocks.end].map(|it| self.rows.min((it * SketchBlock::ROWS) as u32));
            Ok((
                first,
                self.block(blocks.end - 1)
                    .texts
                    .get(spec, (first..end).map(|row| self.put(row)))?,
            ))
        };
        pieces.map(text).collect()
    }

    pub fn filter(&self, expr: &Arc<Expr>) -> Result<TailFilter<'_>> {
        let matches = expr.words().iter().map(|words| {
            let mut rows = RowSet::default();
            for (first, text) in self.texts(&words.spec)? {
                text.each_match(&words.query, |row| rows.insert(first + row))?;
            }
            Ok(rows)
        });
        Ok(TailFilter {
            tail: self,
            expr: Arc::clone(expr),
            matches: matches.collect::<Result<_>>()?,
        })
    }

    /// The terms of every row, even a deleted one.
    pub fn all_terms(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.rows).flat_map(|row| &self.row(row).terms).map(|term| &**term)
    }

    fn read_point(&self, row: u32, point: &mut Vec<f32>) {
        self.put(row).vector[..].clone_into(point);
        to_point(self.metric, point);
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

    pub fn live_by_key(&self) -> Vec<u32> {
        let mut rows: Vec<u32> = self.deleted.absent(self.rows).collect();
        rows.sort_unstable_by_key(|&row| &self.put(row).key);
        rows
    }

    fn is_beyond(&self, key: &Key) -> bool {
        self.rows == 0 || self.put(self.row_of_largest).key < *key
    }

    fn block(&self, block: usize) -> &Block {
        self.full_blocks.get(block).unwrap_or(&self.last_block)
    }

    fn row(&self, row: u32) -> &Row {
        &self.block(row as usize / SketchBlock::ROWS).rows[row as usize % SketchBlock::ROWS]
    }

    pub fn put(&self, row: u32) -> &Put {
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
        Ok(if self.is_beyond(key) { None } else { self.latest_rows.get(key).copied() })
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

    fn select(&self, expr: &Arc<Expr>) -> Result<Vec<u32>> {
        Ok(self.filter(expr)?.live_rows())
    }

    fn last_key(&self) -> Result<Option<KeyRef<'_>>> {
        Ok(self.deleted.absent(self.rows).map(|row| (&self.put(row).key).into()).max())
    }
}
