//! Measuring an index's recall at fixed efforts.

use kithdb_formats::RowSet;
use kithdb_indexes::Index;
use rayon::prelude::*;

use super::curve::Point;
use super::trials::{DEPTHS, FEWEST_TRIALS, Trials};
use super::{Baseline, Body, Curve};
use crate::segment::search::{IndexSearch, Searcher, Target};
use crate::{Progress, Result};

/// Hubs are looked for among this many neighbours of each trial.
const HUB_DEPTH: usize = 10;
/// No plan could count on more than this, given the number of trials.
const ENOUGH: f64 = 0.9998;
const EFFORT_STEP: f64 = 1.25;
/// Searches that resume do not start from the curve. They get a longer step, and one trial in so many.
const COARSE: (f64, usize) = (1.7, 3);
const MOST_COARSE: usize = 1200;
/// The same for the kinds of the study in a segment of many rows, where their searches are slow.
const THRIFTY: (f64, usize) = (1.5, 2);
/// Those kinds are measured on a few trials alone until these have this recall. No plan needs less.
const WORTH_MEASURING: f64 = 0.5;

impl Trials {
    /// Measures `index` at rising efforts, until it is nearly perfect or has lost to its `baseline`.
    pub fn measure(
        &self,
        body: &Body,
        index: &dyn Index,
        baseline: Baseline<'_>,
        progress: &Progress,
    ) -> Result<Curve> {
        let rows = body.records.rows() as usize;
        let only_resumes = index.resumable().is_some() && index.crossover().is_none();
        let (is_thrifty, mut points) = (is_slow(index, body), Vec::new());
        let (step, one_in) = match (only_resumes, is_thrifty) {
            (true, _) => COARSE,
            (_, true) => THRIFTY,
            _ => (EFFORT_STEP, 1),
        };
        progress.begin("Measuring recall", DEPTHS.len())?;
        for (k, most) in
            DEPTHS.into_iter().filter(|&(k, _)| k < rows && self.len() >= FEWEST_TRIALS)
        {
            let count = if one_in == 1 {
                most
            } else {
                (most.min(MOST_COARSE) / one_in).max(FEWEST_TRIALS)
            };
            let (mut recalls, mut effort) = (vec![0.0; self.len().min(count)], k);
            let (mut crossover, mut is_scouting) = (index.crossover(), is_thrifty);
            while effort < rows && recalls.iter().sum::<f64>() < ENOUGH * recalls.len() as f64 {
                progress.advance(0)?;
                // A trial that one way of searching has answered may be too hard for the other.
                if crossover.take_if(|crossover| effort >= *crossover).is_some() {
                    recalls.fill(0.0);
                }
                let asked =
                    if is_scouting { &mut recalls[..FEWEST_TRIALS] } else { &mut recalls[..] };
                let cost = self.search(body, index, k, effort, asked)?;
                let point = summary(k, effort, asked, cost);
                if is_scouting && cost < f64::from(baseline.ceiling(k)) {
                    is_scouting = f64::from(point.recall) < WORTH_MEASURING;
                    effort *= if is_scouting { 2 } else { 1 };
                    continue;
                }
                points.push(point);
                // The point is kept all the same: it tells the planner not to guess at this k.
                if cost >= f64::from(baseline.ceiling(k)) {
                    break;
                }
                effort = (effort as f64 * step).ceil() as usize;
            }
            progress.advance(1)?;
            if effort == k && points.last().is_some_and(|point| point.cost >= baseline.ceiling(k)) {
                break;
            }
        }
        Ok(Curve { points, hubness: self.hubness(rows) })
    }

    /// See [`Curve::hubness`].
    fn hubness(&self, rows: usize) -> f32 {
        let nearest = self.iter().flat_map(|trial| trial.neighbours.iter().take(HUB_DEPTH));
        let mut listed: Vec<u32> = nearest.map(|&(row, _)| row).collect();
        listed.sort_unstable();
        let pairs = |count: usize| (count * count.saturating_sub(1)) as f32;
        let shared: f32 = listed.chunk_by(u32::eq).map(|same| pairs(same.len())).sum();
        shared * rows as f32 / pairs(listed.len()).max(1.0)
    }

    /// Updates each trial's recall for this effort, and returns the mean cost. A trial that was
    /// answered perfectly is not searched again, which makes the high efforts cheap to measure.
    fn search(
        &self,
        body: &Body,
        index: &dyn Index,
        k: usize,
        effort: usize,
        recalls: &mut [f64],
    ) -> Result<f64> {
        let target = Target::new(body, 0, RowSet::empty());
        let is_due = |&(at, &mut recall): &(usize, &mut f64)| at < FEWEST_TRIALS || recall < 1.0;
        let mut due: Vec<_> = recalls.iter_mut().enumerate().filter(is_due).collect();
        let costs = due.par_chunks_mut(8).map_init(Searcher::default, |searcher, due| {
            let mut queries: Vec<_> = due.iter().map(|&(at, _)| self[at].query(body, k)).collect();
            searcher.consult(&target, IndexSearch::at(index, effort), &mut queries)?;
            let mut costs = 0;
            for ((at, recall), query) in due.iter_mut().zip(queries) {
                if *at < FEWEST_TRIALS {
                    costs += if query.course.needs_scan() {
                        target.scan_cost()
                    } else {
                        query.course.cost
                    };
                }
                // By distance and not by row, so that a tie counts as a hit.
                let farthest = self[*at].neighbours.get(k - 1).map_or(f64::INFINITY, |kth| kth.1);
                let found = query.top.into_sorted();
                **recall = found.iter().filter(|found| found.distance <= farthest).count() as f64
                    / k as f64;
            }
            Ok(costs)
        });
        Ok(costs.sum::<Result<u64>>()? as f64 / FEWEST_TRIALS as f64)
    }
}

/// Whether a search of `index` takes so long that fewer of them have to do.
pub(super) fn is_slow(index: &dyn Index, body: &Body) -> bool {
    /// The cost of a scan of some 30,000 short rows.
    const LONG_SCAN: u64 = 150_000;
    index.resumable().is_none() && body.codes.scan_cost(None) > LONG_SCAN
}

fn summary(k: usize, effort: usize, recalls: &[f64], cost: f64) -> Point {
    let count = recalls.len() as f64;
    let mean = recalls.iter().sum::<f64>() / count;
    // One more miss than was seen, so that a perfect score on few trials is not taken for certainty.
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

#[cfg(test)]
mod tests {
    use kithdb_formats::Result;
    use kithdb_indexes::{PointCheck, Probe, Proposal, Request, Scratch};

    use super::*;
    use crate::{Metric, Schema, Store};

    const CROSSOVER: usize = 4;

    /// Finds the neighbour of every other probe. From its crossover on, it finds that of the others.
    struct Fickle(Vec<Probe>);

    impl Index for Fickle {
        fn propose(
            &self,
            request: &Request<'_>,
            _: &mut Scratch,
            rows: &mut Vec<u32>,
        ) -> Result<Proposal> {
            let row = request.eligible.masked[0] as usize;
            let rank = if (row % 2 == 1) == (request.effort < CROSSOVER) { 0 } else { 50 };
            *rows = vec![self.0[row].neighbours[rank]];
            Ok(Proposal::default())
        }

        fn crossover(&self) -> Option<usize> {
            Some(CROSSOVER)
        }

        fn check(&self) -> Result<()> {
            Ok(())
        }

        fn point_check(&self) -> Result<PointCheck<'_>> {
            Ok(Box::new(|_, _| Ok(())))
        }

        fn describe(&self) -> String {
            String::new()
        }
    }

    #[test]
    fn answers_from_before_a_crossover_do_not_count_after_it() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::create(folder.path().join("a"), Schema::new(1, Metric::L2)).unwrap();
        let mut import = store.import().unwrap();
        (0..500u64).for_each(|key| import.put(key, &[(key * key) as f32]).unwrap());
        import.finish().unwrap();
        let (snapshot, progress) = (store.snapshot(), Progress::new());
        let body = &snapshot.state.segments[0].segment.body;
        let trials = Trials::of_probes(body, &Vec::from_iter(0..100), &progress).unwrap();
        let (index, sweep_costs) = (Fickle(trials.probes()), <_>::default());
        let baseline = Baseline::of(&index, &sweep_costs, body.codes.scan_cost(None));
        let curve = trials.measure(body, &index, baseline, &progress).unwrap();
        let recalls = curve.points.iter().filter(|point| point.k == 1).map(|point| point.recall);
        assert_eq!(Vec::from_iter(recalls.take(6)), [0.5; 6]);
    }
}
