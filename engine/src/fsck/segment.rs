//! Checking one segment: every page, then what the pages mean.

use kithdb_formats::columns::{Columns, Digest};
use kithdb_formats::manifest::{FileEntry, SegmentEntry};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::{KEY_ORDER, Records, VECTORS};
use kithdb_formats::{KeyRef, RowSet};
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{Index, Shape};
use kithdb_recovery::Capture;
use rayon::prelude::*;

use super::Impact;
use super::findings::Findings;
use super::stream::Stream;
use super::sweep::{Sweep, Swept};
use crate::segment::{Curve, HeldOut, each_term};
use crate::{IndexInfo, Metadata, Progress, Result};

/// What can still be read of a segment.
pub(super) struct Remains {
    /// The records file with its vectors left on disk, unless it is beyond use.
    pub records: Option<(PageFile, Records)>,
    /// `None` if the deletion file is lost.
    pub deleted: Option<RowSet>,
    /// Whether the records' key order is sound.
    is_in_order: bool,
}

impl Remains {
    /// The readable keys of the rows that are known to be live, in order.
    pub fn live_keys(&self) -> Box<dyn Iterator<Item = KeyRef<'_>> + '_> {
        let Some(((_, records), deleted)) = self.records.as_ref().zip(self.deleted.as_ref()) else {
            return Box::new(std::iter::empty());
        };
        let key = |row| {
            Some(row).filter(|&row| !deleted.contains(row)).and_then(|row| records.key(row).ok())
        };
        if self.is_in_order {
            return Box::new(
                (0..records.rows()).filter_map(move |rank| key(records.row_by_rank(rank).ok()?)),
            );
        }
        let mut keys: Vec<_> = (0..records.rows()).filter_map(key).collect();
        keys.sort_unstable();
        Box::new(keys.into_iter())
    }
}

pub(super) struct SegmentCheck<'a> {
    pub capture: &'a Capture,
    pub indexes: &'a [IndexInfo],
    pub entry: &'a SegmentEntry,
    pub findings: &'a mut Findings,
    pub progress: &'a Progress,
}

impl SegmentCheck<'_> {
    pub fn run(mut self) -> Result<Remains> {
        let mut remains =
            Remains { deleted: self.deleted()?, records: self.records()?, is_in_order: false };
        let schema = self.capture.manifest.schema;
        let shape = Shape { rows: self.entry.rows, dim: schema.dim, metric: schema.metric };

        let columns =
            self.derived(&self.entry.columns, |file| Ok(Columns::open(file, shape.rows)?))?;
        if let Some((_, records)) = &remains.records {
            remains.is_in_order = self.keys_and_metadata(records)?;
            columns.map(|columns| self.columns(records, &columns)).transpose()?;
        }
        let mut indexes = Vec::new();
        for (info, files) in self.indexes.iter().zip(&self.entry.indexes) {
            self.derived(&files.curve, |file| {
                Curve::read(file).and(HeldOut::read(file, shape.rows))
            })?;
            indexes.extend(
                self.derived(&files.index, |file| Ok(info.spec.method().open(file, shape)?))?,
            );
        }
        self.sweep(&remains, shape, &indexes)?;
        Ok(remains)
    }

    fn deleted(&mut self) -> Result<Option<RowSet>> {
        let Some(entry) = &self.entry.deleted else { return Ok(Some(RowSet::default())) };
        let impact =
            |section: Option<_>| section.map_or(Impact::MayRevive, |_| Impact::Rebuildable);
        let Some(file) = self.findings.examine(self.capture, &entry.file, &[], impact)? else {
            return Ok(None);
        };
        let copies = RowSet::read_copies(&file, self.entry.rows, entry.rows);
        let impact =
            if copies.iter().any(Result::is_ok) { Impact::Rebuildable } else { Impact::MayRevive };
        let [first, second] = copies.map(|copy| self.findings.absorb(copy, impact));
        match (first?, second?) {
            (Some(first), Some(second)) if first != second => {
                self.findings.add(
                    entry.file.name,
                    None,
                    "the two bitmaps differ",
                    Impact::MayRevive,
                );
                Ok(None)
            }
            (first, second) => Ok(first.or(second)),
        }
    }

    fn records(&mut self) -> Result<Option<(PageFile, Records)>> {
        let impact = |section| {
            if section == Some(KEY_ORDER) { Impact::Rebuildable } else { Impact::DataLoss }
        };
        let file = self.findings.examine(self.capture, &self.entry.records, &[VECTORS], impact)?;
        let Some(file) = file else { return Ok(None) };
        let records = Records::open(&file, self.capture.manifest.schema, self.entry.rows);
        Ok(self.findings.absorb(records, Impact::DataLoss)?.map(|records| (file, records)))
    }

    /// Opens a derived file, if every page of it is intact.
    fn derived<T>(
        &mut self,
        entry: &FileEntry,
        open: impl FnOnce(&PageFile) -> Result<T>,
    ) -> Result<Option<T>> {
        let file = self.findings.examine(self.capture, entry, &[], |_| Impact::Rebuildable)?;
        self.progress.advance(entry.stamp.bytes as usize)?;
        match file.filter(|_| !self.findings.is_damaged(entry.name)) {
            Some(file) => self.findings.absorb(open(&file), Impact::Rebuildable),
            None => Ok(None),
        }
    }

    /// Returns whether the key order is sound.
    fn keys_and_metadata(&mut self, records: &Records) -> Result<bool> {
        let problems = (0..records.rows()).into_par_iter().flat_map_iter(|row| {
            [records.key(row).err(), Metadata::of_row(records, row).err()].into_iter().flatten()
        });
        let (mut problems, order): (Vec<_>, _) =
            rayon::join(|| problems.collect(), || records.check_key_order());
        problems.dedup_by_key(|problem| problem.to_string());
        for problem in problems {
            self.findings.absorb(Err::<(), _>(problem), Impact::DataLoss)?;
        }
        Ok(self.findings.absorb(order, Impact::Rebuildable)?.is_some())
    }

    fn columns(&mut self, records: &Records, columns: &Columns) -> Result<()> {
        let mut digest = Digest::default();
        let terms = each_term(records, self.progress, |row, term| {
            digest.push(row, term);
            Ok(())
        });
        // With damaged metadata there is nothing to compare with, and that has been reported.
        if self.findings.absorb(terms, Impact::DataLoss)?.is_some() {
            self.findings.absorb(columns.check(&digest), Impact::Rebuildable)?;
        }
        Ok(())
    }

    /// Checks the vectors, the codes and the indexes, each by itself and against the others.
    fn sweep(&mut self, remains: &Remains, shape: Shape, indexes: &[Box<dyn Index>]) -> Result<()> {
        let (capture, entry, rebuildable) = (self.capture, self.entry, Impact::Rebuildable);
        let file = self.findings.examine(capture, &entry.codes, &Codes::HALVES, |_| rebuildable)?;
        let codes = file.as_ref().map(|file| Codes::open(file, shape)).transpose();
        let codes = self.findings.absorb(codes, rebuildable)?.flatten();
        let mut checks = Vec::new();
        for index in indexes {
            checks.extend(self.findings.absorb(index.point_check(), rebuildable)?);
        }

        let schema = capture.manifest.schema;
        let stream = |entry: &FileEntry, file, section, row_bytes| {
            Some(Stream::new(capture.files[&entry.name].as_ref().ok()?, file, section, row_bytes))
        };
        let vectors = remains.records.as_ref().and_then(|(file, records)| {
            Some((stream(&entry.records, file, VECTORS, schema.vector_bytes())?, records))
        });
        let codes = file.as_ref().zip(codes.as_ref()).and_then(|(file, codes)| {
            let [high, low] =
                Codes::HALVES.map(|id| stream(&entry.codes, file, id, codes.stride()));
            Some(([high?, low?], codes))
        });
        // With neither file, nothing vouches for the manifest's count of rows.
        let rows = if vectors.is_some() || codes.is_some() { shape.rows } else { 0 };
        let (sweep, progress) =
            (Sweep { schema, rows, vectors, codes, indexes: &checks }, self.progress);
        let structures =
            || indexes.par_iter().filter_map(|index| index.check().err()).collect::<Vec<_>>();
        let (structures, swept) = rayon::join(structures, || sweep.run(progress));

        let Swept { vector_flaws, code_flaws, problems } = swept?;
        vector_flaws
            .into_iter()
            .for_each(|flaw| self.findings.flaw(entry.records.name, flaw, Impact::DataLoss));
        code_flaws
            .into_iter()
            .for_each(|flaw| self.findings.flaw(entry.codes.name, flaw, rebuildable));
        for (problem, impact) in
            structures.into_iter().map(|problem| (problem, rebuildable)).chain(problems)
        {
            self.findings.absorb(Err::<(), _>(problem), impact)?;
        }
        Ok(())
    }
}
