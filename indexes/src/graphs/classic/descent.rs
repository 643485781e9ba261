//! NN-descent: finding every row's nearest rows, since a neighbour's neighbour is likely to be one.
//!
//! Lists start at random. In each round, every row introduces its neighbours, forward and reverse,
//! to each other. A list ends the round with the best of all that it was offered, in whatever order
//! that came, so the result is the same on any number of threads.

use bytemuck::{Pod, Zeroable};
use rand::SeedableRng;
use rand::seq::{IndexedRandom, index};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::controls::Controls;
use super::groups::Groups;
use super::levels::probe_rows;
use super::measure::Rows;
use super::nearest::{Entry, Nearest};
use crate::codes::ByteCode;
use crate::graphs::beam::Scorer;
use crate::graphs::link::Distances;
use crate::spec::{Parameter, Values};
use crate::{Build, IndexSpec, Result};

pub(super) const MAX_NEIGHBOURS: u32 = 256;
/// Shorter lists have too few neighbours' neighbours to converge.
const MIN_WIDTH: usize = 24;
/// The most reverse neighbours, new or old, that a row introduces in a round.
const REVERSE: usize = 100;
/// The descent ends at this recall, or when no more than this share of the entries is new.
const GOOD_RECALL: f32 = 0.99;
const SETTLED: f64 = 0.002;

pub(super) const SAMPLE: Parameter = Parameter {
    name: "sample",
    about: "The new neighbours that a row introduces to its others in a round of NN-descent",
    default: "10",
    values: Values::Whole(2..=MAX_NEIGHBOURS),
};

pub(super) const ROUNDS: Parameter = Parameter {
    name: "rounds",
    about: "The most rounds of NN-descent; it stops sooner once it has converged",
    default: "30",
    values: Values::Whole(1..=200),
};

#[derive(Clone, Copy)]
pub(super) struct Descent {
    pub neighbours: usize,
    pub sample: usize,
    pub rounds: u32,
}

/// How far a descent got.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Outcome {
    pub rounds: u32,
    /// The share of the control rows' neighbours that are true ones.
    pub recall: f32,
}

impl Outcome {
    pub fn describe(self) -> String {
        format!("neighbours {:.1}% exact after {} rounds", 100.0 * self.recall, self.rounds)
    }
}

impl Descent {
    /// The bytes that a [`run`](Self::run) takes for each row: its list, and its guests.
    pub fn row_bytes(self) -> usize {
        16 * self.neighbours.max(MIN_WIDTH) + 120
    }

    pub fn new(neighbours: usize, spec: &IndexSpec) -> Self {
        let rounds = spec.whole("rounds").unwrap_or(30) as u32;
        Self { neighbours, sample: spec.whole("sample").unwrap_or(10), rounds }
    }

    pub fn run(self, rows: &Rows<'_>, build: &Build<'_>) -> Result<(Nearest, Outcome)> {
        let others = rows.count() as usize - 1;
        let width = self.neighbours.max(MIN_WIDTH).min(others);
        let mut nearest = Nearest::zeroed(rows.count(), width, self.neighbours.min(others))?;
        build.progress.begin("Drawing random neighbours", rows.count() as usize)?;
        if others == 0 {
            return Ok((nearest, Outcome { rounds: 0, recall: 1.0 }));
        }
        randomize(&mut nearest, rows, build)?;

        let controls = Controls::solve(rows, nearest.wanted, build)?;
        let (mut prefixes, mut rounds) = (vec![0; rows.count() as usize], 0);
        loop {
            let recall = controls.recall(&nearest);
            if recall >= GOOD_RECALL || rounds == self.rounds || nearest.new_share() <= SETTLED {
                return Ok((nearest, Outcome { rounds, recall }));
            }
            rounds += 1;
            build.progress.begin("Refining the neighbours", rows.count() as usize)?;
            let guests = self.invite(&mut nearest, &mut prefixes);
            join(&mut nearest, &guests, rows, build, rounds)?;
        }
    }

    /// Chooses whom each row introduces: the prefix of its list that holds `sample` new entries, and
    /// the rows that have it in such a prefix. Those entries are then no longer new.
    fn invite(self, nearest: &mut Nearest, prefixes: &mut [usize]) -> Groups {
        let reaches = nearest.lists().zip(&mut *prefixes).map(|(list, prefix)| {
            let most = list.len().min(*prefix + self.sample);
            let last = (0..most).filter(|&at| list[at].is_new()).nth(self.sample - 1);
            *prefix = last.map_or(most, |last| last + 1);
            list[*prefix - 1]
        });
        let reaches: Vec<Entry> = reaches.collect();

        let edges = (0..).zip(&*prefixes).flat_map(|(row, &prefix)| {
            nearest.list(row)[..prefix].iter().map(move |&entry| (row, entry))
        });
        let pairs = edges.flat_map(|(row, entry)| {
            let (other, is_new) = (entry.row(), entry.is_new());
            let is_one_way = reaches[other as usize].is_before(Entry::new(entry.score(), row));
            let reverse = is_one_way.then(|| (group(other, is_new) + 1, row));
            std::iter::once((group(row, is_new), other)).chain(reverse)
        });
        let guests = Groups::collect(4 * prefixes.len(), pairs);
        let sampled = nearest.lists().zip(&*prefixes);
        sampled.for_each(|(list, &prefix)| list[..prefix].iter_mut().for_each(Entry::age));
        guests
    }
}

/// The group of a row's new or old guests from its own list. The next group has the reverse ones.
fn group(row: u32, is_new: bool) -> usize {
    4 * row as usize + 2 * usize::from(is_new)
}

/// Each row has its own random numbers in each round, whichever thread takes it.
fn rng_for(build: &Build<'_>, round: u32, row: u32) -> ChaCha8Rng {
    let mut rng = ChaCha8Rng::seed_from_u64(build.seed);
    rng.set_stream(u64::from(round + 1) << 32 | u64::from(row));
    rng
}

/// One thread's buffers.
#[derive(Default)]
struct Worker {
    code: ByteCode,
    others: Vec<u32>,
    scores: Vec<i32>,
    limits: Vec<Entry>,
}

fn randomize(nearest: &mut Nearest, rows: &Rows<'_>, build: &Build<'_>) -> Result<()> {
    nearest.lists().enumerate().try_for_each_init(Worker::default, |worker, (row, list)| {
        let (Worker { code, others, scores, .. }, row) = (worker, row as u32);
        let drawn =
            index::sample(&mut rng_for(build, 0, row), rows.count() as usize - 1, list.len());
        others.clear();
        others.extend(drawn.iter().map(|at| at as u32 + u32::from(at as u32 >= row)));
        rows.prefetch(others);
        scores.resize(list.len(), 0);
        rows.from(row, code)?.score(others, scores)?;
        (0..list.len()).for_each(|at| list[at] = Entry::new(scores[at], others[at]));
        list.sort_unstable();
        Ok(build.progress.advance(1)?)
    })
}

/// Measures each row's new guests against all its guests, and offers each end of a pair the other.
///
/// Probes are guests but never hosts. So no two rows know each other through a probe, and with one
/// masked the graph is as if it had never been there, but for the places that it takes.
fn join(
    nearest: &mut Nearest,
    guests: &Groups,
    rows: &Rows<'_>,
    build: &Build<'_>,
    round: u32,
) -> Result<()> {
    let (inboxes, probes) = (nearest.inboxes(), probe_rows(build));
    (0..rows.count()).into_par_iter().try_for_each_init(Worker::default, |worker, host| {
        build.progress.advance(1)?;
        let Worker { code, others, scores, limits } = worker;
        let admit = |is_new: bool, others: &mut Vec<u32>| {
            others.extend(guests.of(group(host, is_new)));
            match guests.of(group(host, is_new) + 1) {
                few if few.len() <= REVERSE => others.extend(few),
                many => {
                    others.extend(many.choose_multiple(&mut rng_for(build, round, host), REVERSE))
                }
            }
        };
        others.clear();
        admit(true, others);
        let new = others.len();
        if new == 0 || probes.contains(host) {
            return Ok(());
        }
        admit(false, others);
        rows.prefetch(others);
        limits.clear();
        limits.extend(others.iter().map(|&guest| inboxes.limit(guest)));
        scores.resize(others.len(), 0);

        for (at, &guest) in others[..new].iter().enumerate() {
            rows.from(guest, code)?.score(&others[at + 1..], &mut scores[at + 1..])?;
            for later in at + 1..others.len() {
                let (score, other) = (scores[later], others[later]);
                if Entry::new(score, other).is_before(limits[at]) {
                    limits[at] = inboxes.offer(guest, Entry::new(score, other));
                }
                if Entry::new(score, guest).is_before(limits[later]) {
                    limits[later] = inboxes.offer(other, Entry::new(score, guest));
                }
            }
        }
        Ok(())
    })
}
