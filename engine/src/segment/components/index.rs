//! One index over a segment, with the measurement of its recall.

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{FileEntry, FileRole};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::Records;
use kithdb_indexes::{Base, Build, Haste, Index, Points, Probe, Shape};

use super::{Body, Builder, Check, Component, Opened, RowCheck, SegmentIndex, Unfinished};
use crate::segment::rules::Fitting;
use crate::segment::trials::Trials;
use crate::segment::{Baseline, Curve, HeldOut, Rules, SweepCosts, allowed_miss};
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
    sweep_costs: SweepCosts,
}

impl Component for IndexComponent<'_> {
    fn roles(&self) -> Vec<FileRole> {
        vec![FileRole::Index(self.at), FileRole::Curve(self.at)]
    }

    fn build(
        &self,
        builder: &mut Builder<'_>,
        segment: &mut Unfinished<'_>,
    ) -> Result<Vec<FileEntry>> {
        let (body @ Body { records, codes }, progress) = (segment.opened.body(), builder.progress);
        let method = self.info.spec.method();
        let haste = match method.has_placeholder() && codes.can_be_swept() {
            true => builder.haste,
            false => builder.haste.min(Haste::Rough),
        };
        let groundwork = match &mut segment.groundwork {
            _ if haste == Haste::Placeholder => &Groundwork::for_sweeps(body, progress)?,
            Some(groundwork) => groundwork,
            none => none.insert(Groundwork::lay(builder, body)?),
        };
        let base = (segment.predecessor)
            .map(|old| Base { file: &old.segment.indexes[self.at].file, new_rows: &old.new_rows });
        let budget =
            &builder.staging.budget(budget::for_index(builder.options.memory, records.shape()));
        let probes = &groundwork.probes;
        let sweep_cost =
            groundwork.sweep_costs.cost(10, 1.0, allowed_miss(0.975)).map(|it| it as u64);
        let build = Build {
            points: records,
            codes,
            probes,
            base,
            sweep_cost,
            haste,
            budget,
            seed: SEED ^ u64::from(self.info.spec.seed()) << 32,
            progress,
        };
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
        Groundwork { held_out, rows, queries, sweep_costs, .. }: &Groundwork,
    ) -> Result<FileEntry> {
        let (mut curve, mut rules, mut sweep_costs) =
            (Curve::default(), Rules::default(), sweep_costs.clone());
        if self.info.spec.method().is_approximate() && !index.is_placeholder() {
            let (queries, progress) = (queries.as_ref(), builder.progress);
            let (usual, scan_cost) = (queries.unwrap_or(rows), body.codes.scan_cost(None));
            let baseline = Baseline::of(index, &sweep_costs, scan_cost);
            curve = usual.measure(body, index, baseline, progress)?;
            rules = Fitting {
                body,
                index,
                curve: &curve,
                baseline,
                rows,
                queries,
                seed: SEED,
                progress,
            }
            .rules()?;
            let plain = index.as_in_first_release()?;
            let plain =
                plain.map(|plain| usual.measure(body, &*plain, baseline, progress)).transpose()?;
            if index.resumable().is_some() {
                sweep_costs.find_crossovers(&curve, scan_cost);
            }
            // Searches of such an index go by its rules, and leave the curve to release 0.1.
            curve = plain.unwrap_or(curve);
        }
        Ok(builder.staging.write(FileKind::Curve, |sink| {
            curve.write(sink)?;
            held_out.write(sink)?;
            sweep_costs.write(sink)?;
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
            sweep_costs: SweepCosts::read(measured)?,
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

    /// What a segment needs whose every search is a sweep.
    fn for_sweeps(body: &Body, progress: &Progress) -> Result<Self> {
        let held_out = HeldOut::draw(body.records.rows(), SEED);
        let rows = Trials::unanswered(body, &held_out.probes)?;
        let mut sweep_costs = SweepCosts::measure(body, &rows, progress)?;
        sweep_costs.cross_over_at_once();
        Ok(Self { held_out, probes: Vec::new(), rows, queries: None, sweep_costs })
    }

    fn on(held_out: HeldOut, builder: &Builder<'_>, body: &Body) -> Result<Self> {
        let rows = Trials::of_probes(body, &held_out.probes, builder.progress)?;
        let mut probes = rows.probes();
        probes.extend(held_out.witnesses.iter().map(|&row| Probe { row, neighbours: Vec::new() }));
        let queries = builder.queries.filter(|_| is_measured(builder));
        let queries = queries.map(|queries| Trials::of_queries(body, queries, builder.progress));
        let queries = queries.transpose()?;
        let sweep_costs =
            SweepCosts::measure(body, queries.as_ref().unwrap_or(&rows), builder.progress)?;
        Ok(Self { held_out, probes, rows, queries, sweep_costs })
    }
}

fn is_measured(builder: &Builder<'_>) -> bool {
    builder.indexes.iter().any(|info| info.spec.method().is_approximate())
}
