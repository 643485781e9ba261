//! The work that one member does at a time.
//!
//! A role belongs to a member, and all its threads can hold it at once: they have locks of their own.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::region::FIRST_ROLE;
use super::{Marks, Role, Seat, Stall};
use crate::fs::LockMode;
use crate::{Error, Result};

/// How often the holder of a role shows that it runs. Three missed beats may count as a stop.
const HEARTBEAT: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Holding {
    holds: usize,
    /// Dropping it stops the heartbeat.
    heart: Option<mpsc::Sender<()>>,
}

/// A role, until this is dropped.
pub struct RoleGuard {
    seat: Arc<Seat>,
    role: Role,
}

impl Role {
    fn region(self) -> u32 {
        FIRST_ROLE + self as u32
    }

    /// Sealing and merging can take hours, and only a heartbeat tells that from a stopped process.
    fn heartbeat(self, marks: Marks) -> Option<u64> {
        marks.heartbeats.get(self as usize).copied()
    }
}

impl Seat {
    /// Takes `role`, unless another member has it.
    pub fn try_hold(self: &Arc<Self>, role: Role) -> Result<Option<RoleGuard>> {
        let mut inner = self.inner();
        let is_first = inner.holdings[role as usize].holds == 0;
        if is_first && !self.on(&inner, |it| it.try_lock(role.region(), LockMode::Exclusive))? {
            return Ok(None);
        }
        let holding = &mut inner.holdings[role as usize];
        holding.holds += 1;
        if is_first && role != Role::Commit {
            holding.heart = self.start_heartbeat(role);
        }
        Ok(Some(RoleGuard { seat: Arc::clone(self), role }))
    }

    /// Waits for `role`, and calls `waiting` between its attempts.
    pub fn hold<E: From<Error>>(
        self: &Arc<Self>,
        role: Role,
        mut waiting: impl FnMut() -> Result<(), E>,
    ) -> Result<RoleGuard, E> {
        /// A commit has the role for less time than the shortest sleep takes.
        const SPINNING: Duration = Duration::from_micros(100);
        const LONGEST_PAUSE: Duration = Duration::from_millis(2);
        let mut sighting = None;
        loop {
            if let Some(hold) = self.try_hold(role)? {
                return Ok(hold);
            }
            waiting()?;
            let beat = if role == Role::Commit { None } else { role.heartbeat(self.marks()?) };
            sighting = sighting.filter(|&(seen, _)| seen == beat);
            let waited = sighting.get_or_insert_with(|| (beat, Instant::now())).1.elapsed();
            if waited >= self.timeout().max(beat.map_or(Duration::ZERO, |_| 3 * HEARTBEAT))
                && let Some(holder) = self.on(&self.inner(), |it| it.holder(role.region()))?
            {
                let stall = Stall { role, holder, waited };
                return Err(Error::Stalled(self.location.path().to_owned(), stall).into());
            }
            self.pause(if waited < SPINNING {
                Duration::ZERO
            } else {
                LONGEST_PAUSE.min(waited / 8)
            });
        }
    }

    /// Without a thread the work is done all the same, and others may take it for stopped.
    fn start_heartbeat(self: &Arc<Self>, role: Role) -> Option<mpsc::Sender<()>> {
        let (seat, (heart, stopped)) = (Arc::downgrade(self), mpsc::channel());
        let beat = move || {
            while stopped.recv_timeout(HEARTBEAT) == Err(mpsc::RecvTimeoutError::Timeout)
                && let Some(seat) = seat.upgrade()
                && let Ok(highest) = seat.marks()
            {
                let mut marks = Marks::default();
                marks.heartbeats[role as usize] =
                    highest.heartbeats[role as usize].saturating_add(1);
                let _ = seat.post(marks);
            }
        };
        thread::Builder::new().name("kithdb-beat".to_owned()).spawn(beat).ok().map(|_| heart)
    }
}

impl Drop for RoleGuard {
    fn drop(&mut self) {
        let mut inner = self.seat.inner();
        let holding = &mut inner.holdings[self.role as usize];
        holding.holds -= 1;
        if holding.holds == 0 {
            holding.heart = None;
            let _ = self.seat.on(&inner, |file| file.unlock(self.role.region()));
        }
    }
}
