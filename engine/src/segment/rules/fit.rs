//! Fitting the rules of an index that has just been measured.

use kithdb_indexes::{Index, Signs};
use rayon::prelude::*;

use super::climb::{Climb, Rung};
use super::ladder::Ladder;
use super::model::{Model, Observation};
use super::tune::{Goal, Group, Requirement, Table};
use super::{RECALLS, Rule, Rules};
use crate::hard_probes::Family;
use crate::segment::calibrate::is_slow;
use crate::segment::trials::{DEPTHS, Origin, Trial, Trials};
use crate::segment::{Baseline, Body, Curve, FEWEST_TRIALS};
use crate::{Progress, Result};

/// A hard trial costs about as much as importing ten rows, so this keeps fitting to a tenth.
const ROWS_PER_HARD_TRIAL: usize = 128;
/// From 40 of a family, which show a gross shortfall, to 240, whose mean is good to 0.01.
const HARD_TRIALS: [usize; 2] = [200, 1200];
/// A search that restarts costs about three times as much to take up the ladder.
const MOST_RESTARTED: usize = 400;
/// Stored rows that need less still pay for the first detours if those come any sooner.
const LEAST_USUAL_WIDTH: f32 = 1.6;
/// A smaller group is judged only together with the other hard trials.
const FEWEST_IN_GROUP: usize = 12;

/// What the rules of one index are fitted on.
pub(in crate::segment) struct Fitting<'a> {
    pub body: &'a Body,
    pub index: &'a dyn Index,
    pub curve: &'a Curve,
    pub baseline: Baseline<'a>,
    /// The stored rows that were held out, and the user's queries if the store has some.
    pub rows: &'a Trials,
    pub queries: Option<&'a Trials>,
    pub seed: u64,
    pub progress: &'a Progress,
}

impl Fitting<'_> {
    pub fn rules(&self) -> Result<Rules> {
        let ladders = [Ladder::Resume, Ladder::Restart].into_iter();
        let tasks = ladders.flat_map(|ladder| DEPTHS.map(|(k, most)| (ladder, k, most)));
        let tasks: Vec<_> = tasks
            .map(|task| (task, self.efforts(task.0, task.1)))
            .filter(|(_, efforts)| !efforts.is_empty())
            .collect();
        if tasks.is_empty() || self.rows.len() < FEWEST_TRIALS {
            return Ok(Rules::default());
        }
        let (body, progress, [fewest, most]) = (self.body, self.progress, HARD_TRIALS);
        let count = (body.records.rows() as usize / ROWS_PER_HARD_TRIAL).clamp(fewest, most);
        let restarted = if is_slow(self.index, body) { fewest } else { MOST_RESTARTED };
        let count = if self.index.resumable().is_some() { count } else { count.min(restarted) };
        let deepest = tasks.iter().fold(0, |deepest, ((_, k, _), _)| deepest.max(*k));
        let hard = Trials::of_hard_probes(body, count, deepest, self.seed, progress)?;
        let alone = self.rows.without_copies(body, progress)?;

        progress.begin("Fitting the stopping rules", tasks.len())?;
        let mut rules = Vec::new();
        for ((ladder, k, most), efforts) in tasks {
            // Deep searches are dear, and half of the curve's trials fix their few weights.
            let most = if ladder == Ladder::Restart { restarted.min(most / 2) } else { most / 2 };
            let sets = self.queries.into_iter().chain([self.rows, &hard, &alone]);
            let trials: Vec<_> = sets.flat_map(|set| set.iter().take(most)).collect();
            let usual = self.curve.quote(k, 0.95, None).map_or(0.0, |quote| quote.effort);
            let usual_width = (usual / Signs::leaders(k) as f32).max(LEAST_USUAL_WIDTH);
            let (index, ceiling) = (self.index, self.baseline.ceiling(k));
            let climb = Climb { body, index, ladder, k, efforts: &efforts, ceiling, usual_width };
            rules.extend(self.rule(&climb, &trials)?);
            progress.advance(1)?;
        }
        Ok(Rules(rules))
    }

    /// The rungs of `ladder`. There are none if the index has no such ladder, or loses to its baseline.
    fn efforts(&self, ladder: Ladder, k: usize) -> Vec<usize> {
        let (rows, crossover) = (self.body.records.rows() as usize, self.index.crossover());
        let quote = |recall| self.curve.quote(k, recall, crossover);
        let is_cheap =
            |cost: f32| cost < self.baseline.offer(k, 0.8).0.min(self.baseline.ceiling(k));
        // A sweep reaches a modest recall at little less than its full cost, and few ask for one.
        let least = if self.baseline.offer(k, 0.8).1 < 1.0 { 0.8 } else { 0.5 };
        if !self.curve.has_measured(k) || !quote(least).is_some_and(|quote| is_cheap(quote.cost)) {
            return Vec::new();
        }
        // Few ask for less than 0.8, and a search that restarts is dear to try on low rungs.
        let modest = quote(0.8).filter(|quote| is_cheap(quote.cost)).or(quote(0.5));
        let modest = modest.map_or(k, |quote| quote.effort.ceil() as usize);
        let (first, end) = match (ladder, self.index.resumable(), crossover) {
            (Ladder::Resume, Some(_), None) => (Signs::leaders(k), rows),
            // At the crossover a walk costs as much as the other way of searching, which is surer.
            (Ladder::Resume, Some(_), Some(crossover)) if modest < crossover => {
                (Signs::leaders(k), rows.min(2 * crossover))
            }
            (Ladder::Restart, Some(_), Some(crossover)) => (modest.max(crossover), rows),
            (Ladder::Restart, None, _) => (modest, rows),
            _ => return Vec::new(),
        };
        let efforts = std::iter::successors(Some(first), |&effort| Some(ladder.above(effort, 1)));
        efforts.take_while(|&effort| effort < end).collect()
    }

    fn rule(&self, climb: &Climb<'_>, trials: &[&Trial]) -> Result<Option<Rule>> {
        let (&Climb { ladder, k, efforts, .. }, is_calibrated) = (climb, self.queries.is_some());
        let usual = if is_calibrated { Origin::Query } else { Origin::Row };
        let climbs = climb.run(trials, self.progress)?;
        let seen = climbs
            .iter()
            .zip(trials)
            .flat_map(|(rungs, trial)| observations(rungs, trial.origin == usual));
        let Some(model) = Model::fit(&Vec::from_iter(seen)) else { return Ok(None) };

        let table = Table::new(ladder, k, efforts, &model, &climbs);
        let (groups, usual) =
            (self.groups(ladder, trials, &table), those(trials, |origin| origin == usual));
        let setting = |&recall: &f64| {
            // The curve was measured on more of the usual queries than have climbed this ladder.
            let least_effort = match ladder {
                Ladder::Resume => 0,
                Ladder::Restart => {
                    self.curve.quote(k, recall as f32, self.index.crossover())?.effort as usize
                }
            };
            table.tune(&Goal {
                recall,
                groups: &groups,
                usual: &usual,
                least_effort,
                baseline: self.baseline.offer(k, recall),
                is_calibrated,
            })
        };
        let settings: Vec<_> = RECALLS.par_iter().map(setting).collect();
        let settings = std::array::from_fn(|at| settings[at].unwrap_or_default());
        Ok(Some(Rule {
            ladder: ladder as u32,
            k: k as u32,
            usual_width: climb.usual_width,
            model,
            settings,
        }))
    }

    /// The groups that must each reach the recall. Once the user has said what the queries are
    /// like, the made-up ones only inform the model.
    fn groups(&self, ladder: Ladder, trials: &[&Trial], table: &Table<'_>) -> Vec<Group> {
        let of = |wanted: Origin| those(trials, |origin| origin == wanted);
        let assured =
            [Origin::Query, Origin::Row].map(of).into_iter().filter(|_| ladder == Ladder::Resume);
        let mut hard = Vec::new();
        if self.queries.is_none() {
            hard.push(those(trials, |origin| matches!(origin, Origin::Hard(_))));
            hard.extend(Family::ALL.map(Origin::Hard).map(of));
            hard.extend([of(Origin::RowWithoutCopies), table.hardest(&of(Origin::Row))]);
        }
        let groups = assured.map(|trials| Group { requirement: Requirement::Assured, trials });
        let groups = groups
            .chain(hard.into_iter().map(|trials| Group { requirement: Requirement::Hard, trials }));
        groups.filter(|group| group.trials.len() >= FEWEST_IN_GROUP).collect()
    }
}

/// The positions of the trials whose origin is `wanted`.
fn those(trials: &[&Trial], wanted: impl Fn(Origin) -> bool) -> Vec<usize> {
    (0..trials.len()).filter(|&at| wanted(trials[at].origin)).collect()
}

fn observations(rungs: &[Rung], is_usual: bool) -> impl Iterator<Item = Observation> {
    rungs.iter().filter(|rung| rung.weight > 0.0).filter_map(
        move |&Rung { inputs, recall, weight, .. }| {
            Some(Observation { inputs: inputs?, recall, weight, is_usual })
        },
    )
}
