//! Measuring an index's recall, with stored rows standing in for queries.
//!
//! A stored row is an easier query than a real one, because the index was shaped around it. So the
//! build links the probes last, and each is searched for with its own row masked out.

use kithdb_formats::RowSet;
use kithdb_indexes::{Index, Probe};
use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::curve::Point;
use super::{Body, Curve};
use crate::search::{Query, Searcher, Target};
use crate::{Progress, Result};

const MOST_PROBES: usize = 1000;
const ROWS_PER_PROBE: usize = 16;
/// The k that are measured. The last is how many true neighbours each probe has.
const DEPTHS: [usize; 3] = [1, 10, 100];
/// No plan could count on more than this, given the number of probes.
const ENOUGH: f64 = 0.9998;
const EFFORT_STEP: f64 = 1.25;
/// These probes are searched at every effort, to learn its cost.
const COST_PROBES: usize = 24;

/// Random rows with their true neighbours.
#[derive(Default)]
pub(super) struct Probes {
    pub rows: Vec<Probe>,
    /// For each probe, its vector and the distances of its neighbours.
    truths: Vec<(Vec<f32>, Vec<f64>)>,
}

impl Probes {
    pub fn draw(body: &Body, seed: u64, progress: &Progress) -> Result<Self> {
        let rows = body.records.rows() as usize;
        let count = (rows / ROWS_PER_PROBE).min(MOST_PROBES);
        let drawn = index::sample(&mut ChaCha8Rng::seed_from_u64(seed), rows, count).into_vec();
        progress.begin("Finding true neighbours", count)?;
        let groups =
            drawn.par_chunks(2 * Searcher::GROUP).map_init(Searcher::default, |searcher, rows| {
                let vectors = rows
                    .iter()
                    .map(|&row| Ok(body.records.vector(row as u32, &mut Vec::new())?.to_vec()));
                let vectors: Vec<Vec<f32>> = vectors.collect::<Result<_>>()?;
                let probe = |(&row, vector)| probe_query(body, row as u32, vector, DEPTHS[2]);
                let mut queries: Vec<_> =
                    rows.iter().zip(vectors.iter().map(Vec::as_slice)).map(probe).collect();
                searcher
                    .scan(&Target { body, part: 0, deleted: &RowSet::default() }, &mut queries)?;
                progress.advance(rows.len())?;
                let answers = rows.iter().zip(queries).map(|(&row, query)| {
                    let found = query.top.into_sorted();
                    let neighbours = found.iter().map(|found| found.row).collect();
                    let distances = found.iter().map(|found| found.distance).collect();
                    (Probe { row: row as u32, neighbours }, (query.vector.to_vec(), distances))
                });
                Ok(answers.collect::<Vec<_>>())
            });
        let (rows, truths) = groups.collect::<Result<Vec<_>>>()?.into_iter().flatten().unzip();
        Ok(Self { rows, truths })
    }

    /// Measures `index` at rising efforts, until it is nearly perfect or a scan would be cheaper.
    pub fn measure(&self, body: &Body, index: &dyn Index, progress: &Progress) -> Result<Curve> {
        let rows = body.records.rows() as usize;
        let mut points = Vec::new();
        progress.begin("Measuring recall", DEPTHS.len())?;
        for k in DEPTHS.into_iter().filter(|&k| k < rows && self.rows.len() >= COST_PROBES) {
            // Recall over a hundred neighbours varies little, so fewer probes will do.
            let count =
                if k > 10 { (self.rows.len() / 3).max(COST_PROBES) } else { self.rows.len() };
            let (mut recalls, mut effort) = (vec![0.0; count], k);
            while effort < rows && recalls.iter().sum::<f64>() < ENOUGH * count as f64 {
                progress.advance(0)?;
                let cost = self.search(body, index, k, effort, &mut recalls)?;
                if cost >= body.codes.scan_cost() as f64 {
                    break;
                }
                points.push(summary(k, effort, &recalls, cost));
                effort = (effort as f64 * EFFORT_STEP).ceil() as usize;
            }
            progress.advance(1)?;
        }
        Ok(Curve(points))
    }

    /// Updates each probe's recall for this effort, and returns the mean cost. A probe that was
    /// answered perfectly is not searched again, which makes the high efforts cheap to measure.
    fn search(
        &self,
        body: &Body,
        index: &dyn Index,
        k: usize,
        effort: usize,
        recalls: &mut [f64],
    ) -> Result<f64> {
        let target = Target { body, part: 0, deleted: &RowSet::default() };
        let due = recalls
            .par_iter_mut()
            .enumerate()
            .filter(|(at, recall)| *at < COST_PROBES || **recall < 1.0);
        let costs = due.map_init(Searcher::default, |searcher, (at, recall)| {
            let (vector, distances) = &self.truths[at];
            let mut query = probe_query(body, self.rows[at].row, vector, k);
            let cost = searcher.consult(&target, index, effort, u64::MAX, &mut query)?;
            // By distance and not by row, so that a tie counts as a hit.
            let found = query.top.into_sorted();
            *recall = found.iter().filter(|found| found.distance <= distances[k - 1]).count()
                as f64
                / k as f64;
            Ok(if at < COST_PROBES { cost.unwrap_or(body.codes.scan_cost()) } else { 0 })
        });
        Ok(costs.sum::<Result<u64>>()? as f64 / COST_PROBES as f64)
    }
}

fn probe_query<'a>(body: &Body, row: u32, vector: &'a [f32], k: usize) -> Query<'a> {
    let square = kithdb_indexes::kernels::Isa::best().dot(vector, vector);
    Query { masked: Some(row), ..Query::new(body.records.schema().metric, vector, square, k) }
}

fn summary(k: usize, effort: usize, recalls: &[f64], cost: f64) -> Point {
    let count = recalls.len() as f64;
    let mean = recalls.iter().sum::<f64>() / count;
    // One more miss than was seen, so that a perfect score on few probes is not taken for certainty.
    let spread =
        recalls.iter().map(|recall| (recall - mean).powi(2)).sum::<f64>() + (k as f64).powi(-2);
    Point {
        k: k as u32,
        effort: effort as u32,
        recall: mean as f32,
        standard_error: (spread.sqrt() / count) as f32,
        cost: cost as f32,
    }
}
