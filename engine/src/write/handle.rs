//! The life of a writer: joining the pool, guarding against `fork`, and closing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{mem, process, thread};

use once_cell::race::OnceBox;

use super::Writer;
use super::locks::Disk;
use crate::{Error, Progress, Result};

pub(crate) struct WriterHandle {
    writer: Arc<Writer>,
    owner: u32,
    closed: AtomicBool,
    /// The member through which a child of the owner writes to a shared store.
    heir: OnceBox<Self>,
}

impl WriterHandle {
    pub fn start(writer: Arc<Writer>) -> Result<Self> {
        if writer.options.background {
            writer.join_pool()?;
        }
        Ok(Self { writer, owner: process::id(), closed: false.into(), heir: OnceBox::new() })
    }

    /// A child made by `fork` has none of the threads, and may have their locks held for ever. So it
    /// joins a shared store anew.
    pub fn writer(&self) -> Result<&Writer> {
        if process::id() == self.owner {
            Ok(&self.writer)
        } else if self.writer.is_shared() {
            let join = || Self::start(self.writer.join_again()?).map(Box::new);
            self.heir.get_or_try_init(join)?.writer()
        } else {
            Err(Error::Forked)
        }
    }

    /// The writer of this process, if it has one already.
    pub fn own_writer(&self) -> Option<&Writer> {
        if process::id() == self.owner { Some(&self.writer) } else { self.heir.get()?.own_writer() }
    }

    pub fn close(&self, progress: &Progress) -> Result<()> {
        self.end(|writer| {
            // Its failures are kept for `tell`, which passes on those that are news.
            let _ = writer.tidy_for_close(progress);
            writer.cancel_seal();
            writer.upkeep.health.tell(writer.close_log())
        })
    }

    /// Removes the store if nothing has ever been written to it, and otherwise only closes it.
    pub fn discard(&self) -> Result<()> {
        // Another process may be about to write.
        if self.writer.is_shared() {
            return self.close(&Progress::new());
        }
        self.end(|writer| {
            writer.cancel_seal();
            let Disk { ledger, log } = &mut *writer.lock_durable();
            let is_blank =
                ledger.manifest().files().next().is_none() && writer.state.load().sequence() == 0;
            Ok(if is_blank { ledger.abandon() } else { log.backing().close(ledger) }?)
        })
    }

    fn end(&self, last_work: impl FnOnce(&Writer) -> Result<()>) -> Result<()> {
        if self.closed.swap(true, Ordering::Relaxed) {
            return Ok(());
        }
        if process::id() != self.owner {
            // The store is the parent's to close.
            mem::forget(Arc::clone(&self.writer));
            return self.heir.get().map_or(Ok(()), |heir| heir.end(last_work));
        }
        self.writer.leave_pool();
        let outcome = last_work(&self.writer);
        // The pool may have a reference for a moment longer.
        self.writer.lock.release();
        outcome
    }
}

impl Writer {
    fn close_log(&self) -> Result<()> {
        match self.lock_head() {
            Ok((mut durable, _)) => {
                let Disk { ledger, log } = &mut *durable;
                Ok(log.backing().close(ledger)?)
            }
            // The member that is in the way is then the last, and closes it.
            Err(Error::Stalled { .. }) => self.sync(),
            Err(error) => Err(error),
        }
    }
}

impl Drop for WriterHandle {
    fn drop(&mut self) {
        let progress = Progress::new();
        if thread::panicking() {
            progress.cancel();
        }
        if let Err(error) = self.close(&progress) {
            tracing::warn!(store = %self.writer.name(), "the store did not close cleanly: {error}");
        }
    }
}
