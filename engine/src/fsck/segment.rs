//! Checking one segment: every page, then what the pages mean.

use std::collections::BTreeMap;

use kithdb_formats::manifest::{FileEntry, FileRole, SegmentEntry};
use kithdb_formats::page::{PageFile, SectionId};
use kithdb_formats::records::{KEY_ORDER, Records, Rescue, VECTORS};
use kithdb_formats::{FileName, KeyRef, RowSet, label};
use kithdb_indexes::Shape;
use kithdb_recovery::{Capture, Captured, Flaw};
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
    pub records: Option<Readable>,
    /// `None` if the deletion file is lost.
    pub deleted: Option<RowSet>,
    /// Whether the records' key order is sound.
    is_in_order: bool,
}

/// A records file that can be opened.
pub(super) struct Readable {
    pub records: Records,
    /// Where its vectors are read from: the file itself, or that with its end patched.
    pub source: Captured,
    /// False if the checksums of its pages are lost.
    pub is_verified: bool,
}

impl Readable {
    pub fn vectors(&self, name: FileName) -> Stream<'_> {
        Stream::new(
            name,
            &self.source,
            self.records.file(),
            VECTORS,
            self.records.schema().vector_bytes(),
        )
    }
}

impl Remains {
    /// The readable keys of the rows that are known to be live, in order.
    pub fn live_keys(&self) -> Box<dyn Iterator<Item = KeyRef<'_>> + '_> {
        let Some((Readable { records, .. }, deleted)) =
            self.records.as_ref().zip(self.deleted.as_ref())
        else {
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
        if let Some(Readable { records, .. }) = &remains.records {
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

    fn records(&mut self) -> Result<Option<Readable>> {
        let entry = self.entry.records();
        let Some(captured) = self.findings.open(self.capture, entry.name, Impact::DataLoss)? else {
            return Ok(None);
        };
        let (mut source, mut is_verified) = (captured.clone(), true);
        let mut examined = source.examine(entry, &[VECTORS], self.findings.memory)?;
        if examined.file.is_none()
            && let Some(Rescue { patches, stamp }) = self.rescue(captured)?
        {
            is_verified = stamp == entry.stamp;
            let impact = if is_verified { Impact::Rebuildable } else { Impact::DataLoss };
            self.findings.report(entry.name, examined, |_| impact);
            source = captured.patched(stamp.bytes, patches);
            examined = source.examine(&FileEntry { stamp, ..*entry }, &[VECTORS], usize::MAX)?;
        }
        let impact = |section| {
            if section == Some(KEY_ORDER) { Impact::Rebuildable } else { Impact::DataLoss }
        };
        let Some(file) = self.findings.report(entry.name, examined, impact) else {
            return Ok(None);
        };
        let records = Records::open(&file, self.capture.manifest.schema, self.entry.rows);
        let records = self.findings.absorb(records, Impact::DataLoss)?;
        Ok(records.map(|records| Readable { records, source, is_verified }))
    }

    /// The way to read a records file that has no trailer left.
    fn rescue(&self, captured: &Captured) -> Result<Option<Rescue>> {
        let entry = self.entry.records();
        if let Some(keeper) = self.entry.roles.get(&FileRole::Columns)
            && let Ok(file) = &self.capture.files[&keeper.name]
            && let Some(file) = file.examine(keeper, &[], self.findings.memory)?.file
            && let Some(rescue) = Rescue::from_spare(&file, entry)
        {
            return Ok(Some(rescue));
        }
        // With no checksums to tell, another file under this name would pass for the records.
        let head = captured.file.read_head::<32>().ok().flatten();
        if head.and_then(|head| label::origin(&head)) != Some(entry.origin) {
            return Ok(None);
        }
        let padded = captured.patched(entry.stamp.bytes, Vec::new());
        let read = |offset, buffer: &mut [u8]| {
            padded.file.read_at(offset, buffer).unwrap_or_else(|_| buffer.fill(0))
        };
        Ok(Rescue::from_layout(
            entry,
            (self.capture.manifest.schema, self.entry.rows),
            captured.size,
            read,
        ))
    }

    /// Opens a component, if every page that is read of it is intact.
    fn open(&mut self, component: &dyn Component) -> Result<Option<Intact>> {
        let shape = Shape::of(self.capture.manifest.schema, self.entry.rows);
        let (roles, streamed, mut files) =
            (component.roles(), component.streamed(shape), Vec::new());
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
        let vectors = remains.records.as_ref().map(|it| (it.vectors(records_name), &it.records));
        // With nothing to stream, no file vouches for the manifest's count of rows.
        let has_rows = vectors.is_some() || checks.iter().any(|(_, streams)| !streams.is_empty());
        let pass = VectorPass {
            schema,
            rows: if has_rows { self.entry.rows } else { 0 },
            vectors,
            checks,
        };

        let records = remains.records.as_ref().map(|it| &it.records);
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
