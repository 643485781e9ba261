//! One index over a segment, with the measurement of its recall.

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{FileEntry, Role};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::Records;
use kithdb_indexes::{Base, Build, Index, Points, Probe, Shape};

use super::{Body, Builder, Check, Component, Opened, RowCheck, SegmentIndex, Unfinished};
use crate::segment::rules::Fitting;
use crate::segment::trials::Trials;
use crate::segment::{Curve, HeldOut, Rules};
use crate::{IndexInfo, Progress, Result, budget};

/// Fixed, so that the same records always give the same segment.
const SEED: u64 = 0x6B69_7468;

pub(in crate::segment) struct IndexComponent<'a> {
    /// Its position among the store's indexes.
    pub at: usize,
    pub info: &'a IndexInfo,
}

/// What the builds of one segment's indexes share.
pub(in crate::segment) struct Groundwork {
    held_out: HeldOut,
    probes: Vec<Probe>,
    /// The held-out probes, and the user's queries if the store has some.
    rows: Trials,
    queries: Option<Trials>,
}

impl Component for IndexComponent<'_> {
    fn roles(&self) -> Vec<Role> {
        vec![Role::Index(self.at), Role::Curve(self.at)]
    }

    fn build(
        &self,
        builder: &mut Builder<'_>,
        segment: &mut Unfinished<'_>,
    ) -> Result<Vec<FileEntry>> {
        let (body @ Body { records, codes }, progress) = (segment.opened.body(), builder.progress);
        let groundwork = match &mut segment.groundwork {
            Some(groundwork) => groundwork,
            none => none.insert(Groundwork::lay(builder, body)?),
        };
        let base = (segment.predecessor)
            .map(|old| Base { file: &old.segment.indexes[self.at].file, new_rows: &old.new_rows });
        let room =
            &builder.staging.room(budget::for_index(builder.options.memory, records.shape()));
        let probes = &groundwork.probes;
        let build = Build { points: records, codes, probes, base, room, seed: SEED, progress };
        let method = self.info.spec.method();
        let entry = builder.write(FileKind::Index, |sink| method.build(&build, sink))?;
        let index = method.open(&builder.staging.directory().map(&entry)?, records.shape())?;
        Ok(vec![entry, self.measure(builder, body, index.as_ref(), groundwork)?])
    }

    fn open(&self, files: &[PageFile], segment: &mut Opened) -> Result<()> {
        segment.indexes.push(self.read(files, segment.records().shape())?);
        Ok(())
    }

    fn check(&self, files: &[PageFile], shape: Shape) -> Result<Box<dyn Check>> {
        Ok(Box::new(self.read(files, shape)?))
    }
}

impl IndexComponent<'_> {
    /// Writes a new curve for `old`, on the builder's queries or else on the rows that it held out.
    pub fn measure_again(
        &self,
        builder: &mut Builder<'_>,
        body: &Body,
        old: &SegmentIndex,
    ) -> Result<FileEntry> {
        let groundwork = Groundwork::on(old.held_out.clone(), builder, body)?;
        self.measure(builder, body, old.index.as_ref(), &groundwork)
    }

    fn measure(
        &self,
        builder: &mut Builder<'_>,
        body: &Body,
        index: &dyn Index,
        Groundwork { held_out, rows, queries, .. }: &Groundwork,
    ) -> Result<FileEntry> {
        let (mut curve, mut rules) = (Curve::default(), Rules::default());
        if self.info.spec.method().is_approximate() {
            let (queries, progress) = (queries.as_ref(), builder.progress);
            curve = queries.unwrap_or(rows).measure(body, index, progress)?;
            rules = Fitting { body, index, curve: &curve, rows, queries, seed: SEED, progress }
                .rules()?;
        }
        Ok(builder.staging.write(FileKind::Curve, |sink| {
            curve.write(sink)?;
            held_out.write(sink)?;
            rules.write(sink)
        })?)
    }

    fn read(&self, files: &[PageFile], shape: Shape) -> Result<SegmentIndex> {
        let (method, file, measured) = (self.info.spec.method(), &files[0], &files[1]);
        Ok(SegmentIndex {
            index: method.open(file, shape)?,
            is_approximate: method.is_approximate(),
            curve: Curve::read(measured)?,
            rules: Rules::read(measured)?,
            held_out: HeldOut::read(measured, shape.rows)?,
            file: file.clone(),
        })
    }
}

impl Check for SegmentIndex {
    fn structure(&self, _: Option<&Records>, _: &Progress) -> Result<()> {
        Ok(self.index.check()?)
    }

    fn rows(&self) -> Result<Option<RowCheck<'_>>> {
        let check = self.index.point_check()?;
        Ok(Some(Box::new(move |first, points, _| check(first, points))))
    }
}

impl Groundwork {
    /// The rows held out depend on their number alone, so an index added later gets the same ones.
    fn lay(builder: &Builder<'_>, body: &Body) -> Result<Self> {
        let rows = body.records.rows();
        let held_out =
            if is_measured(builder) { HeldOut::draw(rows, SEED) } else { HeldOut::default() };
        Self::on(held_out, builder, body)
    }

    fn on(held_out: HeldOut, builder: &Builder<'_>, body: &Body) -> Result<Self> {
        let rows = Trials::of_probes(body, &held_out.probes, builder.progress)?;
        let mut probes = rows.probes();
        probes.extend(held_out.witnesses.iter().map(|&row| Probe { row, neighbours: Vec::new() }));
        let queries = builder.queries.filter(|_| is_measured(builder));
        let queries = queries.map(|queries| Trials::of_queries(body, queries, builder.progress));
        Ok(Self { held_out, probes, rows, queries: queries.transpose()? })
    }
}

fn is_measured(builder: &Builder<'_>) -> bool {
    builder.indexes.iter().any(|info| info.spec.method().is_approximate())
}
