//! Searching for the vectors of stored rows.
//!
//! In its own segment a row needs no way in: the walk starts at its node, whose edges are most of the
//! answer. The rows are taken in the order of the nodes, so each walk finds its codes in the cache. What
//! effort such walks need is measured on a sample, against a far more careful search.

use std::sync::Mutex;

use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

use crate::recall::interval;
use crate::search::{self, Question};
use crate::segment::search::Home;
use crate::state::{Part, SegmentView, State};
use crate::{Error, Hit, Progress, Result, Search, Snapshot, Verification, budget};

/// A part and a row.
pub(super) type Place = (usize, u32);

/// The rows on which a segment's effort is measured.
const SAMPLE: usize = 400;
/// With fewer rows, measuring would take about as long as it saves.
const FEWEST_ROWS: usize = 10 * SAMPLE;
/// The rows that a thread takes at a time, and the most that their vectors may take. An exact search of
/// fewer would not use the heads.
const CHUNK_ROWS: usize = 512;
const CHUNK_BYTES: usize = 8 << 20;
/// The share of the allowed misses that the sample's own truth may have. Finding it exactly would take
/// a sixth of all the time.
const TRUTH_MISSES: f64 = 0.1;

pub(super) struct Finder {
    snapshot: Snapshot,
    /// Those that match the filter.
    pub records: usize,
    /// For one hit more than is wanted, since a row finds itself.
    search: Search,
    progress: Progress,
    /// One for each segment, if its rows set out from their nodes.
    starts: Vec<Option<Starts>>,
}

struct Starts {
    nodes: Vec<u32>,
    effort: usize,
}

struct Stored<'a> {
    vector: &'a [f32],
    home: Option<Home>,
}

impl Question for Stored<'_> {
    fn vector(&self) -> &[f32] {
        self.vector
    }

    fn home(&self) -> Option<Home> {
        self.home
    }
}

impl Finder {
    pub fn new(snapshot: &Snapshot, asked: &Search) -> Result<Self> {
        if !asked.is_plain() {
            return Err(Error::InvalidArgument(
                "neighbours come without pages, groups or diversity".to_owned(),
            ));
        }
        let (state, progress) = (&*snapshot.state, asked.progress.clone().unwrap_or_default());
        let search = with_own_row(asked);
        search::many::<&[f32]>(state, &[], &search, 1)?;
        let records =
            asked.filter.as_ref().map_or(Ok(state.len()), |filter| snapshot.count(filter))?;
        let mut finder =
            Self { snapshot: snapshot.clone(), records, search, progress, starts: Vec::new() };
        finder.progress.begin("Measuring the effort", state.segments.len())?;
        for (part, view) in state.segments.iter().enumerate() {
            finder.starts.push(None);
            if let Some(recall) = asked.asked_recall() {
                finder.measure(part, view, recall)?;
            }
            finder.progress.advance(1)?;
        }
        finder.progress.begin("Finding neighbours", records)?;
        Ok(finder)
    }

    pub fn state(&self) -> &State {
        &self.snapshot.state
    }

    /// The rows whose hits fit in a share of the memory budget. More are nearer to each other.
    pub fn block_rows(&self) -> usize {
        let hit_bytes = 2 * size_of::<Hit>() + if self.search.metadata { 4096 } else { 0 };
        let bytes = (self.snapshot.memory / 4).min(512 << 20);
        (bytes / hit_bytes / self.search.k.min(self.state().len()).max(1)).max(1)
    }

    /// The neighbours of the rows at `places`.
    pub fn find(&self, places: &[Place]) -> Result<Vec<Vec<Hit>>> {
        self.ask(places, &self.search, true, |rows| {
            self.progress.advance(rows).map_err(Error::from)
        })
    }

    /// The same by a search of the caller's, for which no effort has been measured.
    pub fn find_by(&self, places: &[Place], search: &Search) -> Result<Vec<Vec<Hit>>> {
        self.ask(places, &with_own_row(search), false, |_| {
            self.progress.advance(0).map_err(Error::from)
        })
    }

    fn home(&self, (part, row): Place) -> Option<Home> {
        let Starts { nodes, effort } = self.starts.get(part)?.as_ref()?;
        Some(Home { part: part as u32, node: nodes[row as usize], effort: *effort })
    }

    fn ask(
        &self,
        places: &[Place],
        search: &Search,
        sets_out_from_home: bool,
        advance: impl Fn(usize) -> Result<()> + Sync,
    ) -> Result<Vec<Vec<Hit>>> {
        let mut answers = vec![Vec::new(); places.len()];
        let mut tasks = Vec::from_iter(places.iter().copied().zip(&mut answers));
        tasks.sort_by_cached_key(|&(place, _)| {
            (place.0, self.home(place).map_or(place.1, |home| home.node))
        });

        let threads = search.threads.unwrap_or(self.snapshot.threads).max(1);
        let rows = (CHUNK_BYTES / (4 * self.state().schema.dim))
            .min(CHUNK_ROWS)
            .min(places.len().div_ceil(threads));
        let chunks = tasks.chunks_mut(rows.max(1));
        let (helpers, chunks) = (threads.min(chunks.len()).saturating_sub(1), Mutex::new(chunks));
        let next_chunk = || chunks.lock().expect("taking a chunk cannot panic").next();
        let alone = search.clone().threads(1);
        let failures = search::with_helpers(helpers, || {
            while let Some(chunk) = next_chunk() {
                self.answer(chunk, &alone, sets_out_from_home)?;
                advance(chunk.len())?;
            }
            Ok(())
        });
        failures.into_iter().next().map_or(Ok(answers), Err)
    }

    fn answer(
        &self,
        tasks: &mut [(Place, &mut Vec<Hit>)],
        search: &Search,
        sets_out_from_home: bool,
    ) -> Result<()> {
        let (state, dim) = (self.state(), self.state().schema.dim);
        let (mut vectors, mut buffer) = (Vec::with_capacity(tasks.len() * dim), Vec::new());
        for &((part, row), _) in &*tasks {
            vectors.extend_from_slice(state.part(part).vector(row, &mut buffer)?);
        }
        let questions = (vectors.chunks(dim).zip(&*tasks)).map(|(vector, &(place, _))| Stored {
            vector,
            home: self.home(place).filter(|_| sets_out_from_home),
        });
        let found = search::many(state, &Vec::from_iter(questions), search, 1)?;
        for (((part, row), answer), mut hits) in tasks.iter_mut().zip(found) {
            let own = state.part(*part).key(*row)?;
            hits.retain(|hit| own != (&hit.key).into());
            hits.truncate(search.k - 1);
            **answer = hits;
        }
        Ok(())
    }

    /// Gives a segment the least effort at which walks from its nodes surely reach `recall`, unless
    /// ordinary searches would be about as quick.
    fn measure(&mut self, part: usize, view: &SegmentView, recall: f64) -> Result<()> {
        let state = self.state();
        let Some(chosen) = view.segment.indexes.get(self.search.index_in(state)?) else {
            return Ok(());
        };
        let rows = match &self.search.filter {
            Some(filter) => view.select(&state.expr(filter)?)?,
            None => view.deleted.absent(view.rows()).collect(),
        };
        let (k, share) = (self.search.k, rows.len() as f32 / view.rows() as f32);
        // The sample has to be large enough to show the misses that are allowed.
        let can_measure =
            rows.len() >= FEWEST_ROWS && (SAMPLE * k.min(10)) as f64 * (1.0 - recall) >= 10.0;
        let Some(rows_by_node) = chosen
            .index
            .rows_by_node()?
            .filter(|_| can_measure && share >= 0.5 && k <= rows.len() / 100)
        else {
            return Ok(());
        };
        let nodes = inverse(rows_by_node, view)?;
        let sample = index::sample(&mut ChaCha8Rng::seed_from_u64(0), rows.len(), SAMPLE);
        let sample = Vec::from_iter(sample.into_iter().map(|at| (part, rows[at])));
        // Rows that have nothing within a radius would say nothing of those that have.
        let mut search = self.search.clone().radius(f64::INFINITY);
        search.metadata = false;
        let careful = search.resized(k, TRUTH_MISSES).rescore(true);
        let truth = self.ask(&sample, &careful, false, |_| Ok(()))?;

        self.starts[part] = Some(Starts { nodes, effort: k });
        let efforts = std::iter::successors(Some(k), |effort| Some(effort + effort.div_ceil(4)));
        let is_worth_it = |effort: &usize| {
            *effort <= 64 * k.max(4)
                && chosen
                    .index
                    .crossover()
                    .is_none_or(|crossover| (*effort as f32) < crossover as f32 * share - 1.0)
                && chosen.sweep_costs.miss_for(k, share, *effort).is_none()
        };
        for effort in efforts.take_while(is_worth_it) {
            self.starts[part].iter_mut().for_each(|starts| starts.effort = effort);
            let found =
                self.ask(&sample, &search.for_check(), true, |_| Ok(self.progress.advance(0)?))?;
            let recalls = found
                .into_iter()
                .zip(&truth)
                .map(|(hits, truth)| Verification::new(hits, truth.clone(), &search).recall());
            if interval(&Vec::from_iter(recalls)).1 >= recall + TRUTH_MISSES * (1.0 - recall) {
                return Ok(());
            }
        }
        self.starts[part] = None;
        Ok(())
    }
}

/// A row all but surely finds itself, so the misses fall on the others.
fn with_own_row(search: &Search) -> Search {
    let k = search.k.saturating_add(1);
    let mut search = search.resized(k, search.k.max(1) as f64 / k as f64);
    search.progress = None;
    search
}

/// The node of each row.
fn inverse(rows_by_node: &[u32], view: &SegmentView) -> Result<Vec<u32>> {
    budget::claim(4 * view.rows() as usize)?;
    let mut nodes = vec![0; view.rows() as usize];
    for (node, &row) in (0..view.rows()).zip(rows_by_node) {
        // A row out of range is reported by the search that meets its node.
        nodes.get_mut(row as usize).into_iter().for_each(|slot| *slot = node);
    }
    Ok(nodes)
}
