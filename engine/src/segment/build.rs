//! Writing a new segment: its records first, then everything derived from them.

use kithdb_formats::manifest::{FileEntry, IndexFiles, SegmentEntry};
use kithdb_formats::page::SectionSink;
use kithdb_formats::records::{Records, RecordsWriter};
use kithdb_formats::{FileKind, KeyRef, RowSet, Schema, limits};
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{Base, Build, Points};
use kithdb_recovery::{Draft, IoContext, Staging};

use super::calibrate::Probes;
use super::{Body, Curve, Segment, SegmentIndex};
use crate::{Error, IndexInfo, Options, Progress, Result};

/// Fixed, so that the same records always give the same segment.
const SEED: u64 = 0x6B69_7468;

/// A records file being written.
pub(crate) struct RecordsDraft {
    draft: Draft,
    writer: RecordsWriter,
}

/// A finished records file.
pub(crate) struct Written {
    pub file: FileEntry,
    pub rows: u32,
    /// The rows whose key came again later in the file.
    pub superseded: RowSet,
}

impl RecordsDraft {
    pub fn new(staging: &mut Staging, schema: Schema) -> Result<Self> {
        let mut draft = staging.draft(FileKind::Records)?;
        let writer = RecordsWriter::new(schema, draft.sink()).cannot("write", draft.path())?;
        Ok(Self { draft, writer })
    }

    pub fn push(&mut self, key: KeyRef<'_>, vector: &[f32], metadata: Option<&str>) -> Result<()> {
        let pushed = self.writer.push(self.draft.sink(), key, vector, metadata);
        Ok(pushed.cannot("write", self.draft.path())?)
    }

    /// Whether further rows belong in another segment.
    pub fn is_full(&self) -> bool {
        const BUFFER_LIMIT: usize = 1 << 30;
        self.writer.rows() == limits::SEGMENT_ROWS || self.writer.buffered_bytes() >= BUFFER_LIMIT
    }

    pub fn finish(mut self) -> Result<Written> {
        let rows = self.writer.rows();
        let superseded =
            self.writer.finish(self.draft.sink()).cannot("write", self.draft.path())?;
        Ok(Written { file: self.draft.finish()?, rows, superseded })
    }
}

/// A segment many of whose rows are in the new one, so that its indexes can be grown.
pub(crate) struct Predecessor<'a> {
    pub segment: &'a Segment,
    /// For each of its rows, the row that it has become.
    pub new_rows: Vec<Option<u32>>,
}

/// Derives a segment's other files from its records.
pub(crate) struct Builder<'a> {
    pub schema: Schema,
    pub indexes: &'a [IndexInfo],
    pub options: &'a Options,
    pub progress: &'a Progress,
    pub staging: &'a mut Staging,
}

impl Builder<'_> {
    pub fn build(&mut self, written: &Written, old: Option<&Predecessor<'_>>) -> Result<Segment> {
        self.options.in_pool(|| self.derive(written, old))
    }

    fn derive(&mut self, written: &Written, old: Option<&Predecessor<'_>>) -> Result<Segment> {
        let progress = self.progress;
        let file = self.staging.directory().map(&written.file)?;
        let records = Records::open(&file, self.schema, written.rows)?;
        let codes = self.write(FileKind::Codes, |sink| Codes::write(&records, progress, sink))?;
        let body = Body::open(self.staging.directory(), records, &codes)?;

        let calibrated = self.indexes.iter().any(|info| info.spec.method().is_approximate());
        let probes =
            if calibrated { Probes::draw(&body, SEED, progress)? } else { Probes::default() };
        let (mut files, mut indexes) = (Vec::new(), Vec::new());
        for (at, info) in self.indexes.iter().enumerate() {
            let method = info.spec.method();
            let base = old
                .map(|old| Base { file: &old.segment.indexes[at].file, new_rows: &old.new_rows });
            let build =
                Build { points: &body.records, probes: &probes.rows, base, seed: SEED, progress };
            let index_file = self.write(FileKind::Index, |sink| method.build(&build, sink))?;

            let file = self.staging.directory().map(&index_file)?;
            let index = method.open(&file, body.records.shape())?;
            let curve = match method.is_approximate() {
                true => probes.measure(&body, index.as_ref(), progress)?,
                false => Curve::default(),
            };
            let curve_file = self.staging.write(FileKind::Curve, |sink| curve.write(sink))?;
            files.push(IndexFiles { index: index_file, curve: curve_file });
            indexes.push(SegmentIndex { index, curve, file });
        }
        let Written { rows, file: records, .. } = *written;
        let entry = SegmentEntry { rows, records, codes, deleted: None, indexes: files };
        Ok(Segment { entry, body, indexes })
    }

    fn write(
        &mut self,
        kind: FileKind,
        fill: impl FnOnce(&mut dyn SectionSink) -> kithdb_indexes::Result<()>,
    ) -> Result<FileEntry> {
        let mut draft = self.staging.draft(kind)?;
        fill(draft.sink()).map_err(|error| Error::building(draft.path(), error))?;
        Ok(draft.finish()?)
    }
}
