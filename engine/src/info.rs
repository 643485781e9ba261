//! A description of a store, for people and for monitoring.

use kithdb_indexes::kernels::Isa;
use kithdb_recovery::Directory;

use crate::state::{Part, State};
use crate::{IndexInfo, Result, Schema, Upkeep};

/// What a store holds, and how.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The shape of the records.
    pub schema: Schema,
    /// The version of the on-disk format that a program must know to use the store.
    pub format_version: u32,
    /// The number of records.
    pub records: usize,
    /// How many of them are in the tail: in the log and in memory, but not yet in a segment.
    pub tail_records: usize,
    /// The size of the store's files.
    pub disk_bytes: u64,
    /// The bytes of an unfinished write that opening found at the end of the log, and left out.
    pub torn_bytes: u64,
    /// The number of the user's queries that recall is calibrated on; 0 if on stored records.
    pub calibration_queries: usize,
    /// The indexes; the first is the default. Those of text come last.
    pub indexes: Vec<IndexInfo>,
    /// The segments, largest first.
    pub segments: Vec<SegmentInfo>,
    /// The kernels in use on this machine: a value of `KITHDB_SIMD`, such as `avx2`.
    pub simd: &'static str,
    /// If the store is an index of a [host](crate::host)'s records, the name of that collection.
    /// Opened by itself, the folder lacks the keys that have changed since it was last sealed.
    pub collection: Option<String>,
    /// The sealing and merging that is under way, or held up.
    pub upkeep: Upkeep,
}

/// One of a store's segments.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SegmentInfo {
    /// Its live records.
    pub records: usize,
    /// Its rows that are deleted or replaced, and still take space.
    pub deleted: usize,
    /// The size of its files.
    pub disk_bytes: u64,
    /// For each index of the store, a few words on what it chose for this segment.
    pub indexes: Vec<String>,
    /// Whether release 0.1 wrote it, and so left it no stopping rules. Until a merge or
    /// [`compact`](crate::Store::compact), every search for a recall gets a generous effort here.
    pub lacks_stopping_rules: bool,
}

impl Info {
    pub(crate) fn of(state: &State, directory: &Directory, upkeep: Upkeep) -> Result<Self> {
        let segments = state.segments.iter().map(|view| SegmentInfo {
            records: view.live(),
            deleted: view.deleted.len() as usize,
            disk_bytes: view.segment.entry.bytes(),
            indexes: (view.segment.indexes.iter().map(|it| it.index.describe()))
                .chain(view.segment.texts.iter().map(|it| it.index.describe()))
                .collect(),
            lacks_stopping_rules: (view.segment.indexes.iter())
                .any(|index| index.is_approximate && index.rules.is_none()),
        });
        Ok(Self {
            schema: state.schema,
            format_version: state.format_version,
            records: state.len(),
            tail_records: state.tails.iter().map(Part::live).sum(),
            disk_bytes: directory.disk_bytes()?,
            torn_bytes: state.torn_bytes,
            calibration_queries: state.queries.as_ref().map_or(0, |queries| queries.len()),
            indexes: state.indexes.to_vec(),
            segments: segments.collect(),
            simd: Isa::best().name(),
            collection: state.collection.as_deref().map(str::to_owned),
            upkeep,
        })
    }
}
