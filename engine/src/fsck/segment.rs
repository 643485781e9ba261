//! Checking one segment: every page, then what the pages mean.

use std::collections::BTreeMap;

use kithdb_formats::manifest::SegmentEntry;
use kithdb_formats::page::{PageFile, SectionId};
use kithdb_formats::records::{KEY_ORDER, Records, VECTORS};
use kithdb_formats::{FileName, KeyRef, RowSet};
use kithdb_indexes::Shape;
use kithdb_recovery::{Capture, Flaw};
use rayon::prelude::*;

use super::Impact;
use super::findings::Findings;
use super::stream::Stream;
use super::vectors::{Damage, VectorPass};
use crate::segment::{Check, Component, components};
use crate::{Error, IndexInfo, Metadata, Progress, Result};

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

/// A component whose checksums are good.
struct Intact {
    check: Box<dyn Check>,
    /// Its first file, and the sections of it that were left on disk.
    streamed: (FileName, PageFile, &'static [SectionId]),
}

impl SegmentCheck<'_> {
    pub fn run(mut self) -> Result<Remains> {
        let mut remains =
            Remains { deleted: self.deleted()?, records: self.records()?, is_in_order: false };
        if let Some((_, records)) = &remains.records {
            remains.is_in_order = self.keys_and_metadata(records)?;
        }
        let mut intact = Vec::new();
        for component in components(self.indexes) {
            intact.extend(self.open(&*component)?);
        }
        self.compare(&remains, &intact)?;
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
        let file = self.findings.examine(self.capture, self.entry.records(), &[VECTORS], impact)?;
        let Some(file) = file else { return Ok(None) };
        let records = Records::open(&file, self.capture.manifest.schema, self.entry.rows);
        Ok(self.findings.absorb(records, Impact::DataLoss)?.map(|records| (file, records)))
    }

    /// Opens a component, if every page that is read of it is intact.
    fn open(&mut self, component: &dyn Component) -> Result<Option<Intact>> {
        let (roles, streamed, mut files) = (component.roles(), component.streamed(), Vec::new());
        for entry in roles.iter().filter_map(|role| self.entry.roles.get(role)) {
            let file =
                self.findings.examine(self.capture, entry, streamed, |_| Impact::Rebuildable)?;
            self.progress.advance(if streamed.is_empty() {
                entry.stamp.bytes as usize
            } else {
                0
            })?;
            files.extend(file.filter(|_| !self.findings.is_damaged(entry.name)));
        }
        if files.len() < roles.len() {
            return Ok(None);
        }
        let schema = self.capture.manifest.schema;
        let shape = Shape { rows: self.entry.rows, dim: schema.dim, metric: schema.metric.kind() };
        let check = self.findings.absorb(component.check(&files, shape), Impact::Rebuildable)?;
        let streamed = (self.entry.roles[&roles[0]].name, files.swap_remove(0), streamed);
        Ok(check.map(|check| Intact { check, streamed }))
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

    /// Checks the vectors and the components, each by itself and against the records.
    fn compare(&mut self, remains: &Remains, components: &[Intact]) -> Result<()> {
        let (capture, progress, records_name) =
            (self.capture, self.progress, self.entry.records().name);
        let stream = |name, file, section, row_bytes| {
            let captured = capture.files[&name].as_ref().expect("it was read");
            Stream::new(name, captured, file, section, row_bytes)
        };
        let mut checks = Vec::new();
        for Intact { check, streamed: (name, file, sections) } in components {
            let streams = sections.iter().map(|&id| stream(*name, file, id, check.row_bytes()));
            let rows = self.findings.absorb(check.rows(), Impact::Rebuildable)?.flatten();
            checks.extend(rows.map(|rows| (rows, streams.collect::<Vec<_>>())));
        }
        let schema = capture.manifest.schema;
        let vectors = remains.records.as_ref().map(|(file, records)| {
            (stream(records_name, file, VECTORS, schema.vector_bytes()), records)
        });
        // With nothing to stream, no file vouches for the manifest's count of rows.
        let has_rows = vectors.is_some() || checks.iter().any(|(_, streams)| !streams.is_empty());
        let pass = VectorPass {
            schema,
            rows: if has_rows { self.entry.rows } else { 0 },
            vectors,
            checks,
        };

        let records = remains.records.as_ref().map(|(_, records)| records);
        let structures = components.par_iter().map(|it| it.check.structure(records, progress));
        let (structures, damage) =
            rayon::join(|| structures.collect::<Vec<_>>(), || pass.run(progress));
        self.record(damage?, structures)
    }

    fn record(
        &mut self,
        Damage { flaws, problems }: Damage,
        structures: Vec<Result<()>>,
    ) -> Result<()> {
        let records = self.entry.records().name;
        let impact = |is_records| if is_records { Impact::DataLoss } else { Impact::Rebuildable };
        let mut by_file: BTreeMap<_, Vec<_>> = BTreeMap::new();
        flaws.into_iter().for_each(|(name, flaw)| by_file.entry(name).or_default().push(flaw));
        for (name, mut flaws) in by_file {
            Flaw::coalesce(&mut flaws);
            flaws
                .into_iter()
                .for_each(|flaw| self.findings.flaw(name, flaw, impact(name == records)));
        }
        for outcome in structures {
            let blames_records = matches!(&outcome, Err(Error::Corrupt { file, .. }) if file.ends_with(records.to_string()));
            self.findings.absorb(outcome, impact(blames_records))?;
        }
        for (problem, impact) in problems {
            self.findings.absorb(Err::<(), _>(problem), impact)?;
        }
        Ok(())
    }
}
