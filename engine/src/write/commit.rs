//! Group commit: whoever finds no write in progress writes for everyone who is waiting.

use std::sync::{Arc, OnceLock};

use kithdb_recovery::Backing;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::resolve::{self, Resolved};
use super::upkeep::is_full;
use super::{Disk, Log, Writer};
use crate::batch::Operation;
use crate::{Error, Result, validate};

#[derive(Default)]
pub(super) struct Queue {
    waiting: Mutex<Waiting>,
    group_done: Condvar,
}

#[derive(Default)]
struct Waiting {
    commits: Vec<Pending>,
    has_leader: bool,
}

struct Pending {
    operations: Vec<Operation>,
    reply: Reply,
}

/// The way back to a waiting committer. It is answered even if the leader panics.
struct Reply(Arc<OnceLock<Result<usize>>>);

impl Reply {
    fn send(self, result: Result<usize>) {
        let _ = self.0.set(result);
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        let panicked = || Error::Poisoned("a committing thread panicked".to_owned());
        self.0.get_or_init(|| Err(Error::OutcomeUnknown(Box::new(panicked()))));
    }
}

/// Ends a thread's turn as the leader, also if it panics.
struct LeaderGuard<'a, 'g>(&'a mut MutexGuard<'g, Waiting>, &'a Condvar);

impl Drop for LeaderGuard<'_, '_> {
    fn drop(&mut self) {
        self.0.has_leader = false;
        self.1.notify_all();
    }
}

impl Writer {
    /// Returns the number of records that the batch's filters deleted.
    pub fn commit(&self, mut operations: Vec<Operation>) -> Result<usize> {
        self.check_own()?;
        validate::operations(&self.state.load().schema, &mut operations)?;
        if operations.is_empty() {
            return Ok(0);
        }
        // Before the write, so that a failure here means that the batch was not committed.
        self.apply_back_pressure()?;

        let _gate = self.locks.gate.read();
        let outcome = Arc::new(OnceLock::new());
        let mut waiting = self.queue.waiting.lock();
        waiting.commits.push(Pending { operations, reply: Reply(Arc::clone(&outcome)) });
        loop {
            if let Some(outcome) = outcome.get() {
                return outcome.clone();
            }
            if std::mem::replace(&mut waiting.has_leader, true) {
                self.queue.group_done.wait(&mut waiting);
            } else {
                let group = std::mem::take(&mut waiting.commits);
                let lead = LeaderGuard(&mut waiting, &self.queue.group_done);
                MutexGuard::unlocked(lead.0, || self.commit_group(group));
            }
        }
    }

    fn commit_group(&self, group: Vec<Pending>) {
        let (mut durable, mut state) = match self.lock_head() {
            Ok(locked) => locked,
            Err(error) => {
                return group.into_iter().for_each(|it| it.reply.send(Err(error.clone())));
            }
        };
        let (mut payloads, mut replies) = (Vec::new(), Vec::new());
        // Each batch is measured against the disk by itself, so that one that is too large fails alone.
        let mut bytes = 0;
        for Pending { operations, reply } in group {
            // Applied before it is logged: looking up its keys can meet a damaged page, and a batch
            // that cannot be applied must not be in the log.
            let mut next = state.clone();
            let resolved = resolve::apply(&mut next, operations);
            match resolved
                .and_then(|it| self.ensure_log_space(&durable, bytes + it.log_bytes()).map(|()| it))
            {
                Ok(resolved) => {
                    bytes += resolved.log_bytes();
                    let Resolved { payload, matched } = resolved;
                    state = next;
                    payloads.push(payload);
                    replies.push((reply, matched));
                }
                Err(error) => reply.send(Err(error)),
            }
        }
        if payloads.is_empty() {
            return;
        }
        let result =
            self.log(&mut durable, &payloads).map(|()| self.show(&mut durable, state, false));
        drop(durable);
        replies
            .into_iter()
            .for_each(|(reply, matched)| reply.send(result.clone().map(|()| matched)));
        if result.is_ok() && is_full(self.state.load().active_tail(), &self.options) {
            // No failure of upkeep is held against a commit, and the next one tries again.
            let _ = self.freeze_if(|tail| is_full(tail, &self.options));
        }
    }

    fn ensure_log_space(&self, Disk { ledger, log }: &Disk, bytes: usize) -> Result<()> {
        match log {
            Log::Own(log) => Ok(log.ensure_space(ledger, bytes)?),
            Log::Shared(log) => Ok(log.ensure_space(ledger, bytes)?),
            Log::Host(_) => Err(self.hosted()),
        }
    }

    fn log(&self, Disk { ledger, log }: &mut Disk, payloads: &[Vec<u8>]) -> Result<()> {
        let is_synced = !self.options.unsynced_commits;
        Ok(match log {
            Log::Own(log) => {
                log.append(ledger, payloads)?;
                if is_synced { log.sync(ledger) } else { log.acknowledge(ledger) }
            }
            Log::Shared(log) => {
                log.append(ledger, payloads)?;
                ledger.end_turn();
                if is_synced { log.sync(ledger) } else { log.acknowledge(ledger) }
            }
            Log::Host(_) => return Err(self.hosted()),
        }?)
    }
}
