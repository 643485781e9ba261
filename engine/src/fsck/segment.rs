//! Checking one segment: every page, then what the pages mean.

use kithdb_formats::columns::Columns;
use kithdb_formats::manifest::{FileEntry, SegmentEntry};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::{KEY_ORDER, Records, VECTORS};
use kithdb_formats::{FormatError, KeyRef, RowSet};
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{PointCheck, Shape, to_point};
use kithdb_recovery::{Capture, Flaw};
use rayon::prelude::*;

use super::Impact;
use super::findings::Findings;
use super::vectors::{Run, Vectors};
use crate::segment::{Curve, HeldOut, collect_columns};
use crate::{IndexInfo, Metadata, Progress, Result, validate};

/// What can still be read of a segment.
pub(super) struct Remains {
    /// The records file with its vectors left on disk, unless it is beyond use.
    pub records: Option<(PageFile, Records)>,
    /// `None` if the deletion file is lost.
    pub deleted: Option<RowSet>,
}

impl Remains {
    /// The readable keys of the rows that are known to be live, in key order if that is intact.
    pub fn live_keys(&self) -> Vec<KeyRef<'_>> {
        let Some(((_, records), deleted)) = self.records.as_ref().zip(self.deleted.as_ref()) else {
            return Vec::new();
        };
        let rows = (0..records.rows()).filter_map(|rank| records.row_by_rank(rank).ok());
        rows.filter(|&row| !deleted.contains(row)).filter_map(|row| records.key(row).ok()).collect()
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
        let remains = Remains { deleted: self.deleted()?, records: self.records()? };
        let schema = self.capture.manifest.schema;
        let shape = Shape { rows: self.entry.rows, dim: schema.dim, metric: schema.metric };

        let codes = self.derived(&self.entry.codes, |file| Ok(Codes::open(file, shape)?))?;
        let columns =
            self.derived(&self.entry.columns, |file| Ok(Columns::open(file, shape.rows)?))?;
        let mut indexes = Vec::new();
        for (info, files) in self.indexes.iter().zip(&self.entry.indexes) {
            self.derived(&files.curve, |file| {
                Curve::read(file).and(HeldOut::read(file, shape.rows))
            })?;
            indexes.extend(
                self.derived(&files.index, |file| Ok(info.spec.method().open(file, shape)?))?,
            );
        }
        let mut checks = Vec::new();
        for check in codes.iter().map(Codes::check).chain(indexes.iter().map(|index| index.check()))
        {
            checks.extend(self.findings.absorb(check, Impact::Rebuildable)?);
        }
        if let Some((file, records)) = &remains.records {
            self.keys_and_metadata(records)?;
            columns.map(|columns| self.columns(records, &columns)).transpose()?;
            self.vectors(file, records, &checks)?;
        }
        Ok(remains)
    }

    fn deleted(&mut self) -> Result<Option<RowSet>> {
        let Some(entry) = &self.entry.deleted else { return Ok(Some(RowSet::default())) };
        let impact =
            |section: Option<_>| section.map_or(Impact::MayRevive, |_| Impact::Rebuildable);
        let Some(file) = self.findings.examine(self.capture, &entry.file, None, impact)? else {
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
        let file =
            self.findings.examine(self.capture, &self.entry.records, Some(VECTORS), impact)?;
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
        let file = self.findings.examine(self.capture, entry, None, |_| Impact::Rebuildable)?;
        self.progress.advance(entry.stamp.bytes as usize)?;
        match file.filter(|_| !self.findings.is_damaged(entry.name)) {
            Some(file) => self.findings.absorb(open(&file), Impact::Rebuildable),
            None => Ok(None),
        }
    }

    fn keys_and_metadata(&mut self, records: &Records) -> Result<()> {
        let problems = (0..records.rows()).into_par_iter().flat_map_iter(|row| {
            [records.key(row).err(), Metadata::of_row(records, row).err()].into_iter().flatten()
        });
        let (mut problems, order): (Vec<_>, _) =
            rayon::join(|| problems.collect(), || records.check_key_order());
        problems.dedup_by_key(|problem| problem.to_string());
        for problem in problems {
            self.findings.absorb(Err::<(), _>(problem), Impact::DataLoss)?;
        }
        self.findings.absorb(order, Impact::Rebuildable).map(drop)
    }

    fn columns(&mut self, records: &Records, columns: &Columns) -> Result<()> {
        // With damaged metadata there is nothing to compare with, and that has been reported.
        if let Some(terms) =
            self.findings.absorb(collect_columns(records, self.progress), Impact::DataLoss)?
        {
            let file =
                PageFile::in_memory(|sink| terms.finish(sink)).expect("memory takes any write");
            self.findings.absorb(
                columns.check(&Columns::open(&file, records.rows())?),
                Impact::Rebuildable,
            )?;
        }
        Ok(())
    }

    /// Reads the vectors once, and holds every derived file to them.
    fn vectors(
        &mut self,
        file: &PageFile,
        records: &Records,
        checks: &[PointCheck<'_>],
    ) -> Result<()> {
        let (name, schema, progress) = (self.entry.records.name, records.schema(), self.progress);
        let Some(captured) = self.findings.open(self.capture, name, Impact::DataLoss)? else {
            return Ok(());
        };
        let vectors = Vectors { captured, file, schema, rows: records.rows() };
        let buffers = || (Run::default(), Vec::new(), Vec::new());
        let outcomes =
            vectors.runs().into_par_iter().map_init(buffers, |(run, vector, points), rows| {
                vectors.read(&rows, run);
                let mut problems = Vec::new();
                points.clear();
                for row in rows.clone() {
                    if !vectors.decode(run, row, vector) {
                        continue;
                    }
                    match validate::vector(&schema, vector) {
                        Ok(_) => {
                            to_point(schema.metric, vector);
                            points.extend_from_slice(vector);
                        }
                        Err(problem) => {
                            problems.push((records.corrupt(row, &problem), Impact::DataLoss))
                        }
                    }
                }
                // With a row missing, the derived files are rebuilt whatever they hold.
                if points.len() == rows.len() * schema.dim {
                    let mismatches =
                        checks.iter().filter_map(|check| check(rows.start, points).err());
                    problems.extend(mismatches.map(|problem| (problem, Impact::Rebuildable)));
                }
                progress.advance(rows.len() * schema.vector_bytes())?;
                Ok((std::mem::take(&mut run.flaws), problems))
            });
        let (flaws, problems): (Vec<_>, Vec<_>) = outcomes.collect::<Result<_>>()?;

        let mut flaws = flaws.concat();
        Flaw::coalesce(&mut flaws);
        flaws.into_iter().for_each(|flaw| self.findings.flaw(name, flaw, Impact::DataLoss));
        for (problem, impact) in problems.into_iter().flatten() {
            self.findings.absorb(Err::<(), FormatError>(problem), impact)?;
        }
        Ok(())
    }
}
