//! Choosing a rule's first effort and threshold, by replaying the trials' climbs under it.

use kithdb_indexes::logistic::logit;

use super::climb::Rung;
use super::ladder::{Costs, Ladder};
use super::model::Model;
use super::{Setting, caution};

/// No model is that sure, so with this threshold every search ends in a scan.
pub(super) const HIGHEST_THRESHOLD: f32 = 16.0;
/// Bisecting so often finds a threshold to within 0.04, which is 2% of the effort.
const BISECTIONS: usize = 9;
/// The nominal cost of judging a search and widening it, for each rung.
const LOOK_COST: f32 = 400.0;
/// The standard errors that put a mean beyond the error of its sample.
const FULL_MARGIN: f64 = 2.5;

/// What a group of trials must show.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Requirement {
    /// The recall itself, beyond the error of the sample.
    Assured,
    /// The recall itself, by a smaller margin where the promise leaves room for that.
    Hard,
}

/// Trials whose mean recall must reach the target.
pub(super) struct Group {
    pub requirement: Requirement,
    pub trials: Vec<usize>,
}

/// One trial on one rung, as the model sees it.
#[derive(Clone, Copy)]
struct Cell {
    odds: f32,
    doubt: f32,
    recall: f32,
    cost: f32,
}

/// Every trial on every rung.
pub(super) struct Table<'a> {
    ladder: Ladder,
    k: usize,
    efforts: &'a [usize],
    cells: Vec<Vec<Cell>>,
}

/// A rule to be tried.
#[derive(Clone, Copy)]
struct Candidate {
    first_rung: usize,
    threshold: f32,
    caution: f32,
    /// See [`Goal::baseline`].
    baseline: (f32, f32),
}

/// What a setting has to achieve.
pub(super) struct Goal<'a> {
    pub recall: f64,
    pub groups: &'a [Group],
    /// The trials whose mean cost is to be least.
    pub usual: &'a [usize],
    pub least_effort: usize,
    /// The cost and the recall of giving up on the index.
    pub baseline: (f32, f32),
    /// Whether the groups are all the queries that matter. If not, and they are too few to show a
    /// rare miss, the threshold is still kept near the model's own estimate.
    pub is_calibrated: bool,
}

impl<'a> Table<'a> {
    pub fn new(
        ladder: Ladder,
        k: usize,
        efforts: &'a [usize],
        model: &Model,
        climbs: &[Vec<Rung>],
    ) -> Self {
        let cell = |rung: &Rung| match rung.inputs.map(|inputs| model.estimate(&inputs)) {
            Some(estimate) => Cell {
                odds: estimate.odds,
                doubt: estimate.doubt,
                recall: rung.recall,
                cost: rung.cost,
            },
            None => Cell { odds: -HIGHEST_THRESHOLD, doubt: 0.0, recall: 0.0, cost: rung.cost },
        };
        let cells: Vec<Vec<_>> =
            climbs.iter().map(|rungs| rungs.iter().map(cell).collect()).collect();
        let rungs = cells.iter().map(Vec::len).max().unwrap_or(0);
        Self { ladder, k, efforts: &efforts[..rungs], cells }
    }

    /// The quarter of `trials` that look hardest at first. A filter may select just such rows.
    pub fn hardest(&self, trials: &[usize]) -> Vec<usize> {
        let odds = |trial: usize| self.cells[trial].first().map_or(0.0, |cell| cell.odds);
        let mut trials = trials.to_vec();
        trials.sort_by(|&a, &b| odds(a).total_cmp(&odds(b)));
        trials.truncate(trials.len() / 4);
        trials
    }

    /// The cheapest setting that achieves `goal`, if any does.
    pub fn tune(&self, goal: &Goal<'_>) -> Option<Setting> {
        /// The cost falls and then rises with the first rung, but not quite smoothly.
        const PATIENCE: usize = 2;
        let (mut best, mut best_rung) = (None::<Setting>, 0);
        for first_rung in
            self.efforts.partition_point(|&effort| effort < goal.least_effort)..self.efforts.len()
        {
            let candidate = self.least_threshold(goal, first_rung)?;
            let costs = goal.usual.iter().map(|&trial| self.replay(trial, candidate).1);
            let cost = costs.sum::<f32>() / goal.usual.len() as f32;
            if best.is_none_or(|best| cost < best.cost) {
                let (effort, threshold) = (self.efforts[first_rung] as u32, candidate.threshold);
                (best, best_rung) = (Some(Setting { effort, threshold, cost }), first_rung);
            } else if first_rung >= best_rung + PATIENCE {
                break;
            }
        }
        best.filter(|best| best.cost.is_finite())
    }

    fn least_threshold(&self, goal: &Goal<'_>, first_rung: usize) -> Option<Candidate> {
        /// A search ends above its threshold by this much on average, doubt included.
        const OVERSHOOT: f32 = 0.8;
        let threshold =
            if goal.is_calibrated { -4.0 } else { logit(goal.recall) as f32 - OVERSHOOT };
        let mut candidate = Candidate {
            first_rung,
            threshold,
            caution: caution(goal.recall, self.k),
            baseline: goal.baseline,
        };
        for group in goal.groups {
            let holds =
                |threshold| self.holds(group, goal.recall, Candidate { threshold, ..candidate });
            if holds(candidate.threshold) {
                continue;
            }
            let (mut low, mut high) = (candidate.threshold, HIGHEST_THRESHOLD);
            for _ in 0..BISECTIONS {
                let middle = (low + high) / 2.0;
                if holds(middle) { high = middle } else { low = middle }
            }
            candidate.threshold = Some(high).filter(|&high| high < HIGHEST_THRESHOLD)?;
        }
        Some(candidate)
    }

    fn holds(&self, group: &Group, wanted: f64, candidate: Candidate) -> bool {
        let (mut misses, mut squares, mut poor) = (0.0, 0.0, 0.0);
        for &trial in &group.trials {
            let missed = 1.0 - f64::from(self.replay(trial, candidate).0);
            (misses, squares) = (misses + missed, squares + missed * missed);
            poor += if missed > 0.5 { 1.0 } else { 0.0 };
        }
        let (count, allowed, k) = (group.trials.len() as f64, 1.0 - wanted, self.k as f64);
        let spread = (squares - misses * misses / count).max(0.0);
        // Half of the 1% that is promised at 0.95, and in proportion at a higher recall.
        let most_poor = count * allowed * f64::max(2.0 * allowed, 0.1);
        let (margin, most_poor) = match group.requirement {
            // One more miss than was seen, so that a perfect score is not taken for certainty. A
            // check on as many other rows then fails once in 25 times, and only if this group binds.
            Requirement::Assured => (FULL_MARGIN * (spread + 1.0 / (k * k)).sqrt(), most_poor),
            // At a low recall the sample's error is wider than the tolerance that the promise leaves.
            Requirement::Hard if wanted < 0.9 => (FULL_MARGIN * spread.sqrt(), most_poor.ceil()),
            // Less, since that tolerance covers the rest.
            Requirement::Hard => (spread.sqrt(), most_poor.ceil()),
        };
        // With few neighbours, one miss is half of them.
        misses + margin <= count * allowed && (self.k < 10 || poor <= most_poor)
    }

    /// The recall and the cost of one trial's search.
    fn replay(&self, trial: usize, candidate: Candidate) -> (f32, f32) {
        let (mut rung, mut costs) =
            (candidate.first_rung, Costs { search: 0.0, wasted: 0.0, scan: candidate.baseline.0 });
        while let Some(cell) = self.cells[trial].get(rung) {
            costs.wasted += if self.ladder == Ladder::Restart { costs.search } else { LOOK_COST };
            costs.search = cell.cost;
            let short = candidate.threshold - cell.odds;
            if short <= 0.0 {
                let rungs = self.ladder.rungs_for(candidate.caution * cell.doubt);
                if rungs > 0 && !self.ladder.is_worth(rungs, costs) {
                    break;
                }
                let last = self.cells[trial][(rung + rungs).min(self.efforts.len() - 1)];
                let replaced =
                    if rungs > 0 && self.ladder == Ladder::Restart { cell.cost } else { 0.0 };
                return (last.recall, costs.wasted + replaced + last.cost);
            }
            let Some(rungs) = self.ladder.jump(short, candidate.caution * cell.doubt, costs) else {
                break;
            };
            rung += rungs;
        }
        (candidate.baseline.1, costs.wasted + costs.search + costs.scan)
    }
}
