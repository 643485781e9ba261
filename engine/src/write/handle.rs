//! The life of a writer: starting its threads, guarding against `fork`, and closing.

use std::sync::Arc;
use std::{mem, process, thread};

use super::background::Worker;
use super::policy::Urge;
use super::{Durable, Writer};
use crate::{Error, Progress, Result};

pub(crate) struct WriterHandle {
    writer: Arc<Writer>,
    sealer: Option<Worker>,
    merger: Option<Worker>,
    owner: u32,
    closed: bool,
}

impl WriterHandle {
    pub fn start(writer: Writer) -> Result<Self> {
        let writer = Arc::new(writer);
        let mut handle =
            Self { writer, sealer: None, merger: None, owner: process::id(), closed: false };
        if handle.writer.options.background {
            handle.sealer = Some(Worker::sealer(&handle.writer)?);
            handle.merger = Some(Worker::merger(&handle.writer)?);
        }
        Ok(handle)
    }

    /// A child made by `fork` has none of the threads, and may have their locks held for ever.
    pub fn writer(&self) -> Result<&Writer> {
        if process::id() == self.owner { Ok(&self.writer) } else { Err(Error::Forked) }
    }

    pub fn close(&mut self, progress: &Progress) -> Result<()> {
        if mem::replace(&mut self.closed, true) {
            return Ok(());
        }
        if self.writer().is_err() {
            // The store is the parent's to close.
            mem::forget((Arc::clone(&self.writer), self.sealer.take(), self.merger.take()));
            return Ok(());
        }
        let writer = &*self.writer;
        self.merger.take().into_iter().for_each(|merger| merger.stop(writer));
        // A host's folder has no log, so only this makes it complete for other readers.
        if writer.check_own().is_err() {
            writer.freeze();
        }
        let sealed = writer.report_failure().and_then(|()| writer.seal_frozen(progress));
        self.sealer.take().into_iter().for_each(|sealer| sealer.stop(writer));
        let tidied = sealed.and_then(|()| writer.merge_while_due(Urge::Closing, progress));

        let Durable { ledger, log } = &mut *writer.durable.lock();
        let closed = log.close(ledger);
        match tidied {
            Ok(()) | Err(Error::Cancelled) => Ok(closed?),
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
            tracing::error!(%error, "cannot close the store cleanly");
        }
    }
}
