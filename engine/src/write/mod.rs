//! Changing a store.
//!
//! ```text
//! commit -> log -> tail -> (freeze) -> seal -> segment -> merge -> segment
//!                                      import ---^
//! ```
//!
//! Locks are taken in this order: `gate`, `merging`, `sealing`, `durable`. Readers take none.

mod adopt;
mod background;
mod calibrate;
mod catalog;
mod commit;
mod compact;
mod handle;
mod hosted;
mod import;
mod install;
mod maintain;
mod policy;
mod resolve;
mod rewrite;

use std::sync::Arc;

use arc_swap::ArcSwap;
use kithdb_formats::manifest::IndexEntry;
use kithdb_formats::{Schema, StoreId};
use kithdb_recovery::wal::Wal;
use kithdb_recovery::{Backing, Directory, Ledger, Staging};
use parking_lot::{Mutex, RwLock};

pub(crate) use self::adopt::merge_stores;
pub use self::adopt::{Keep, Merged};
use self::background::Signal;
use self::commit::Queue;
pub(crate) use self::compact::ensure_space;
pub(crate) use self::handle::WriterHandle;
pub use self::import::{Import, Imported};
pub(crate) use self::install::manifest_of;
use crate::segment::Builder;
use crate::state::State;
use crate::{Error, Options, Progress, Result, budget};

/// The indexes that a store is created with.
pub(crate) fn first_indexes(options: &Options) -> Vec<IndexEntry> {
    vec![IndexEntry { name: "default".to_owned(), spec: options.index.to_string() }]
}

/// What the threads of the one writing process share.
pub(crate) struct Writer {
    pub directory: Arc<Directory>,
    /// Replaced only while `durable` is held.
    pub state: Arc<ArcSwap<State>>,
    pub options: Options,
    store: StoreId,
    /// Commits share it. An import takes it alone, to find the log empty when it publishes.
    gate: RwLock<()>,
    merging: Mutex<()>,
    sealing: Mutex<()>,
    durable: Mutex<Durable>,
    queue: Queue,
    signal: Signal,
    /// Why background work stopped. The next caller is told, and the work is then tried again.
    failure: Mutex<Option<Error>>,
}

struct Durable {
    ledger: Ledger,
    log: Box<dyn Backing>,
}

impl Writer {
    pub fn create(directory: &Arc<Directory>, schema: Schema, options: &Options) -> Result<Self> {
        Self::recover(Ledger::create(directory, schema, first_indexes(options), None)?, options)
    }

    pub fn open(directory: &Arc<Directory>, options: &Options) -> Result<Self> {
        Self::recover(Ledger::open(directory)?, options)
    }

    fn recover(mut ledger: Ledger, options: &Options) -> Result<Self> {
        let mut state = State::load(ledger.directory(), ledger.manifest(), &[])?;
        let (log, torn_bytes) = Wal::recover(&mut ledger, |commit| state.replay(commit))?;
        if torn_bytes > 0 {
            tracing::warn!(torn_bytes, "left out an unfinished write at the end of the log");
        }
        state.torn_bytes = torn_bytes;
        Self::new(ledger, Box::new(log), state, options)
    }

    pub fn new(
        mut ledger: Ledger,
        log: Box<dyn Backing>,
        state: State,
        options: &Options,
    ) -> Result<Self> {
        ledger.sweep()?;
        let writer = Self {
            directory: Arc::clone(ledger.directory()),
            state: Arc::new(ArcSwap::from_pointee(state.clone())),
            options: options.clone(),
            store: ledger.manifest().store,
            gate: RwLock::default(),
            merging: Mutex::default(),
            sealing: Mutex::default(),
            durable: Mutex::new(Durable { ledger, log }),
            queue: Queue::default(),
            signal: Signal::default(),
            failure: Mutex::default(),
        };
        writer.show(&mut writer.durable.lock(), state, false);
        Ok(writer)
    }

    pub fn sync(&self) -> Result<()> {
        let Durable { ledger, log } = &mut *self.durable.lock();
        Ok(log.sync(ledger)?)
    }

    /// Makes `state` the one that readers see. Its tail is frozen if it is full, or if `freeze`.
    fn show(&self, durable: &mut Durable, mut state: State, freeze: bool) {
        let tail = state.active_tail();
        let freeze = tail.log_bytes > 0 && (freeze || policy::is_full(tail, &self.options));
        if freeze {
            state.freeze();
            durable.log.mark_boundary();
        }
        self.state.store(Arc::new(state));
        if freeze {
            self.signal.raise();
        }
    }

    /// The most rows that a new segment of `state` may have.
    fn segment_rows(&self, state: &State) -> usize {
        budget::segment_rows(self.options.memory, state.schema, &state.indexes) as usize
    }

    fn staging(&self) -> Staging {
        Staging::new(&self.directory, self.store)
    }

    fn builder<'a>(
        &'a self,
        state: &'a State,
        staging: &'a mut Staging,
        progress: &'a Progress,
    ) -> Builder<'a> {
        let options = &self.options;
        Builder {
            schema: state.schema,
            indexes: &state.indexes,
            queries: state.queries.as_deref(),
            options,
            progress,
            staging,
        }
    }

    /// Returns the failure of background work, once.
    fn report_failure(&self) -> Result<()> {
        self.failure.lock().take().map_or(Ok(()), Err)
    }

    /// Fails if the records are a host's, and so not ours to change.
    pub fn check_own(&self) -> Result<()> {
        self.state.load().collection.as_deref().map_or(Ok(()), |collection| {
            let (path, collection) = (self.directory.path().to_owned(), collection.to_owned());
            Err(Error::Hosted { path, collection })
        })
    }

    /// Fails if the store is poisoned, so that long work is not begun in vain.
    fn check_usable(&self) -> Result<()> {
        Ok(self.durable.lock().ledger.check()?)
    }
}
