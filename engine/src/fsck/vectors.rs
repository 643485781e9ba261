//! One pass over a segment's vectors, which holds every component to them.

use std::ops::Range;

use kithdb_formats::records::Records;
use kithdb_formats::{FileName, FormatError, Schema};
use kithdb_indexes::to_point;
use kithdb_recovery::Flaw;
use rayon::prelude::*;

use super::Impact;
use super::stream::{Run, Stream, runs};
use crate::segment::RowCheck;
use crate::{Progress, Result, validate};

/// What is left of a segment to be read row by row.
pub(super) struct VectorPass<'a> {
    pub schema: Schema,
    pub rows: u32,
    pub vectors: Option<(Stream<'a>, &'a Records)>,
    /// The check of each component, with the sections that it has streamed.
    pub checks: Vec<(RowCheck<'a>, Vec<Stream<'a>>)>,
}

/// What the pass found.
#[derive(Default)]
pub(super) struct Damage {
    pub flaws: Vec<(FileName, Flaw)>,
    pub problems: Vec<(FormatError, Impact)>,
}

#[derive(Default)]
struct Buffers {
    vectors: Run,
    sections: Vec<Run>,
    vector: Vec<f32>,
    points: Vec<f32>,
}

impl VectorPass<'_> {
    pub fn run(&self, progress: &Progress) -> Result<Damage> {
        let streams = self.checks.iter().flat_map(|(_, streams)| streams);
        let row_bytes = self.schema.vector_bytes() + streams.map(Stream::row_bytes).sum::<usize>();
        let runs = runs(&self.schema, self.rows).into_par_iter().map_init(
            Buffers::default,
            |buffers, rows| {
                progress.advance(rows.len() * row_bytes)?;
                Ok(self.check(&rows, buffers))
            },
        );
        let mut all = Damage::default();
        for damage in runs.collect::<Result<Vec<_>>>()? {
            all.flaws.extend(damage.flaws);
            all.problems.extend(damage.problems);
        }
        Ok(all)
    }

    fn check(&self, rows: &Range<u32>, buffers: &mut Buffers) -> Damage {
        let mut damage = Damage::default();
        self.read_points(rows, buffers, &mut damage);
        // With a row missing, the components are rebuilt whatever they hold.
        let points =
            Some(&buffers.points).filter(|points| points.len() == rows.len() * self.schema.dim);
        for (check, streams) in &self.checks {
            let runs = &mut buffers.sections;
            runs.resize_with(streams.len().max(runs.len()), Run::default);
            for (stream, run) in streams.iter().zip(&mut *runs) {
                stream.read(rows, run);
                damage.flaws.extend(run.flaws.iter().map(|flaw| (stream.name(), flaw.clone())));
            }
            let vectors =
                self.vectors.as_ref().and_then(|(stream, _)| stream.rows(&buffers.vectors, rows));
            let sections = streams.iter().zip(&*runs).map(|(stream, run)| stream.rows(run, rows));
            let stored: Option<Vec<_>> = sections.chain([vectors]).collect();
            if let Some((points, stored)) = points.zip(stored)
                && let Err(mismatch) = check(rows.start, points, &stored)
            {
                damage.problems.push((mismatch, Impact::Rebuildable));
            }
        }
        damage
    }

    /// Leaves the points of the rows that are intact and valid in `buffers.points`.
    fn read_points(&self, rows: &Range<u32>, buffers: &mut Buffers, damage: &mut Damage) {
        let Buffers { vectors: run, vector, points, .. } = buffers;
        points.clear();
        let Some((stream, records)) = &self.vectors else { return };
        stream.read(rows, run);
        for row in rows.clone() {
            let Some(bytes) = stream.rows(run, &(row..row + 1)) else { continue };
            self.schema.decode_vector(bytes, vector);
            match validate::vector(&self.schema, vector) {
                Ok(_) => {
                    to_point(self.schema.metric.kind(), vector);
                    points.extend_from_slice(vector);
                }
                Err(problem) => {
                    damage.problems.push((records.corrupt(row, &problem), Impact::DataLoss))
                }
            }
        }
        damage.flaws.extend(run.flaws.drain(..).map(|flaw| (stream.name(), flaw)));
    }
}
