//! The life of a writer: joining the pool, guarding against `fork`, and closing.

use std::sync::Arc;
use std::{mem, process, thread};

use super::Writer;
use super::locks::Disk;
use crate::{Error, Progress, Result};

pub(crate) struct WriterHandle {
    writer: Arc<Writer>,
    owner: u32,
    closed: bool,
}

impl WriterHandle {
    pub fn start(writer: Arc<Writer>) -> Result<Self> {
        if writer.options.background {
            writer.join_pool()?;
        }
        Ok(Self { writer, owner: process::id(), closed: false })
    }

    /// A child made by `fork` has none of the threads, and may have their locks held for ever.
    pub fn writer(&self) -> Result<&Writer> {
        if process::id() == self.owner { Ok(&self.writer) } else { Err(Error::Forked) }
    }

    pub fn close(&mut self, progress: &Progress) -> Result<()> {
        self.end(|writer| {
            // Its failures are kept for `tell`, which passes on those that are news.
            let _ = writer.tidy_for_close(progress);
            writer.cancel_seal();
            let Disk { ledger, log } = &mut *writer.lock_durable();
            writer.upkeep.health.tell(log.backing().close(ledger).map_err(Error::from))
        })
    }

    /// Removes the store if nothing has ever been written to it, and otherwise only closes it.
    pub fn discard(&mut self) -> Result<()> {
        self.end(|writer| {
            writer.cancel_seal();
            let Disk { ledger, log } = &mut *writer.lock_durable();
            let is_blank =
                ledger.manifest().files().next().is_none() && writer.state.load().sequence() == 0;
            Ok(if is_blank { ledger.abandon() } else { log.backing().close(ledger) }?)
        })
    }

    fn end(&mut self, last_work: impl FnOnce(&Writer) -> Result<()>) -> Result<()> {
        if mem::replace(&mut self.closed, true) {
            return Ok(());
        }
        if self.writer().is_err() {
            // The store is the parent's to close.
            mem::forget(Arc::clone(&self.writer));
            return Ok(());
        }
        self.writer.leave_pool();
        let outcome = last_work(&self.writer);
        // The pool may have a reference for a moment longer.
        self.writer.lock.release();
        outcome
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
