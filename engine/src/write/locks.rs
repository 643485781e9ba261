//! The writer's locks. A function that needs one takes its guard as an argument.
//!
//! They are taken in the order in which they stand here, with the claims on segments after
//! `reshaping`. Readers take none. In a shared store each of the last three comes with a [`Role`].

use std::ops::{Deref, DerefMut};
use std::thread;
use std::time::Duration;

use kithdb_recovery::sharing::Role;
use kithdb_recovery::wal::{SharedWal, Wal};
use kithdb_recovery::{Backing, Ledger};
use parking_lot::{Mutex, MutexGuard, RwLock};

use super::Writer;
use super::member::InRole;
use crate::{Progress, Result};

pub(super) struct Locks {
    /// Commits share it. An import takes it alone, to find the log empty when it publishes.
    pub gate: RwLock<()>,
    reshaping: Mutex<()>,
    sealing: Mutex<()>,
    durable: Mutex<Disk>,
}

/// The right to work on every segment: to compact, to change the indexes, or to calibrate.
#[expect(dead_code, reason = "guards")]
pub(super) struct Reshaping<'a>(MutexGuard<'a, ()>, InRole);

/// The right to add rows to the segments. While it is held, the indexes and the queries stay as they are.
#[expect(dead_code, reason = "guards")]
pub(super) struct Sealing<'a>(MutexGuard<'a, ()>, InRole);

/// The right to write the log and the manifest, and to replace the state. Commits wait for it. A member
/// also needs a turn, which [`Writer::lock_head`] begins and which ends with this.
pub(super) struct Durable<'a> {
    disk: MutexGuard<'a, Disk>,
    was_panicking: bool,
}

/// What has to change in step with the state.
pub(super) struct Disk {
    pub ledger: Ledger,
    pub log: Log,
}

/// Where the commits are kept until they are sealed.
pub(crate) enum Log {
    Own(Wal),
    Shared(SharedWal),
    /// A host commits them itself, so nothing can be appended here.
    Host(Box<dyn Backing>),
}

impl Log {
    pub fn backing(&mut self) -> &mut dyn Backing {
        match self {
            Self::Own(wal) => wal,
            Self::Shared(wal) => wal,
            Self::Host(host) => host.as_mut(),
        }
    }
}

impl Locks {
    pub fn new(ledger: Ledger, log: Log) -> Self {
        let (gate, reshaping, sealing) = Default::default();
        Self { gate, reshaping, sealing, durable: Mutex::new(Disk { ledger, log }) }
    }
}

impl Writer {
    pub(super) fn lock_reshaping(&self, progress: &Progress) -> Result<Reshaping<'_>> {
        let guard =
            self.wait_for(progress, |timeout| self.locks.reshaping.try_lock_for(timeout))?;
        Ok(Reshaping(guard, self.take_role(Role::Merge, progress)?))
    }

    pub(super) fn lock_sealing(&self, progress: &Progress) -> Result<Sealing<'_>> {
        let role = self.take_role(Role::Seal, progress)?;
        Ok(Sealing(
            self.wait_for(progress, |timeout| self.locks.sealing.try_lock_for(timeout))?,
            role,
        ))
    }

    pub(super) fn lock_durable(&self) -> Durable<'_> {
        let disk = loop {
            match self.locks.durable.try_lock() {
                Some(disk) => break disk,
                None if self.directory.location().fs().yield_to_others() => {}
                None => break self.locks.durable.lock(),
            }
        };
        Durable { disk, was_panicking: thread::panicking() }
    }

    /// Calls `attempt`, with the time for which it may block, until it succeeds or `progress` is cancelled.
    pub(super) fn wait_for<T>(
        &self,
        progress: &Progress,
        mut attempt: impl FnMut(Duration) -> Option<T>,
    ) -> Result<T> {
        let mut timeout = Duration::ZERO;
        loop {
            if let Some(outcome) = attempt(timeout) {
                return Ok(outcome);
            }
            progress.begin("Waiting for background work", 0)?;
            if !self.directory.location().fs().yield_to_others() {
                timeout = Duration::from_millis(20);
            }
        }
    }
}

impl Deref for Durable<'_> {
    type Target = Disk;

    fn deref(&self) -> &Disk {
        &self.disk
    }
}

impl DerefMut for Durable<'_> {
    fn deref_mut(&mut self) -> &mut Disk {
        &mut self.disk
    }
}

impl Drop for Durable<'_> {
    fn drop(&mut self) {
        // The disk may now be ahead of the state, and a manifest made from that would undo something.
        if thread::panicking() && !self.was_panicking {
            self.disk.ledger.poison("a panic while the log or the manifest was being written");
        }
        self.disk.ledger.end_turn();
    }
}
