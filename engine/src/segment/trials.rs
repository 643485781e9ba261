//! Queries with their true answers in one segment, to measure an index on.

use std::ops::Deref;

use kithdb_formats::{MetricKind, RowSet};
use kithdb_indexes::Probe;
use kithdb_indexes::kernels::Isa;
use rand::Rng;
use rayon::prelude::*;

use super::{Body, Queries};
use crate::hard_probes::{self, Family};
use crate::segment::search::{Query, Searcher, Target};
use crate::{Progress, Result};

/// Each k that is measured, with the most trials that it takes. Recall over many neighbours varies
/// little, so fewer will do.
pub(super) const DEPTHS: [(usize, usize); 6] =
    [(1, usize::MAX), (10, usize::MAX), (30, 500), (100, 250), (300, 96), (1000, 48)];
/// A build may tune itself on this many true neighbours of each of the first probes.
const PROBE_DEPTH: usize = 100;
/// A row with more copies is in a cluster, and the hard probes lie outside clusters anyway.
const MOST_COPIES: usize = 32;
/// The other trials need ten, and some more to show ties.
const LEAST_DEPTH: usize = 20;
/// With fewer trials nothing is measured. This many are searched at every effort, to learn its cost.
pub(crate) const FEWEST_TRIALS: usize = 24;

/// The neighbours that trial number `at` needs.
fn depth_of(at: usize) -> usize {
    DEPTHS.iter().filter(|&&(_, most)| at < most).fold(LEAST_DEPTH, |depth, &(k, _)| depth.max(k))
}

pub(super) struct Trials(Vec<Trial>);

pub(super) struct Trial {
    vector: Vec<f32>,
    pub origin: Origin,
    /// The rows to overlook: the one that the vector was taken from, if any, and then its copies.
    pub masked: Vec<u32>,
    /// The true neighbours and their distances, nearest first.
    pub neighbours: Vec<(u32, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// One of the user's queries.
    Query,
    /// A stored row that was held out.
    Row,
    /// Such a row, with its copies masked too.
    RowWithoutCopies,
    Hard(Family),
}

impl Trial {
    fn new(origin: Origin, vector: Vec<f32>, masked: Vec<u32>) -> Self {
        Self { vector, origin, masked, neighbours: Vec::new() }
    }

    /// A search for it that overlooks its own row.
    pub fn query(&self, body: &Body, k: usize) -> Query<'_> {
        let square = Isa::best().dot(&self.vector, &self.vector);
        let metric = body.records.schema().metric;
        let mut query = Query::new(metric, &self.vector, square, k, f64::INFINITY, <_>::default());
        query.masked = self.masked.first().map(|&row| (0, row));
        query
    }

    /// Its `k` true neighbours and those that tie with the last, ascending by row.
    pub fn hits(&self, k: usize) -> Vec<u32> {
        let farthest = self.neighbours.get(k - 1).map_or(f64::INFINITY, |kth| kth.1);
        let near = self.neighbours.iter().take_while(|(_, distance)| *distance <= farthest);
        let mut rows: Vec<u32> = near.map(|&(row, _)| row).collect();
        rows.sort_unstable();
        rows
    }

    /// The neighbours that are much nearer to it than all the others are.
    fn copies(&self, body: &Body) -> Result<Vec<u32>> {
        /// In d dimensions, chance leaves such a gap with a probability of 0.4 to the power d.
        const GAP: f64 = 0.4;
        let (mut gaps, mut buffer) = (Vec::new(), Vec::new());
        for &(row, distance) in self.neighbours.iter().take(MOST_COPIES + 1) {
            let gap = match body.records.schema().metric.kind() {
                MetricKind::L2 => distance,
                MetricKind::Cosine | MetricKind::Hamming => distance.max(0.0).sqrt(),
                MetricKind::Dot => {
                    let other = body.records.vector(row, &mut buffer)?;
                    Isa::best().distance(MetricKind::L2, &self.vector, 0.0, other)
                }
            };
            gaps.push((gap, row));
        }
        gaps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let last = gaps.windows(2).rposition(|pair| pair[0].0 < GAP * pair[1].0);
        Ok(gaps[..last.map_or(0, |last| last + 1)].iter().map(|&(_, row)| row).collect())
    }
}

impl Deref for Trials {
    type Target = [Trial];

    fn deref(&self) -> &[Trial] {
        &self.0
    }
}

impl Trials {
    pub fn of_probes(body: &Body, rows: &[u32], progress: &Progress) -> Result<Self> {
        let Self(trials) = Self::unanswered(body, rows)?;
        Self::answer(body, trials, &|at| depth_of(at).max(MOST_COPIES + 1), progress)
    }

    /// These show what a search costs, but not what it misses.
    pub fn unanswered(body: &Body, rows: &[u32]) -> Result<Self> {
        let trials = rows.iter().map(|&row| {
            let vector = body.records.vector(row, &mut Vec::new())?.to_vec();
            Ok(Trial::new(Origin::Row, vector, vec![row]))
        });
        trials.collect::<Result<_>>().map(Self)
    }

    pub fn of_queries(body: &Body, queries: &Queries, progress: &Progress) -> Result<Self> {
        let trial = |vector: &[f32]| Trial::new(Origin::Query, vector.to_vec(), Vec::new());
        Self::answer(body, queries.vectors()?.map(trial).collect(), &depth_of, progress)
    }

    /// Rules take half of the trials of [`DEPTHS`], for no more than the `deepest` k.
    pub fn of_hard_probes(
        body: &Body,
        count: usize,
        deepest: usize,
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let records = &body.records;
        let probes = hard_probes::make(&records.schema(), count, seed, &|rng, vector| {
            Ok(records.copy_vector(rng.random_range(0..records.rows()), vector)?)
        })?;
        let trial = |(family, vector)| Trial::new(Origin::Hard(family), vector, Vec::new());
        let depth = |at: usize| depth_of(2 * at).min(deepest).max(LEAST_DEPTH);
        Self::answer(body, probes.into_iter().map(trial).collect(), &depth, progress)
    }

    /// Those of these rows that have copies or near copies, with those masked too. A copy leads a
    /// search straight to its row's neighbours, which nothing does for a new vector.
    pub fn without_copies(&self, body: &Body, progress: &Progress) -> Result<Self> {
        /// As many as one family of hard probes has.
        const MOST: usize = 200;
        /// If fewer than one row in so many has copies, they flatter no mean.
        const RARE: usize = 20;
        let mut trials = Vec::new();
        for trial in &self.0 {
            let copies = trial.copies(body)?;
            if !copies.is_empty() {
                let masked = [&trial.masked[..], &copies].concat();
                trials.push(Trial::new(Origin::RowWithoutCopies, trial.vector.clone(), masked));
            }
        }
        trials.truncate(if trials.len() * RARE < self.len() { 0 } else { MOST });
        Self::answer(body, trials, &|at| depth_of(2 * at), progress)
    }

    fn answer(
        body: &Body,
        mut trials: Vec<Trial>,
        depth: &(dyn Fn(usize) -> usize + Sync),
        progress: &Progress,
    ) -> Result<Self> {
        const GROUP: usize = Searcher::GROUP;
        progress.begin("Finding true neighbours", trials.len())?;
        let target = Target::new(body, 0, RowSet::empty());
        let depth = |at: usize, trial: &Trial| depth(at) + trial.masked.len().saturating_sub(1);
        let groups = trials.par_chunks_mut(GROUP).enumerate();
        groups.try_for_each_init(Searcher::default, |searcher, (group, trials)| {
            let numbered = (group * GROUP..).zip(&*trials);
            let mut queries: Vec<_> =
                numbered.map(|(at, trial)| trial.query(body, depth(at, trial))).collect();
            searcher.find_nearly_all(&target, &mut queries)?;
            let answer = |query: Query<'_>| {
                query.top.into_sorted().iter().map(|found| (found.row, found.distance)).collect()
            };
            let answers: Vec<Vec<_>> = queries.into_iter().map(answer).collect();
            for (trial, mut answer) in trials.iter_mut().zip(answers) {
                answer.retain(|(row, _)| !trial.masked.contains(row));
                trial.neighbours = answer;
            }
            Ok::<_, crate::Error>(progress.advance(trials.len())?)
        })?;
        Ok(Self(trials))
    }

    /// The trials that are stored rows, as a build wants them.
    pub fn probes(&self) -> Vec<Probe> {
        let probe = |trial: &Trial| {
            let neighbours = trial.neighbours.iter().take(PROBE_DEPTH).map(|&(row, _)| row);
            Some(Probe { row: *trial.masked.first()?, neighbours: neighbours.collect() })
        };
        self.iter().filter_map(probe).collect()
    }
}
