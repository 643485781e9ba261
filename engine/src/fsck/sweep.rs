//! One pass over a segment's vectors, which holds every derived file to them.

use std::ops::Range;

use kithdb_formats::records::Records;
use kithdb_formats::{FormatError, Schema};
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{PointCheck, to_point};
use kithdb_recovery::Flaw;
use rayon::prelude::*;

use super::Impact;
use super::stream::{Run, Stream, runs};
use crate::{Progress, Result, validate};

/// What is left of a segment to be swept.
pub(super) struct Sweep<'a> {
    pub schema: Schema,
    pub rows: u32,
    pub vectors: Option<(Stream<'a>, &'a Records)>,
    pub codes: Option<([Stream<'a>; 2], &'a Codes)>,
    pub indexes: &'a [PointCheck<'a>],
}

/// What a sweep found.
#[derive(Default)]
pub(super) struct Swept {
    pub vector_flaws: Vec<Flaw>,
    pub code_flaws: Vec<Flaw>,
    pub problems: Vec<(FormatError, Impact)>,
}

#[derive(Default)]
struct Buffers {
    vectors: Run,
    halves: [Run; 2],
    vector: Vec<f32>,
    points: Vec<f32>,
}

impl Sweep<'_> {
    pub fn run(&self, progress: &Progress) -> Result<Swept> {
        let runs = runs(&self.schema, self.rows).into_par_iter().map_init(
            Buffers::default,
            |buffers, rows| {
                let code_bytes = self.codes.as_ref().map_or(0, |(_, codes)| 2 * codes.stride());
                progress.advance(rows.len() * (self.schema.vector_bytes() + code_bytes))?;
                Ok(self.check(&rows, buffers))
            },
        );
        let mut all = Swept::default();
        for swept in runs.collect::<Result<Vec<_>>>()? {
            all.vector_flaws.extend(swept.vector_flaws);
            all.code_flaws.extend(swept.code_flaws);
            all.problems.extend(swept.problems);
        }
        Flaw::coalesce(&mut all.vector_flaws);
        Flaw::coalesce(&mut all.code_flaws);
        Ok(all)
    }

    fn check(&self, rows: &Range<u32>, buffers: &mut Buffers) -> Swept {
        let mut swept = Swept::default();
        self.read_points(rows, buffers, &mut swept);
        // With a row missing, the derived files are rebuilt whatever they hold.
        let points =
            Some(&buffers.points).filter(|points| points.len() == rows.len() * self.schema.dim);
        let mut mismatches: Vec<_> =
            self.indexes.iter().filter_map(|check| check(rows.start, points?).err()).collect();
        if let Some(([high, low], codes)) = &self.codes {
            let [high_run, low_run] = &mut buffers.halves;
            high.read(rows, high_run);
            low.read(rows, low_run);
            let stored = high.rows(high_run, rows).zip(low.rows(low_run, rows));
            if let Some((points, stored)) = points.zip(stored) {
                mismatches.extend(codes.check(rows.start, points, stored.into()).err());
            }
            swept.code_flaws.extend(high_run.flaws.drain(..).chain(low_run.flaws.drain(..)));
        }
        swept.problems.extend(mismatches.into_iter().map(|problem| (problem, Impact::Rebuildable)));
        swept
    }

    /// Leaves the points of the rows that are intact and valid in `buffers.points`.
    fn read_points(&self, rows: &Range<u32>, buffers: &mut Buffers, swept: &mut Swept) {
        let Buffers { vectors: run, vector, points, .. } = buffers;
        points.clear();
        let Some((stream, records)) = &self.vectors else { return };
        stream.read(rows, run);
        for row in rows.clone() {
            let Some(bytes) = stream.rows(run, &(row..row + 1)) else { continue };
            self.schema.decode_vector(bytes, vector);
            match validate::vector(&self.schema, vector) {
                Ok(_) => {
                    to_point(self.schema.metric, vector);
                    points.extend_from_slice(vector);
                }
                Err(problem) => {
                    swept.problems.push((records.corrupt(row, &problem), Impact::DataLoss))
                }
            }
        }
        swept.vector_flaws = std::mem::take(&mut run.flaws);
    }
}
