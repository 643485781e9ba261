//! Checking approximate searches against exact ones.

use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::hard_probes::{self, Family};
use crate::search::{self, Question};
use crate::state::{Part, State};
use crate::{Error, Hit, Key, Result, Search, Snapshot};

/// The recall of a search, measured over many queries.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recall {
    /// The mean share of the true neighbours that was found. A tie with the last of them counts.
    pub mean: f64,
    /// The lower end of a 95% confidence interval for the mean over all such queries.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// The recall of each query.
    pub per_query: Vec<f64>,
    /// If stored records stood in for queries, the key of each; otherwise empty.
    pub probes: Vec<Key>,
    /// The recall of each family of hard probes, if [`Truth::report`] measured them.
    pub hard_probes: Vec<HardProbes>,
}

/// The recall of one family of made-up queries. Real queries are often harder than stored records,
/// and these are made from the records to be so too.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct HardProbes {
    /// How they were made, such as `mean of 4 rows`.
    pub family: &'static str,
    /// Their number.
    pub queries: usize,
    /// Their mean recall.
    pub mean: f64,
    /// The lower end of its 95% confidence interval.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
}

/// One search beside the truth.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verification {
    /// What the search found.
    pub hits: Vec<Hit>,
    /// How many of the hits are true neighbours or tie with one. They are the first so many,
    /// unless the search has groups or diversity.
    pub true_hits: usize,
    /// The true neighbours whose places the other hits have taken, nearest first.
    pub missed: Vec<Hit>,
}

impl Verification {
    pub(crate) fn new(hits: Vec<Hit>, mut truth: Vec<Hit>, search: &Search) -> Self {
        let (true_hits, wanted) = (true_hits(&hits, &truth, search), truth.len());
        let found: HashSet<&Key> = hits.iter().map(|hit| &hit.key).collect();
        truth.retain(|hit| !found.contains(&hit.key));
        truth.truncate(wanted - true_hits);
        Self { hits, true_hits, missed: truth }
    }

    /// The share of the true neighbours that was found; 1 if there are none.
    pub fn recall(&self) -> f64 {
        share(self.true_hits, self.true_hits + self.missed.len())
    }
}

fn true_hits(hits: &[Hit], truth: &[Hit], search: &Search) -> usize {
    if search.is_in_order_of_distance() {
        return truth
            .last()
            .map_or(0, |last| hits.partition_point(|hit| hit.distance <= last.distance));
    }
    // Being near is not enough here. A hit must be one of the truth, or tie with one that it replaces.
    let mut places = HashMap::<u64, usize>::new();
    truth.iter().for_each(|hit| *places.entry(hit.distance.to_bits()).or_default() += 1);
    let takes_place = |hit: &&Hit| {
        places
            .get_mut(&hit.distance.to_bits())
            .filter(|free| **free > 0)
            .map(|free| *free -= 1)
            .is_some()
    };
    hits.iter().filter(takes_place).count()
}

fn share(found: usize, wanted: usize) -> f64 {
    if wanted == 0 { 1.0 } else { found as f64 / wanted as f64 }
}

/// A stored record standing in for a query.
struct Probe {
    vector: Vec<f32>,
    place: (u32, u32),
}

impl Question for Probe {
    fn vector(&self) -> &[f32] {
        &self.vector
    }

    fn masked(&self) -> Option<(u32, u32)> {
        Some(self.place)
    }
}

/// Queries with their true neighbours in one snapshot, against which any number of searches can be
/// measured for the price of one exact search. [`Snapshot::truth`] makes it.
pub struct Truth {
    snapshot: Snapshot,
    search: Search,
    questions: Questions,
    neighbours: Vec<Vec<Hit>>,
    /// The truth of the hard probes, with the family of each, once a report has needed it.
    hard: OnceLock<(Box<Truth>, Vec<Family>)>,
}

enum Questions {
    Queries(Vec<Vec<f32>>),
    Probes(Vec<Probe>, Vec<Key>),
}

impl Questions {
    fn ask(&self, snapshot: &Snapshot, search: &Search) -> Result<Vec<Vec<Hit>>> {
        let search = &search.for_check();
        match self {
            // Not through the snapshot, as these are no live queries for an audit.
            Self::Queries(queries) => {
                search::many(&snapshot.state, queries, search, snapshot.threads)
            }
            Self::Probes(probes, _) => {
                search::many(&snapshot.state, probes, search, snapshot.threads)
            }
        }
    }
}

impl Truth {
    pub(crate) fn of_queries(
        snapshot: &Snapshot,
        queries: Vec<Vec<f32>>,
        search: &Search,
    ) -> Result<Self> {
        Self::new(snapshot, Questions::Queries(queries), search)
    }

    pub(crate) fn of_probes(snapshot: &Snapshot, count: usize, search: &Search) -> Result<Self> {
        let (probes, keys) = draw(&snapshot.state, count, search.index_in(&snapshot.state)?)?;
        Self::new(snapshot, Questions::Probes(probes, keys), search)
    }

    fn new(snapshot: &Snapshot, questions: Questions, search: &Search) -> Result<Self> {
        let neighbours = questions.ask(snapshot, &search.for_truth())?;
        if neighbours.is_empty() {
            return Err(Error::InvalidArgument(
                "there is no query or record to measure recall with".into(),
            ));
        }
        Ok(Self {
            snapshot: snapshot.clone(),
            search: search.clone(),
            questions,
            neighbours,
            hard: OnceLock::new(),
        })
    }

    /// Runs the queries with `search` and compares the hits with the truth. The search may differ
    /// from the one that the truth was made for in its accuracy, index and threads.
    pub fn measure(&self, search: &Search) -> Result<Recall> {
        if !search.has_same_truth(&self.search) {
            return Err(Error::InvalidArgument(
                "the truth was made for another k, filter, radius, page, grouping or diversity"
                    .into(),
            ));
        }
        let answers = self.questions.ask(&self.snapshot, search)?;
        let recall = |(hits, truth): (&Vec<Hit>, &Vec<Hit>)| {
            share(true_hits(hits, truth, search), truth.len())
        };
        let per_query: Vec<f64> = answers.iter().zip(&self.neighbours).map(recall).collect();
        let (mean, low, high) = interval(&per_query);
        let probes = match &self.questions {
            Questions::Queries(_) => Vec::new(),
            Questions::Probes(_, keys) => keys.clone(),
        };
        Ok(Recall { mean, low, high, per_query, probes, hard_probes: Vec::new() })
    }

    /// The same, and if stored records stand in for the queries, with [`Recall::hard_probes`]. The
    /// first such report takes another exact search.
    pub fn report(&self, search: &Search) -> Result<Recall> {
        let recall = self.measure(search)?;
        if recall.probes.is_empty() {
            return Ok(recall);
        }
        if self.hard.get().is_none() {
            let (families, probes): (_, Vec<_>) =
                make_hard(&self.snapshot.state, recall.probes.len())?.into_iter().unzip();
            if probes.is_empty() {
                return Ok(recall);
            }
            let truth = Self::of_queries(&self.snapshot, probes, search)?;
            self.hard.get_or_init(|| (Box::new(truth), families));
        }
        let (truth, families) = self.hard.get().expect("it has just been set");
        let recalls = truth.measure(search)?.per_query;
        let summary = |family: Family| {
            let own = families.iter().zip(&recalls).filter(|(of, _)| **of == family);
            let own: Vec<f64> = own.map(|(_, &recall)| recall).collect();
            let (mean, low, high) = (!own.is_empty()).then(|| interval(&own))?;
            Some(HardProbes { family: family.name(), queries: own.len(), mean, low, high })
        };
        Ok(Recall { hard_probes: Family::ALL.into_iter().filter_map(summary).collect(), ..recall })
    }
}

/// About `count` hard probes, made from the rows of a state that has some. No rule was fitted on them.
fn make_hard(state: &State, count: usize) -> Result<Vec<(Family, Vec<f32>)>> {
    let rows: u64 = state.parts().map(|part| u64::from(part.rows())).sum();
    // A deleted row makes as good an ingredient as a live one.
    hard_probes::make(&state.schema, count, 1, &|rng, vector| {
        let mut row = rng.random_range(0..rows);
        for part in state.parts() {
            if row < u64::from(part.rows()) {
                *vector = part.vector(row as u32, &mut Vec::new())?.to_vec();
                break;
            }
            row -= u64::from(part.rows());
        }
        Ok(())
    })
}

/// About `count` live records, or as many as can be had with each part giving its share.
fn draw(state: &State, count: usize, index: usize) -> Result<(Vec<Probe>, Vec<Key>)> {
    /// A segment with fewer witnesses gives ordinary rows, so that it does not limit the others.
    const FEW: usize = 30;
    let pool = |(at, part): (usize, &dyn Part)| {
        let index = state.segments.get(at).and_then(|view| view.segment.indexes.get(index));
        let mut rows = index.map_or(Vec::new(), |index| index.held_out.witnesses.clone());
        rows.retain(|&row| !part.deleted().contains(row));
        if rows.len() < FEW { part.deleted().absent(part.rows()).collect() } else { rows }
    };
    let pools: Vec<Vec<u32>> = state.parts().enumerate().map(pool).collect();
    let shares =
        pools.iter().zip(state.parts()).map(|(pool, part)| pool.len() as f64 / part.live() as f64);
    let share = shares.fold(count as f64 / state.len() as f64, f64::min);

    let (mut rng, mut probes, mut keys) = (ChaCha8Rng::seed_from_u64(1), Vec::new(), Vec::new());
    let mut owed = 0.0;
    for ((at, part), pool) in (0..).zip(state.parts()).zip(&pools) {
        owed += share * part.live() as f64;
        for &row in
            pool.choose_multiple(&mut rng, (owed.round() as usize).saturating_sub(probes.len()))
        {
            probes.push(Probe {
                vector: part.vector(row, &mut Vec::new())?.to_vec(),
                place: (at, row),
            });
            keys.push(part.key(row)?.into());
        }
    }
    Ok((probes, keys))
}

/// The mean, with Wilson's interval. A query's recall varies less than a coin's toss would, so it
/// counts as as many tosses as give the same variance. Near 1 this stays honest where the mean plus
/// or minus two standard errors would not.
pub(crate) fn interval(recalls: &[f64]) -> (f64, f64, f64) {
    const Z: f64 = 1.96;
    let count = recalls.len() as f64;
    let mean = recalls.iter().sum::<f64>() / count;
    let variance =
        recalls.iter().map(|recall| (recall - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0);
    let tosses = if variance > 1e-12 { count * mean * (1.0 - mean) / variance } else { count };
    let centre = (mean + Z * Z / (2.0 * tosses)) / (1.0 + Z * Z / tosses);
    let half = Z * (mean * (1.0 - mean) / tosses + (Z / (2.0 * tosses)).powi(2)).sqrt()
        / (1.0 + Z * Z / tosses);
    (mean, (centre - half).clamp(0.0, mean), (centre + half).clamp(mean, 1.0))
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn the_interval_covers_the_true_mean_95_times_in_100() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut query = || (0..10).filter(|_| rng.random_bool(0.97)).count() as f64 / 10.0;
        let intervals = (0..2000).map(|_| interval(&(0..100).map(|_| query()).collect::<Vec<_>>()));
        let covered = intervals.filter(|&(_, low, high)| (low..=high).contains(&0.97)).count();
        assert!((1860..=1940).contains(&covered), "{covered}");
        let (mean, low, high) = interval(&[1.0; 100]);
        assert!(mean == 1.0 && high == 1.0 && (0.96..0.97).contains(&low));
    }

    #[test]
    fn a_tie_with_the_last_true_neighbour_is_no_miss() {
        let hits = |pairs: [(u64, f64); 3]| {
            pairs
                .map(|(key, distance)| Hit {
                    key: key.into(),
                    distance,
                    metadata: None,
                    group: None,
                })
                .to_vec()
        };
        let truth = hits([(1, 0.1), (2, 0.5), (3, 0.5)]);
        let verified =
            Verification::new(hits([(2, 0.5), (9, 0.5), (4, 0.7)]), truth.clone(), &Search::top(3));
        assert_eq!(
            (verified.true_hits, verified.recall(), verified.missed),
            (2, 2.0 / 3.0, truth[..1].to_vec())
        );
    }
}
