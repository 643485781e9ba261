//! Changing a store.
//!
//! ```text
//! commit -> log -> tail -> (freeze) -> seal -> segment -> merge -> segment
//!                                      import ---^
//! ```
//!
//! [`locks`] and [`claims`] say who may do which of these at once, and [`member`] how several processes share them.

mod adopt;
mod calibrate;
mod catalog;
mod claims;
mod commit;
mod compact;
mod handle;
mod hosted;
mod import;
mod install;
mod locks;
mod member;
mod properties;
mod resolve;
mod rewrite;
mod upkeep;

use std::path::Display;
use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;
use kithdb_formats::StoreId;
use kithdb_formats::manifest::IndexEntry;
use kithdb_recovery::wal::Wal;
use kithdb_recovery::{Directory, Ledger, Lock, Staging};

pub(crate) use self::adopt::merge_stores;
pub use self::adopt::{Keep, Merged};
use self::claims::Claims;
use self::commit::Queue;
pub(crate) use self::handle::WriterHandle;
pub(crate) use self::hosted::Delta;
pub use self::import::{Import, Imported};
pub(crate) use self::install::manifest_of;
pub(crate) use self::locks::Log;
use self::locks::{Disk, Durable, Locks};
use self::member::Member;
pub(crate) use self::resolve::resolve;
use self::upkeep::UpkeepState;
pub use self::upkeep::{Job, Upkeep};
pub(crate) use self::upkeep::{ensure_space, status_of_reader};
use crate::segment::Builder;
use crate::state::State;
use crate::{Error, Options, Progress, Result};

/// The indexes that a store is created with.
pub(crate) fn first_indexes(options: &Options) -> Vec<IndexEntry> {
    vec![IndexEntry { name: "default".to_owned(), spec: options.index.to_string() }]
}

/// What the threads of one writing handle share.
pub(crate) struct Writer {
    pub directory: Arc<Directory>,
    /// Replaced only through [`show`](Self::show), and in a shared store by its follower.
    pub state: Arc<ArcSwap<State>>,
    pub options: Options,
    this: Weak<Self>,
    store: StoreId,
    /// The last commit of a writer that closed the store cleanly.
    closed_at: Option<u64>,
    lock: Arc<Lock>,
    member: Option<Member>,
    locks: Locks,
    claims: Claims,
    queue: Queue,
    upkeep: UpkeepState,
}

impl Writer {
    /// Takes over a store that has its own log.
    pub fn recover(mut ledger: Ledger, options: &Options) -> Result<Arc<Self>> {
        if ledger.lock().seat().is_shared() {
            return Self::join(ledger, options, None);
        }
        ledger.lock().seat().post_from_first_change();
        let mut state = State::load(ledger.directory(), ledger.manifest(), &[])?;
        let was_closed = !ledger.manifest().logs.iter().any(|log| log.open);
        let (log, torn_bytes) = Wal::recover(&mut ledger, |commit| state.replay(commit))?;
        if torn_bytes > 0 {
            let store = ledger.directory().path().display();
            tracing::warn!(%store, torn_bytes, "left out an unfinished write at the end of the log");
        }
        state.torn_bytes = torn_bytes;
        Self::new(ledger, Log::Own(log), state, was_closed, options)
    }

    pub fn new(
        mut ledger: Ledger,
        log: Log,
        state: State,
        was_closed: bool,
        options: &Options,
    ) -> Result<Arc<Self>> {
        ledger.remove_leftovers()?;
        let shown = Arc::new(ArcSwap::from_pointee(state.clone()));
        let writer = Self::assemble(ledger, log, shown, None, was_closed, options);
        writer.show(&mut writer.lock_durable(), state, false);
        Ok(writer)
    }

    fn assemble(
        ledger: Ledger,
        log: Log,
        state: Arc<ArcSwap<State>>,
        member: Option<Member>,
        was_closed: bool,
        options: &Options,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            directory: Arc::clone(ledger.directory()),
            closed_at: was_closed.then(|| state.load().sequence()),
            state,
            options: options.clone(),
            this: this.clone(),
            store: ledger.manifest().store,
            lock: Arc::clone(ledger.lock()),
            member,
            locks: Locks::new(ledger, log),
            claims: Claims::default(),
            queue: Queue::default(),
            upkeep: UpkeepState::default(),
        })
    }

    pub fn sync(&self) -> Result<()> {
        let Disk { ledger, log } = &mut *self.lock_durable();
        Ok(log.backing().sync(ledger)?)
    }

    /// Makes `state` the one that readers see. Its tail is frozen if it is full, or if `freeze`; but that
    /// of a shared store only with its log, in [`freeze_if`](Self::freeze_if).
    fn show(&self, durable: &mut Durable<'_>, mut state: State, freeze: bool) {
        if let Disk { ledger, log: Log::Shared(log) } = &**durable {
            return self.show_head(ledger, log, state);
        }
        let tail = state.active_tail();
        let freeze = tail.log_bytes > 0 && (freeze || upkeep::is_full(tail, &self.options));
        if freeze {
            state.freeze();
            durable.log.backing().mark_boundary();
        }
        self.state.store(Arc::new(state));
        if freeze {
            self.schedule();
        }
    }

    /// Whether there are commits that no clean close has seen.
    fn has_written(&self) -> bool {
        self.closed_at != Some(self.state.load().sequence())
    }

    /// What the log calls the store.
    fn name(&self) -> Display<'_> {
        self.directory.path().display()
    }

    fn staging(&self) -> Staging {
        Staging::new(&self.lock, self.store)
    }

    fn builder<'a>(
        &'a self,
        state: &'a State,
        staging: &'a mut Staging,
        progress: &'a Progress,
    ) -> Builder<'a> {
        Builder::new(state.blueprint(), &self.options, staging, progress)
    }

    /// Fails if the records are a host's, and so not ours to change.
    pub fn check_own(&self) -> Result<()> {
        if self.state.load().collection.is_some() { Err(self.hosted()) } else { Ok(()) }
    }

    fn hosted(&self) -> Error {
        let collection = self.state.load().collection.as_deref().unwrap_or_default().to_owned();
        Error::Hosted { path: self.directory.path().to_owned(), collection }
    }

    /// Fails if the store is poisoned or removed, so that long work is not begun in vain.
    pub fn check_usable(&self) -> Result<()> {
        self.lock_durable().ledger.check()?;
        self.check_present()?;
        self.refresh()
    }

    /// Fails if the store has been removed.
    pub fn check_present(&self) -> Result<()> {
        Ok(self.lock.verify()?)
    }
}
