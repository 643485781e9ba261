//! What the audits have found, and the effort that follows from it.

use std::collections::VecDeque;
use std::path::Path;

use crate::recall::interval;

/// The figures are of so many of the latest audited queries. That gives the mean to about 0.01.
const WINDOW: usize = 1000;
/// A shortfall is looked for in fewer, so that a change in the queries soon shows.
const RECENT: usize = 256;
/// Only a shortfall by more than this, and by more than chance, is worth a warning.
const TOLERANCE: f64 = 0.01;
/// Each audited query adds its shortfall times this to the logarithm of the effort. Doubling the effort
/// gains at most about 0.1 of recall, so a batch of 32 closes at most half of the gap, and never overshoots.
const GAIN: f64 = 0.1;
/// At e^12 times the effort, every search is a scan.
const MOST_LOG_BOOST: f64 = 12.0;

/// The recall of the queries that a store has really been asked, from a random sample of them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LiveRecall {
    /// The mean recall of the latest audited queries. It is NaN until the first audit.
    pub mean: f64,
    /// The lower end of a 95% confidence interval for it.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// How many queries these figures are of: at most 1,000.
    pub queries: usize,
    /// The mean recall that they asked for.
    pub asked: f64,
    /// The share of them that found fewer than half of their neighbours.
    pub worst_share: f64,
    /// All the queries that have been audited since the store was opened.
    pub audited: u64,
    /// The factor by which [`Audit::Correct`](super::Audit::Correct) now raises the effort.
    pub boost: f64,
    /// The time spent auditing, over that spent searching.
    pub time_share: f64,
}

#[derive(Clone, Default)]
pub(super) struct Tally {
    /// The recall of each query, and what it asked for. The latest is last.
    latest: VecDeque<(f64, f64)>,
    audited: u64,
    log_boost: f64,
    has_warned: bool,
    pub audit_nanos: u64,
}

impl Tally {
    pub fn boost(&self) -> f32 {
        self.log_boost.exp() as f32
    }

    /// As the logarithm sums the shortfalls and cannot grow past a scan, their mean goes to zero on
    /// any stream of queries.
    pub fn add(&mut self, recall: f64, asked: f64, corrects: bool) {
        if self.latest.len() == WINDOW {
            self.latest.pop_front();
        }
        self.latest.push_back((recall, asked));
        self.audited += 1;
        if corrects {
            self.log_boost = (self.log_boost + GAIN * (asked - recall)).clamp(0.0, MOST_LOG_BOOST);
        }
    }

    pub fn report(&self, searched_nanos: u64) -> LiveRecall {
        let time_share = self.audit_nanos as f64 / searched_nanos.max(1) as f64;
        LiveRecall { time_share, ..self.of_latest(WINDOW) }
    }

    fn of_latest(&self, most: usize) -> LiveRecall {
        let (recalls, asked): (Vec<f64>, Vec<f64>) =
            self.latest.iter().rev().take(most).copied().unzip();
        let (mean, low, high) =
            if recalls.is_empty() { (f64::NAN, 0.0, 1.0) } else { interval(&recalls) };
        let queries = recalls.len();
        LiveRecall {
            mean,
            low,
            high,
            queries,
            asked: asked.iter().sum::<f64>() / queries as f64,
            worst_share: recalls.iter().filter(|&&recall| recall < 0.5).count() as f64
                / queries.max(1) as f64,
            audited: self.audited,
            boost: self.boost().into(),
            time_share: 0.0,
        }
    }

    /// Does so once in the life of a store.
    pub fn warn_of_shortfall(&mut self, store: &Path, corrects: bool) {
        let LiveRecall { mean, high, queries, asked, .. } = self.of_latest(RECENT);
        if !self.has_warned && queries >= RECENT / 4 && high < asked - TOLERANCE {
            self.has_warned = true;
            let advice = match corrects {
                true => "the effort is being raised",
                false => {
                    "calibrate the store on such queries, ask for more, or open it with the audit set to correct"
                }
            };
            tracing::warn!(store = %store.display(), queries, "live queries get a recall of {mean:.3} where {asked:.3} was asked; {advice}");
        }
    }
}
