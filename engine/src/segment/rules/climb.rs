//! Taking trials up a ladder of efforts, and noting what each shows and has found on every rung.

use kithdb_formats::RowSet;
use kithdb_indexes::codes::Sieve;
use kithdb_indexes::{
    Checkpoint, Eligible, Index, Judge, Proposed, Request, Resumable, Scratch, Signs,
};
use rayon::prelude::*;

use super::ladder::Ladder;
use super::model::Inputs;
use crate::segment::Body;
use crate::segment::search::{Query, outward_signs};
use crate::segment::trials::Trial;
use crate::{Progress, Result};

/// A trial that has found everything needs no more effort, and most stop there. But the model must
/// also see what success looks like higher up, so one in this many goes on, and stands for the
/// others. It shares no factor with the cycle in which the families take turns.
const ONE_IN: usize = 7;
/// It goes on until its effort has grown so many times.
const OVERSHOOT: usize = 3;
/// The trials of one task. They share a pass if the index scans.
const TOGETHER: usize = 16;

/// One trial on one rung.
#[derive(Clone, Copy)]
pub(super) struct Rung {
    /// `None` if the index proposed too few rows, so that a search would scan.
    pub inputs: Option<Inputs>,
    pub recall: f32,
    pub cost: f32,
    /// How many trials it stands for when a model is fitted.
    pub weight: f32,
}

/// Searches of one index for one k.
pub(super) struct Climb<'a> {
    pub body: &'a Body,
    pub index: &'a dyn Index,
    pub ladder: Ladder,
    pub k: usize,
    /// The effort of each rung.
    pub efforts: &'a [usize],
    /// The cost at which a trial is given up.
    pub ceiling: f32,
    /// See [`Judge::usual_width`].
    pub usual_width: f32,
}

/// One trial on its way up.
struct TrialRun<'a> {
    trial: &'a Trial,
    /// The rows that count as hits, ascending.
    truth: Vec<u32>,
    goes_on: bool,
    /// The effort at which it ends, once it has found everything.
    last_effort: Option<usize>,
    rungs: Vec<Rung>,
}

/// Some runs, as the judge of their searches.
struct TrialBatch<'a> {
    climb: &'a Climb<'a>,
    runs: Vec<TrialRun<'a>>,
    rows: Vec<u32>,
}

impl Climb<'_> {
    /// Each of `trials` on every rung that any of them reached.
    pub fn run(&self, trials: &[&Trial], progress: &Progress) -> Result<Vec<Vec<Rung>>> {
        let tasks = trials.par_chunks(TOGETHER).enumerate();
        let batches = tasks.map_init(Scratch::default, |scratch, (task, trials)| {
            progress.advance(0)?;
            let runs = (task * TOGETHER..).zip(trials).map(|(at, trial)| TrialRun {
                trial,
                truth: trial.hits(self.k),
                goes_on: at % ONE_IN == 0,
                last_effort: None,
                rungs: Vec::new(),
            });
            let mut batch = TrialBatch { climb: self, runs: runs.collect(), rows: Vec::new() };
            let queries: Vec<_> =
                trials.iter().map(|trial| trial.query(self.body, self.k)).collect();
            match self.index.resumable().filter(|_| self.ladder == Ladder::Resume) {
                Some(index) => batch.resume(index, &queries, scratch)?,
                None => batch.restart(&queries, scratch)?,
            }
            Ok(batch.runs.into_iter().map(|run| run.rungs).collect())
        });
        let batches = batches.collect::<Result<Vec<Vec<_>>>>()?;
        let mut climbs: Vec<_> = batches.into_iter().flatten().collect();
        complete(&mut climbs);
        Ok(climbs)
    }

    fn request<'a>(&'a self, trial: &'a Trial, query: &'a Query<'_>, effort: usize) -> Request<'a> {
        let eligible = Eligible { excluded: RowSet::empty(), masked: &trial.masked };
        let (query, codes, k) = (query.point(), &self.body.codes, self.k);
        Request { query, codes, k, effort, eligible, budget: None, guarantee: None, origin: None }
    }
}

impl TrialBatch<'_> {
    fn resume(
        &mut self,
        index: &dyn Resumable,
        queries: &[Query<'_>],
        scratch: &mut Scratch,
    ) -> Result<()> {
        let (climb, trials) = (self.climb, Vec::from_iter(self.runs.iter().map(|it| it.trial)));
        let request = |at: usize| climb.request(trials[at], &queries[at], climb.efforts[0]);
        let mut proposed: [Proposed; TOGETHER] = Default::default();
        Ok(index.propose_until(&request, self, scratch, &mut proposed[..trials.len()])?)
    }

    fn restart(&mut self, queries: &[Query<'_>], scratch: &mut Scratch) -> Result<()> {
        let (climb, mut sieve, mut due) =
            (self.climb, Sieve::default(), Vec::from_iter(0..queries.len()));
        let (codes, mut proposed) = (&climb.body.codes, <[Proposed; TOGETHER]>::default());
        for &effort in climb.efforts {
            let request =
                |at: usize| climb.request(self.runs[due[at]].trial, &queries[due[at]], effort);
            climb.index.propose_many(&request, scratch, &mut proposed[..due.len()])?;
            for (at, proposed) in std::mem::take(&mut due).into_iter().zip(&proposed) {
                sieve.start(codes, queries[at].point(), climb.k, f64::INFINITY)?;
                let signs = outward_signs(&mut sieve, codes, climb.k, effort, proposed)?;
                let cost = proposed.work.cost + codes.rerank_cost(proposed.rows.len());
                due.extend(self.runs[at].note(climb, &signs, &proposed.rows, cost).map(|_| at));
            }
            if due.is_empty() {
                break;
            }
        }
        Ok(())
    }
}

impl Judge for TrialBatch<'_> {
    fn usual_width(&self) -> f32 {
        self.climb.usual_width
    }

    fn next_effort(
        &mut self,
        number: usize,
        checkpoint: &Checkpoint<'_>,
    ) -> kithdb_formats::Result<Option<usize>> {
        (checkpoint.rows)(&mut self.rows)?;
        Ok(self.runs[number].note(self.climb, &checkpoint.signs, &self.rows, checkpoint.cost))
    }
}

impl TrialRun<'_> {
    /// Notes a rung on which the index proposed `rows`. Returns the next effort, if there is one.
    fn note(&mut self, climb: &Climb<'_>, signs: &Signs, rows: &[u32], cost: u64) -> Option<usize> {
        let (k, effort) = (climb.k, climb.efforts[self.rungs.len()]);
        let found = rows.iter().filter(|row| self.truth.binary_search(row).is_ok()).count().min(k);
        let inputs = (rows.len() >= k).then(|| Inputs::of(signs));
        let (recall, weight) =
            (found as f32 / k as f32, self.last_effort.map_or(1, |_| ONE_IN) as f32);
        self.rungs.push(Rung { inputs, recall, cost: cost as f32, weight });
        if found == k {
            self.last_effort.get_or_insert(if self.goes_on { effort * OVERSHOOT } else { effort });
        }
        let goes_on =
            (cost as f32) < climb.ceiling && self.last_effort.is_none_or(|last| effort < last);
        climb.efforts.get(self.rungs.len()).copied().filter(|_| goes_on)
    }
}

/// Carries on the climbs that ended early. Each keeps its recall, while its signs and its cost move
/// as the others' do. Without that, the high rungs would show a model nothing but failures.
fn complete(climbs: &mut [Vec<Rung>]) {
    for rung in 1..climbs.iter().map(Vec::len).max().unwrap_or(0) {
        let steps =
            climbs.iter().filter_map(|rungs| Some((rungs.get(rung - 1)?, rungs.get(rung)?)));
        let (before, after) = steps
            .clone()
            .fold((0.0, 0.0), |sums, (from, to)| (sums.0 + from.cost, sums.1 + to.cost));
        let signs: Vec<_> = steps.filter_map(|(from, to)| from.inputs.zip(to.inputs)).collect();
        let (change, growth) = (Inputs::mean_change(&signs), after / f32::max(before, 1.0));
        for (at, rungs) in climbs.iter_mut().enumerate().filter(|(_, rungs)| rungs.len() == rung) {
            let Rung { inputs, recall, cost, .. } = rungs[rung - 1];
            let weight = if recall == 1.0 && at % ONE_IN == 0 { ONE_IN as f32 } else { 0.0 };
            let inputs = inputs.map(|inputs| inputs.plus(change));
            rungs.push(Rung { inputs, recall, cost: cost * growth, weight });
        }
    }
}
