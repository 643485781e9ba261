//! A writer's place in the lock file.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, thread};

use kithdb_formats::LOCK_FILE;

use super::region::{FIRST_SEAT, MEMBERS, POSTERS};
use super::roles::Holding;
use super::{Marks, SEATS, Sharing};
use crate::fs::{LockFile, LockMode};
use crate::{Error, IoContext, Location, Result};

/// A locked lock file, with the slot in which this writer posts.
pub struct Seat {
    pub(super) location: Location,
    path: PathBuf,
    sharing: Sharing,
    number: u32,
    inner: Mutex<Inner>,
}

pub(super) struct Inner {
    /// Until the writer leaves.
    pub file: Option<Box<dyn LockFile>>,
    pub holdings: [Holding; 3],
    posting: Posting,
    own: Marks,
}

#[derive(Clone, Copy, PartialEq)]
enum Posting {
    Off,
    /// From the first change on, so that opening and closing a store changes no file.
    Due,
    On,
}

impl Seat {
    pub(crate) fn take(
        location: &Location,
        file: Box<dyn LockFile>,
        sharing: Sharing,
    ) -> Result<Arc<Self>> {
        let path = location.path().join(LOCK_FILE);
        let number = match sharing {
            Sharing::Exclusive => 0,
            Sharing::Shared { .. } => vacant_seat(file.as_ref()).cannot("lock", &path)?,
        };
        let (holdings, own) = Default::default();
        let inner = Mutex::new(Inner { file: Some(file), holdings, posting: Posting::Off, own });
        Ok(Arc::new(Self { location: location.clone(), path, sharing, number, inner }))
    }

    /// Whether this writer is a member.
    pub fn is_shared(&self) -> bool {
        self.sharing != Sharing::Exclusive
    }

    /// How long a member waits for another.
    pub fn timeout(&self) -> Duration {
        match self.sharing {
            Sharing::Exclusive => Duration::ZERO,
            Sharing::Shared { timeout } => timeout,
        }
    }

    pub(crate) fn number(&self) -> u32 {
        self.number
    }

    pub(super) fn inner(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `call` on the file, unless the writer has left.
    pub(super) fn on<T>(
        &self,
        inner: &Inner,
        call: impl FnOnce(&dyn LockFile) -> io::Result<T>,
    ) -> Result<T> {
        let left = || Error::Removed(self.location.path().to_owned(), "it has been closed");
        call(inner.file.as_deref().ok_or_else(left)?).cannot("use", &self.path)
    }

    pub(crate) fn renew(&self) -> Result<bool> {
        self.on(&self.inner(), |file| file.renew())
    }

    /// Whether no other member is at work. Only the role of committing keeps it so.
    pub fn is_alone(&self) -> Result<bool> {
        self.on(&self.inner(), |file| Ok(file.holder(POSTERS)?.is_none()))
    }

    /// Whether another member has the seat of that number.
    pub(crate) fn is_taken(&self, number: u32) -> Result<bool> {
        self.on(&self.inner(), |file| Ok(file.holder(FIRST_SEAT + number)?.is_some()))
    }

    /// The highest marks of all members.
    pub fn marks(&self) -> Result<Marks> {
        self.on(&self.inner(), Marks::read)
    }

    /// Has an exclusive writer post its marks.
    pub fn post_from_first_change(&self) {
        self.inner().posting = Posting::Due;
    }

    /// Begins a new epoch, in which nothing is known to be durable, or goes on with that of the others.
    pub(crate) fn start_posting(&self) -> Result<()> {
        self.start(&mut self.inner())
    }

    fn start(&self, inner: &mut Inner) -> Result<()> {
        inner.own = self.on(inner, |file| {
            let own = match file.holder(POSTERS)? {
                Some(_) => Marks::read(file)?,
                None => {
                    file.clear()?;
                    Marks { epoch: rand::random_range(1..=u64::MAX), ..Marks::default() }
                }
            };
            own.write(file, self.number)?;
            if !file.try_lock(POSTERS, LockMode::Shared)? {
                return Err(io::ErrorKind::WouldBlock.into());
            }
            Ok(own)
        })?;
        inner.posting = Posting::On;
        Ok(())
    }

    /// Raises this writer's marks to `marks`.
    pub(crate) fn post(&self, marks: Marks) -> Result<()> {
        let inner = &mut *self.inner();
        let posted = match inner.posting {
            Posting::Off => return Ok(()),
            Posting::Due => self.start(inner),
            Posting::On => Ok(()),
        };
        let (before, own) = (inner.own, inner.own.or(marks));
        let write = |file: &dyn LockFile| own.write(file, self.number);
        match posted.and_then(|()| if own == before { Ok(()) } else { self.on(inner, write) }) {
            Ok(()) => inner.own = own,
            Err(error) if self.is_shared() => return Err(error),
            // Readers go by the files alone where nobody posts.
            Err(_) => self.stop(inner),
        }
        Ok(())
    }

    /// Leaves the file empty. No other writer may be posting.
    pub(crate) fn end_epoch(&self) {
        self.stop(&mut self.inner());
    }

    fn stop(&self, inner: &mut Inner) {
        if std::mem::replace(&mut inner.posting, Posting::Off) == Posting::On {
            let _ = self.on(inner, |file| file.unlock(POSTERS).and_then(|()| file.clear()));
        }
    }

    /// Gives up every lock, and changes nothing in a file that may be another store's by now.
    pub(crate) fn abandon(&self) {
        self.inner().file = None;
    }

    /// Gives up every lock.
    pub(crate) fn leave(&self) {
        let inner = &mut *self.inner();
        if !self.is_shared() {
            self.stop(inner);
        }
        inner.file = None;
    }

    /// Waits a little for the syncs that have begun, and returns whether all are known to have succeeded.
    pub(crate) fn await_syncs(&self) -> Result<bool> {
        const PAUSE: Duration = Duration::from_micros(200);
        let patience = (self.timeout() / 4).min(Duration::from_secs(1));
        let attempted = self.marks()?.attempted;
        for _ in 0..=patience.as_micros() / PAUSE.as_micros() {
            let (mut durable, mut pending) = (0, Vec::new());
            self.on(&self.inner(), |file| {
                Marks::read_each(file, |seat, marks| {
                    durable = durable.max(marks.durable);
                    pending.extend((marks.attempted >= attempted).then_some(seat));
                })
            })?;
            let is_awaited = pending.into_iter().any(|it| self.is_taken(it).unwrap_or(false));
            if durable >= attempted || !is_awaited {
                return Ok(durable >= attempted);
            }
            self.pause(PAUSE);
        }
        Ok(false)
    }

    pub(super) fn pause(&self, time: Duration) {
        if !self.location.fs().yield_to_others() {
            if time.is_zero() { thread::yield_now() } else { thread::sleep(time) }
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.leave();
    }
}

fn vacant_seat(file: &dyn LockFile) -> io::Result<u32> {
    file.try_lock(MEMBERS, LockMode::Shared)?;
    for number in 0..SEATS {
        if file.try_lock(FIRST_SEAT + number, LockMode::Exclusive)? {
            return Ok(number);
        }
    }
    Err(io::Error::other(format!("{SEATS} writers share the store already; close one")))
}
