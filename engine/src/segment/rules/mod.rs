//! When a search has found enough: the stopping rules of one index over one segment.
//!
//! A search climbs a [`ladder`] of efforts. On each rung a [`model`] estimates its recall from its
//! signs, and it stops once that passes a threshold. To [`fit`] a rule, trials with known answers
//! [`climb`] the ladder, and [`tune`] finds the cheapest first rung and threshold with which every
//! family of them reaches the recall.

mod climb;
mod fit;
mod ladder;
mod model;
mod tune;

use std::io;

use bytemuck::{Pod, Zeroable, cast_slice};
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use kithdb_indexes::Signs;
use kithdb_indexes::logistic::{ln, logit};

pub(super) use self::fit::Fitting;
pub(crate) use self::ladder::{Costs, Ladder};
use self::model::{Inputs, Model};
use super::trials::DEPTHS;
use crate::{Result, Stop};

const RULES: SectionId = SectionId::new(b"STOP", 1);

/// The recalls that a rule is tuned for. Those between are interpolated, and a higher one scans.
const RECALLS: [f64; 9] = [0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999];
/// Inputs are logarithms, so this is a factor of 1.6 beyond anything that the model has seen.
const MOST_EXCESS: f32 = 0.5;
/// Short of that, each unit of excess takes so much from the log odds: about the steepest slope
/// that a model has within its range.
const EXCESS_WEIGHT: f32 = 3.0;
/// A search that restarts cannot tell what its index loses of the query, so only the flatness sets a
/// question apart from an easier probe. Beyond this it climbs [`FLAT_RUNGS`] more, as one usual query
/// in six does. Tuning is not told, or it would lower the threshold to match.
const FLAT: f32 = 1.0;
const FLAT_RUNGS: usize = 2;
/// Beyond this it gives up, as one usual query in 40 does. An index that was trained on the rows may
/// be blind to such a query at any effort.
const FLATTEST: f32 = 2.0;
/// Hits that are so many times nearer than the background stand out, however much more others do.
const PLAIN_MATCH: f64 = 5.0;

/// The rules of one index, ascending by ladder and then by k.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rules(Vec<Rule>);

/// How to search for `k` neighbours on one ladder.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct Rule {
    /// The number of its [`Ladder`].
    ladder: u32,
    k: u32,
    /// See [`Judge::usual_width`](kithdb_indexes::Judge::usual_width).
    usual_width: f32,
    model: Model,
    /// One for each of [`RECALLS`].
    settings: [Setting; RECALLS.len()],
}

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
struct Setting {
    /// The first effort, or 0 if the recall cannot be assured.
    effort: u32,
    /// The log odds at which a search stops.
    threshold: f32,
    /// The mean cost of a usual query, in nominal nanoseconds.
    cost: f32,
}

/// The rules as they apply to one k and one recall.
#[derive(Clone, Copy)]
pub(crate) struct Policy<'a> {
    pub ladder: Ladder,
    pub k: usize,
    /// The first effort.
    pub effort: f32,
    /// The mean cost of a usual query.
    pub cost: f32,
    pub usual_width: f32,
    threshold: f32,
    /// See [`caution`].
    caution: f32,
    /// Those of the fitted k on either side, and the share of the second.
    models: [&'a Model; 2],
    share: f32,
}

/// What a search should do next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Stop(Stop),
    /// Go on to this effort, and be judged again.
    Widen {
        effort: usize,
    },
    /// Go on to this effort, and stop there.
    Finish {
        effort: usize,
    },
}

impl Rules {
    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(RULES, cast_slice(&self.0))
    }

    /// Returns `None` for a file of release 0.1, which has no rules.
    pub fn read(file: &PageFile) -> Result<Option<Self>> {
        if !file.has(RULES) {
            return Ok(None);
        }
        let section = file.list::<Rule>(RULES)?;
        let rules = section.all()?;
        if !rules.is_sorted_by(|a, b| (a.ladder, a.k) < (b.ladder, b.k)) {
            return Err(section.corrupt(0, "the stopping rules are out of order").into());
        }
        match rules.iter().position(|rule| !rule.is_sound()) {
            Some(at) => Err(section.corrupt(at, "a stopping rule is out of range").into()),
            None => Ok(Some(Self(rules.to_vec()))),
        }
    }

    /// How to reach `recall` for `k` neighbours on `ladder`, if that is known.
    pub fn policy(&self, ladder: Ladder, k: usize, recall: f64) -> Option<Policy<'_>> {
        let rules = self.0.iter().filter(|rule| rule.ladder == ladder as u32);
        let lower = rules.clone().rfind(|rule| rule.k as usize <= k);
        let Some(upper) = rules.clone().find(|rule| rule.k as usize >= k) else {
            // Fitting ends early where a scan wins. Otherwise, effort grows in proportion to k.
            let deepest = lower.filter(|rule| rule.k as usize == DEPTHS[DEPTHS.len() - 1].0)?;
            let (policy, factor) = (deepest.policy(ladder, recall)?, k as f32 / deepest.k as f32);
            return Some(Policy {
                k,
                effort: policy.effort * factor,
                cost: policy.cost * factor,
                ..policy
            });
        };
        let above = Policy { k, ..upper.policy(ladder, recall)? };
        let below =
            lower.filter(|lower| lower.k < upper.k).and_then(|lower| lower.policy(ladder, recall));
        // Effort that outgrows k hides a step, as where k passes the size of a cluster.
        let is_smooth = |below: &Policy<'_>| {
            above.effort / upper.k as f32 <= 1.5 * below.effort / below.k as f32
        };
        let Some(below) = below.filter(is_smooth) else { return Some(above) };
        let (k_below, k_above) = (below.k as f64, f64::from(upper.k));
        let (linear, share) = (
            ((k as f64 - k_below) / (k_above - k_below)) as f32,
            (ln(k as f64 / k_below) / ln(k_above / k_below)) as f32,
        );
        Some(Policy {
            effort: between(below.effort, above.effort, linear),
            cost: between(below.cost, above.cost, linear),
            threshold: between(below.threshold, above.threshold, share),
            usual_width: between(below.usual_width, above.usual_width, share),
            caution: between(below.caution, above.caution, share),
            models: [below.models[0], above.models[0]],
            share,
            ..above
        })
    }
}

impl Rule {
    fn is_sound(&self) -> bool {
        let is_sound = |setting: &Setting| {
            (setting.effort == 0 || setting.effort >= self.k)
                && setting.threshold.abs() <= tune::HIGHEST_THRESHOLD
                && (0.0..=f32::MAX).contains(&setting.cost)
        };
        self.ladder <= Ladder::Restart as u32
            && self.k > 0
            && (1.0..=f32::MAX).contains(&self.usual_width)
            && self.model.is_sound()
            && self.settings.iter().all(is_sound)
    }

    fn policy(&self, ladder: Ladder, recall: f64) -> Option<Policy<'_>> {
        let at = RECALLS.iter().position(|&tuned| tuned >= recall)?;
        let upper = Some(self.settings[at]).filter(|setting| setting.effort > 0)?;
        let (mut lower, mut share) = (upper, 1.0);
        if at > 0 && recall < RECALLS[at] && self.settings[at - 1].effort > 0 {
            let [from, to] = [RECALLS[at - 1], RECALLS[at]].map(logit);
            (lower, share) = (self.settings[at - 1], ((logit(recall) - from) / (to - from)) as f32);
        }
        Some(Policy {
            ladder,
            k: self.k as usize,
            effort: between(lower.effort as f32, upper.effort as f32, share),
            cost: between(lower.cost, upper.cost, share),
            threshold: between(lower.threshold, upper.threshold, share),
            usual_width: self.usual_width,
            caution: caution(recall, self.k as usize),
            models: [&self.model; 2],
            share: 0.0,
        })
    }
}

impl Policy<'_> {
    /// What to do with a search that shows these `signs` at this `effort`.
    pub fn judge(&self, signs: &Signs, effort: usize, costs: Costs) -> Verdict {
        let inputs = Inputs::of(signs);
        let mut estimate = self.models[0].estimate(&inputs);
        if self.share > 0.0 {
            let (lower, upper) = (estimate, self.models[1].estimate(&inputs));
            estimate.odds = between(lower.odds, upper.odds, self.share);
            estimate.doubt = between(lower.doubt, upper.doubt, self.share);
            estimate.excess = between(lower.excess, upper.excess, self.share);
            estimate.flatness = between(lower.flatness, upper.flatness, self.share);
        }
        let odds = estimate.odds - EXCESS_WEIGHT * estimate.excess;
        let stands_out = !signs.are_products && signs.background > PLAIN_MATCH * signs.last;
        let is_flatter =
            |than: f32| self.ladder == Ladder::Restart && !stands_out && estimate.flatness > than;
        if odds.is_nan() || estimate.excess > MOST_EXCESS || is_flatter(FLATTEST) {
            return Verdict::Stop(Stop::Unfamiliar);
        }
        if odds >= self.threshold {
            let for_flatness = if is_flatter(FLAT) { FLAT_RUNGS } else { 0 };
            return match self.ladder.rungs_for(self.caution * estimate.doubt) + for_flatness {
                0 => Verdict::Stop(Stop::Confident),
                rungs if self.ladder.is_worth(rungs, costs) => {
                    Verdict::Finish { effort: self.ladder.above(effort, rungs) }
                }
                _ => Verdict::Stop(Stop::ScanIsCheaper),
            };
        }
        match self.ladder.jump(self.threshold - odds, self.caution * estimate.doubt, costs) {
            Some(rungs) => Verdict::Widen { effort: self.ladder.above(effort, rungs) },
            None => Verdict::Stop(Stop::ScanIsCheaper),
        }
    }
}

/// The log odds that a search goes on for, beyond its threshold, for each unit of doubt.
///
/// An unusual query has a few neighbours that are far harder to find than any probe's. Those few
/// decide a high recall, and are a smaller share of many neighbours.
/// The figures were set so that German words and codes such as "ibm-704" get their recall among
/// English sentences.
fn caution(recall: f64, k: usize) -> f32 {
    let by_recall = 1.0 + 0.9 * (logit(recall) - logit(0.95)).max(0.0);
    let by_depth = if k < 10 { 0.75 } else { (0.9 * (10.0 / k as f64).sqrt().sqrt()).max(0.5) };
    (by_recall * by_depth) as f32
}

fn between(from: f32, to: f32, share: f32) -> f32 {
    from + (to - from) * share
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A rule whose model expects log odds of 3 of every search.
    fn rule(k: u32, effort: u32, threshold: f32) -> Rule {
        let mut numbers = [0.0f32; 36];
        numbers[..7].fill(-20.0);
        numbers[7..14].fill(20.0);
        (numbers[28], numbers[32], numbers[35]) = (3.0, 100.0, 100.0);
        let setting = |at| Setting { effort: effort + at as u32, threshold, cost: 1.0 };
        Rule {
            ladder: 0,
            k,
            usual_width: 2.0,
            model: cast_slice(&numbers)[0],
            settings: std::array::from_fn(setting),
        }
    }

    fn read(bytes: &[u8]) -> Result<Option<Rules>> {
        Rules::read(&PageFile::in_memory(|sink| sink.section(RULES, bytes)).unwrap())
    }

    #[test]
    fn no_stored_word_is_trusted() {
        let rules = [rule(1, 8, 2.0), rule(10, 20, 4.0)];
        let words: &[u32] = cast_slice(&rules);
        assert_eq!(size_of::<Rule>(), 264);
        assert!(read(cast_slice(words)).unwrap().is_some());
        assert!(read(cast_slice(&words[1..])).is_err());
        assert!(read(cast_slice(&[rules[1], rules[0]])).is_err());
        for at in 0..words.len() / 2 {
            let mut words = words.to_vec();
            words[at] = f32::NAN.to_bits();
            // As a first effort that is merely large, and a plan then prefers a scan.
            let is_effort = at >= 39 && (at - 39) % 3 == 0;
            assert_eq!(read(cast_slice(&words)).is_ok(), is_effort, "word {at}");
        }
    }

    #[test]
    fn other_k_and_recalls_are_interpolated_but_not_extrapolated() {
        let rules = Rules(vec![rule(1, 8, 2.0), rule(10, 26, 4.0), rule(30, 500, 5.0)]);
        let effort =
            |k, recall| Some(rules.policy(Ladder::Resume, k, recall)?.effort.round() as u32);
        assert_eq!(
            [0.1, 0.95, 0.979, 0.9999].map(|it| effort(1, it)),
            [Some(8), Some(12), Some(13), None]
        );
        assert_eq!([4, 11, 31].map(|k| effort(k, 0.5)), [Some(14), Some(500), None]);
        assert!(rules.policy(Ladder::Restart, 10, 0.5).is_none());
    }

    #[test]
    fn a_search_stops_widens_or_scans() {
        let rules = Rules(vec![rule(1, 8, 2.0), rule(10, 20, 4.0)]);
        let signs = Signs {
            depth: 1,
            width: 8,
            scored: 99,
            last: 1.0,
            edge: 1.0,
            background: 2.0,
            ..<_>::default()
        };
        let judge = |k, signs: Signs, scan| {
            let costs = Costs { search: 10.0, wasted: 0.0, scan };
            rules.policy(Ladder::Resume, k, 0.5).unwrap().judge(&signs, 20, costs)
        };
        assert_eq!(judge(1, signs, 99.0), Verdict::Stop(Stop::Confident));
        assert_eq!(judge(10, signs, 99.0), Verdict::Widen { effort: 26 });
        assert_eq!(judge(10, signs, 7.0), Verdict::Stop(Stop::ScanIsCheaper));
        for strange in
            [Signs { background: 0.0, last: 0.0, ..signs }, Signs { edge: f64::NAN, ..signs }]
        {
            assert_eq!(judge(1, strange, 99.0), Verdict::Stop(Stop::Unfamiliar));
        }
    }

    #[test]
    fn a_flat_search_that_restarts_goes_wider_or_gives_up() {
        // The logarithm of the contrast has a `usual` value, and a deviation of 1.
        let judge = |usual: f32, flatness: f32| {
            let mut rule = Rule { ladder: Ladder::Restart as u32, ..rule(1, 8, 2.0) };
            let numbers = bytemuck::cast_slice_mut(std::slice::from_mut(&mut rule.model));
            (numbers[30], numbers[32]) = (usual, 1.0);
            let rules = Rules(vec![rule]);
            let counts = Signs { depth: 1, width: 8, scored: 99, ..<_>::default() };
            let background = 1.0 + f64::from(usual - flatness).exp();
            let signs = Signs { first: 1.0, last: 1.0, edge: 1.0, background, ..counts };
            let costs = Costs { search: 10.0, wasted: 0.0, scan: 99.0 };
            rules.policy(Ladder::Restart, 1, 0.5).unwrap().judge(&signs, 20, costs)
        };
        assert_eq!(judge(0.0, 0.9), Verdict::Stop(Stop::Confident));
        assert_eq!(judge(0.0, 1.1), Verdict::Finish { effort: 53 });
        assert_eq!(judge(0.0, 2.1), Verdict::Stop(Stop::Unfamiliar));
        assert_eq!(judge(4.0, 1.5), Verdict::Stop(Stop::Confident), "its hits still stand out");
    }
}
