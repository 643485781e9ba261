//! Making a segment of a records file, by deriving everything else from it.

use kithdb_formats::columns::ColumnsWriter;
use kithdb_formats::manifest::{FileEntry, IndexFiles, SegmentEntry};
use kithdb_formats::page::SectionSink;
use kithdb_formats::records::Records;
use kithdb_formats::{FileKind, Schema};
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{Base, Build, Points, Probe};
use kithdb_recovery::{IoContext, Staging};

use super::calibrate::Trials;
use super::{Body, Curve, Drafts, HeldOut, Queries, Segment, Written, each_term};
use crate::{Error, IndexInfo, Options, Progress, Result, budget};

/// Fixed, so that the same records always give the same segment.
const SEED: u64 = 0x6B69_7468;

/// A segment many of whose rows are in the new one, so that its indexes can be grown.
pub(crate) struct Predecessor<'a> {
    pub segment: &'a Segment,
    /// For each of its rows, the row that it has become.
    pub new_rows: Vec<Option<u32>>,
}

/// What the builds of one segment's indexes share.
struct Groundwork {
    held_out: HeldOut,
    probes: Vec<Probe>,
    trials: Trials,
}

/// Derives a segment's other files from its records.
pub(crate) struct Builder<'a> {
    pub schema: Schema,
    pub indexes: &'a [IndexInfo],
    /// The queries to measure recall on, instead of probes.
    pub queries: Option<&'a Queries>,
    pub options: &'a Options,
    pub progress: &'a Progress,
    pub staging: &'a mut Staging,
}

impl Builder<'_> {
    /// A place for the rows of the segments that this is to build.
    pub fn drafts(&self) -> Drafts {
        Drafts::new(self.schema, self.indexes, self.options.memory)
    }

    pub fn build(&mut self, written: &Written, old: Option<&Predecessor<'_>>) -> Result<Segment> {
        self.options.in_pool(|| self.derive(written, old))
    }

    /// The same segment, with its recall measured anew.
    pub fn measure_again(&mut self, segment: &Segment) -> Result<Segment> {
        self.options.in_pool(|| {
            let mut entry = segment.entry.clone();
            for ((files, info), old) in
                entry.indexes.iter_mut().zip(self.indexes).zip(&segment.indexes)
            {
                let trials = self.trials(&segment.body, &old.held_out, self.queries)?;
                *files = self.measure(&segment.body, info, files.index, &trials, &old.held_out)?;
            }
            Segment::open(self.staging.directory(), self.schema, self.indexes, entry)
        })
    }

    /// The same segment with our indexes in place of `had`. Those that it has already are kept.
    pub fn reindex(&mut self, segment: &Segment, had: &[IndexInfo]) -> Result<Segment> {
        self.options.in_pool(|| {
            let (mut indexes, mut groundwork) = (Vec::new(), None);
            for info in self.indexes {
                if let Some(at) = had.iter().position(|old| old == info) {
                    indexes.push(segment.entry.indexes[at]);
                    continue;
                }
                let groundwork = match &mut groundwork {
                    Some(groundwork) => groundwork,
                    none => none.insert(self.groundwork(&segment.body)?),
                };
                indexes.push(self.index(&segment.body, info, groundwork, None)?);
            }
            let entry = SegmentEntry { indexes, ..segment.entry.clone() };
            Segment::open(self.staging.directory(), self.schema, self.indexes, entry)
        })
    }

    fn derive(&mut self, written: &Written, old: Option<&Predecessor<'_>>) -> Result<Segment> {
        let (Written { rows, file, .. }, progress) = (written, self.progress);
        let records = Records::open(&self.staging.directory().map(file)?, self.schema, *rows)?;
        let mut columns =
            ColumnsWriter::new(&self.staging.room(budget::for_spools(self.options.memory)));
        let folder = self.staging.directory().path();
        each_term(&records, progress, |row, term| {
            Ok(columns.push(row, term).cannot("write in", folder)?)
        })?;
        let columns = self.staging.write(FileKind::Columns, |sink| columns.finish(sink))?;
        let codes = self.write(FileKind::Codes, |sink| Codes::write(&records, progress, sink))?;
        let body = Body::open(self.staging.directory(), records, &codes)?;

        let (groundwork, mut indexes) = (self.groundwork(&body)?, Vec::new());
        for (at, info) in self.indexes.iter().enumerate() {
            let base = old
                .map(|old| Base { file: &old.segment.indexes[at].file, new_rows: &old.new_rows });
            indexes.push(self.index(&body, info, &groundwork, base)?);
        }
        let entry =
            SegmentEntry { rows: *rows, records: *file, codes, columns, deleted: None, indexes };
        Segment::open(self.staging.directory(), self.schema, self.indexes, entry)
    }

    /// The rows held out depend on their number alone, so an index added later gets the same ones.
    fn groundwork(&self, body: &Body) -> Result<Groundwork> {
        let rows = body.records.rows();
        let held_out =
            if self.is_measured() { HeldOut::draw(rows, SEED) } else { HeldOut::default() };
        let mut trials = self.trials(body, &held_out, None)?;
        let mut probes = trials.probes();
        probes.extend(held_out.witnesses.iter().map(|&row| Probe { row, neighbours: Vec::new() }));
        if self.queries.is_some() {
            trials = self.trials(body, &held_out, self.queries)?;
        }
        Ok(Groundwork { held_out, probes, trials })
    }

    /// Builds and measures one index.
    fn index(
        &mut self,
        body: &Body,
        info: &IndexInfo,
        Groundwork { held_out, probes, trials }: &Groundwork,
        base: Option<Base<'_>>,
    ) -> Result<IndexFiles> {
        let (Body { records, codes }, progress) = (body, self.progress);
        let room = &self.staging.room(budget::for_index(self.options.memory, records.shape()));
        let build = Build { points: records, codes, probes, base, room, seed: SEED, progress };
        let index = self.write(FileKind::Index, |sink| info.spec.method().build(&build, sink))?;
        self.measure(body, info, index, trials, held_out)
    }

    fn is_measured(&self) -> bool {
        self.indexes.iter().any(|info| info.spec.method().is_approximate())
    }

    fn trials(&self, body: &Body, held_out: &HeldOut, queries: Option<&Queries>) -> Result<Trials> {
        match queries.filter(|_| self.is_measured()) {
            Some(queries) => Trials::of_queries(body, queries, self.progress),
            None => Trials::of_probes(body, &held_out.probes, self.progress),
        }
    }

    /// Writes the curve of the index in the file `index`.
    fn measure(
        &mut self,
        body: &Body,
        info: &IndexInfo,
        index: FileEntry,
        trials: &Trials,
        held_out: &HeldOut,
    ) -> Result<IndexFiles> {
        let (method, mut curve) = (info.spec.method(), Curve::default());
        if method.is_approximate() {
            let opened =
                method.open(&self.staging.directory().map(&index)?, body.records.shape())?;
            curve = trials.measure(body, opened.as_ref(), self.progress)?;
        }
        Ok(IndexFiles {
            index,
            curve: self.staging.write(FileKind::Curve, |sink| {
                curve.write(sink).and_then(|()| held_out.write(sink))
            })?,
        })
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
