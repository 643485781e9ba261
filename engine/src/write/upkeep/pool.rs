//! The background threads, which all the stores of a process share.
//!
//! Each lane has a queue and at most two threads, so no seal or small merge waits behind a large merge
//! of any store. A thread ends when its queue is empty. One more, the clock, runs while a store is open.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;
use std::{io, process, thread};

use arc_swap::ArcSwapOption;

use crate::write::Writer;

/// So that one store's long job does not hold up all the others' of its kind.
const THREADS_PER_LANE: usize = 2;
/// The time between two ticks of the clock.
pub(super) const TICK: Duration = Duration::from_millis(500);

/// A class of jobs that take about equally long.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lane {
    Seal,
    SmallMerge,
    LargeMerge,
}

pub(super) struct Pool {
    process: u32,
    /// The standard library's, whose waiters are in no table that a fork could leave locked.
    shared: Mutex<Shared>,
    store_closed: Condvar,
}

#[derive(Default)]
struct Shared {
    stores: Vec<Weak<Writer>>,
    has_clock: bool,
    queues: [VecDeque<Weak<Writer>>; 3],
    threads: [usize; 3],
}

impl Pool {
    /// The pool of this process. A child made by `fork` has none of its parent's threads, and gets its own.
    pub fn global() -> Arc<Self> {
        static POOL: ArcSwapOption<Pool> = ArcSwapOption::const_empty();
        loop {
            let (known, process) = (POOL.load(), process::id());
            if let Some(pool) = known.as_ref().filter(|pool| pool.process == process) {
                return Arc::clone(pool);
            }
            let fresh = Self { process, shared: Mutex::default(), store_closed: Condvar::new() };
            POOL.compare_and_swap(&*known, Some(Arc::new(fresh)));
        }
    }

    /// Has the clock tick for `store`.
    pub fn join(self: &Arc<Self>, store: Weak<Writer>) -> io::Result<()> {
        let mut shared = self.lock();
        if !shared.has_clock {
            self.spawn("kithdb-clock", Self::tick)?;
        }
        shared.has_clock = true;
        shared.stores.push(store);
        Ok(())
    }

    pub fn leave(&self, store: &Weak<Writer>) {
        self.lock().stores.retain(|other| !other.ptr_eq(store));
        self.store_closed.notify_one();
    }

    /// Has a thread call [`Writer::work`]. Returns false if there is none, and none can be started.
    pub fn submit(self: &Arc<Self>, lane: Lane, store: Weak<Writer>) -> bool {
        let (mut shared, at) = (self.lock(), lane as usize);
        let name = if lane == Lane::Seal { "kithdb-seal" } else { "kithdb-merge" };
        if shared.threads[at] < THREADS_PER_LANE
            && self.spawn(name, move |pool| pool.serve(lane)).is_ok()
        {
            shared.threads[at] += 1;
        }
        if shared.threads[at] > 0 {
            shared.queues[at].push_back(store);
        }
        shared.threads[at] > 0
    }

    fn serve(&self, lane: Lane) {
        let next = || {
            let mut shared = self.lock();
            let store = shared.queues[lane as usize].pop_front();
            shared.threads[lane as usize] -= usize::from(store.is_none());
            store
        };
        std::iter::from_fn(next)
            .filter_map(|store| store.upgrade())
            .for_each(|store| store.work(lane));
    }

    fn tick(&self) {
        loop {
            let waited =
                self.store_closed.wait_timeout_while(self.lock(), TICK, |it| !it.stores.is_empty());
            let (mut shared, _) = waited.unwrap_or_else(PoisonError::into_inner);
            if shared.stores.is_empty() {
                shared.has_clock = false;
                return;
            }
            let stores = shared.stores.clone();
            drop(shared);
            stores.iter().filter_map(Weak::upgrade).for_each(|store| store.tick());
        }
    }

    fn spawn(
        self: &Arc<Self>,
        name: &str,
        run: impl FnOnce(&Self) + Send + 'static,
    ) -> io::Result<()> {
        let pool = Arc::clone(self);
        thread::Builder::new().name(name.to_owned()).spawn(move || run(&pool)).map(drop)
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
