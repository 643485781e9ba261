//! Measuring recall over many queries: the user's, or probes that are drawn or made from the records.

use std::sync::OnceLock;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::hard_probes::{self, Family};
use crate::recall::{interval, share, true_hits};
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

impl Snapshot {
    /// Finds the true neighbours of `queries`, to measure searches like `search` against.
    pub fn truth<Q: AsRef<[f32]>>(&self, queries: &[Q], search: &Search) -> Result<Truth> {
        Truth::of_queries(
            self,
            queries.iter().map(|query| query.as_ref().to_vec()).collect(),
            search,
        )
    }

    /// The same, with up to `count` random records standing in for queries. Each is searched for as
    /// if it were not stored, which makes it as hard as a new vector of the same kind.
    pub fn truth_of_probes(&self, count: usize, search: &Search) -> Result<Truth> {
        Truth::of_probes(self, count, search)
    }
}

impl Truth {
    fn of_queries(snapshot: &Snapshot, queries: Vec<Vec<f32>>, search: &Search) -> Result<Self> {
        Self::new(snapshot, Questions::Queries(queries), search)
    }

    fn of_probes(snapshot: &Snapshot, count: usize, search: &Search) -> Result<Self> {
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
