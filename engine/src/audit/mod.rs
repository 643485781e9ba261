//! Auditing: checking a sample of the live queries against exact search.
//!
//! Searches leave a random sample of their queries, and add up their time. Whenever a twentieth of that
//! time pays for it, the sample is searched again, both as it was asked and exactly.

mod tally;

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;
use std::{mem, panic, process, thread};

use arc_swap::ArcSwap;

pub use self::tally::LiveRecall;
use self::tally::Tally;
use crate::state::State;
use crate::{Audit, Options, Result, Search, Verification, search};

/// Searching takes so many times as long as auditing may.
const SEARCH_TIME_PER_AUDIT_TIME: u64 = 20;
/// The most queries of one audit. So many share one pass of an exact scan.
const BATCH: usize = 32;

/// No search waits for any of this, so a fork can leave nothing locked that a search needs.
pub(crate) struct Auditor {
    corrects: bool,
    in_background: bool,
    store: PathBuf,
    state: Weak<ArcSwap<State>>,
    /// A uniform sample of the queries since the last audit, and how many those were.
    sample: Mutex<Vec<Query>>,
    offered: AtomicU64,
    lots: RandomState,
    searched_nanos: AtomicU64,
    /// The next audit is paid for once the searches have taken so long in all.
    due_at_nanos: AtomicU64,
    /// The process in which an audit is running, or 0.
    running_in: AtomicU32,
    tally: ArcSwap<Tally>,
}

struct Query {
    vector: Vec<f32>,
    search: Search,
    asked: f64,
}

impl Auditor {
    pub fn new(options: &Options, store: &Path, state: &Arc<ArcSwap<State>>) -> Option<Arc<Self>> {
        (options.audit != Audit::Off).then(|| {
            Arc::new(Self {
                corrects: options.audit == Audit::Correct,
                in_background: options.background,
                store: store.to_owned(),
                state: Arc::downgrade(state),
                sample: Mutex::default(),
                offered: AtomicU64::new(0),
                lots: RandomState::new(),
                searched_nanos: AtomicU64::new(0),
                due_at_nanos: AtomicU64::new(0),
                running_in: AtomicU32::new(0),
                tally: ArcSwap::default(),
            })
        })
    }

    pub fn live_recall(&self) -> LiveRecall {
        self.tally.load().report(self.searched_nanos.load(Relaxed))
    }

    /// `search` with the effort that the audits have come to.
    pub fn corrected<'a>(&self, search: &'a Search) -> Cow<'a, Search> {
        match self.tally.load().boost() {
            1.0 => Cow::Borrowed(search),
            boost => Cow::Owned(search.clone().boost(boost)),
        }
    }

    /// Has `answer` search `state` for `queries`, and takes note of them.
    pub fn observe<T>(
        self: &Arc<Self>,
        state: &State,
        queries: &[impl AsRef<[f32]>],
        search: &Search,
        answer: impl FnOnce(&Search) -> Result<T>,
    ) -> Result<T> {
        let Some(asked) = search.asked_recall() else { return answer(search) };
        let start = Instant::now();
        let hits = answer(&self.corrected(search))?;
        let nanos = start.elapsed().as_nanos() as u64;
        let searched = self.searched_nanos.fetch_add(nanos, Relaxed) + nanos;

        // Reservoir sampling. The lots are drawn by hashing, which needs no shared generator.
        for (number, vector) in
            (self.offered.fetch_add(queries.len() as u64, Relaxed)..).zip(queries)
        {
            let slot = if number < BATCH as u64 {
                number
            } else {
                self.lots.hash_one((number, searched)) % (number + 1)
            } as usize;
            if let Some(mut sample) = (slot < BATCH).then(|| self.sample.try_lock().ok()).flatten()
            {
                let query =
                    Query { vector: vector.as_ref().to_vec(), search: search.for_audit(), asked };
                if slot < sample.len() { sample[slot] = query } else { sample.push(query) }
            }
        }
        let due_at = match self.due_at_nanos.load(Relaxed) {
            0 => SEARCH_TIME_PER_AUDIT_TIME * first_guess_nanos(state),
            known => known,
        };
        if searched >= due_at && self.running_in.swap(process::id(), SeqCst) != process::id() {
            self.start();
        }
        Ok(hits)
    }

    fn start(self: &Arc<Self>) {
        let auditor = Arc::clone(self);
        let run = move || {
            // The same search has panicked or failed for its caller too, who has been told.
            let _ = panic::catch_unwind(panic::AssertUnwindSafe(|| auditor.audit()));
            auditor.running_in.store(0, SeqCst);
        };
        if !self.in_background {
            run();
        } else if thread::Builder::new().name("kithdb-audit".to_owned()).spawn(run).is_err() {
            self.running_in.store(0, SeqCst);
        }
    }

    fn audit(&self) {
        let Some(state) = self.state.upgrade() else {
            // Only a snapshot is left of the store.
            return self.due_at_nanos.store(u64::MAX, Relaxed);
        };
        // The search that started this may have seen the time of the audit before.
        let is_due = self.searched_nanos.load(Relaxed) >= self.due_at_nanos.load(Relaxed);
        let Some(mut sample) = self.sample.try_lock().ok().filter(|_| is_due) else { return };
        let (mut queries, start) = (mem::take(&mut *sample), Instant::now());
        self.offered.store(0, Relaxed);
        drop(sample);

        let (state, mut tally) = (state.load_full(), Tally::clone(&self.tally.load()));
        while let Some(first) = queries.first().map(|query| query.search.clone()) {
            let alike: Vec<_> =
                queries.extract_if(.., |query| query.search.is_like(&first)).collect();
            // Its index may have been dropped since. Damage is for the caller's own searches to report.
            for (recall, query) in
                self.recalls(&state, &alike, &first).unwrap_or_default().into_iter().zip(&alike)
            {
                tally.add(recall, query.asked, self.corrects);
            }
        }
        let nanos = start.elapsed().as_nanos() as u64;
        tally.audit_nanos += nanos;
        tally.warn_of_shortfall(&self.store, self.corrects);
        // The next one is paid for beforehand, with room to take twice as long.
        self.due_at_nanos
            .store(SEARCH_TIME_PER_AUDIT_TIME * (tally.audit_nanos + 2 * nanos).max(1), Relaxed);
        self.tally.store(Arc::new(tally));
    }

    fn recalls(&self, state: &State, queries: &[Query], search: &Search) -> Result<Vec<f64>> {
        let vectors: Vec<&[f32]> = queries.iter().map(|query| &query.vector[..]).collect();
        let hits = search::many(state, &vectors, &self.corrected(search).for_check(), 1)?;
        let truth = search::many(state, &vectors, &search.for_truth(), 1)?;
        Ok(hits
            .into_iter()
            .zip(truth)
            .map(|(hits, truth)| Verification::new(hits, truth, search).recall())
            .collect())
    }
}

/// What the first audit will take: an exact scan gets through about 20 coordinates a nanosecond.
fn first_guess_nanos(state: &State) -> u64 {
    (BATCH * (state.len() * state.schema.dim / 20 + 50_000)) as u64
}
