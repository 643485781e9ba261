//! Group commit: whoever finds no write in progress writes for everyone who is waiting.

use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::resolve::{self, Resolved};
use super::{Durable, Writer};
use crate::batch::Operation;
use crate::state::State;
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
struct Lead<'a, 'g>(&'a mut MutexGuard<'g, Waiting>, &'a Condvar);

impl Drop for Lead<'_, '_> {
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
        self.report_failure()?;
        if operations.is_empty() {
            return Ok(0);
        }
        // Before the write, so that a failure here means that the batch was not committed.
        self.make_room()?;

        let _gate = self.gate.read();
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
                let lead = Lead(&mut waiting, &self.queue.group_done);
                MutexGuard::unlocked(lead.0, || self.commit_group(group));
            }
        }
    }

    fn commit_group(&self, group: Vec<Pending>) {
        let mut durable = self.durable.lock();
        let mut state = State::clone(&self.state.load());
        let (mut payloads, mut replies) = (Vec::new(), Vec::new());
        for Pending { operations, reply } in group {
            // Applied before it is logged: looking up its keys can meet a damaged page, and a batch
            // that cannot be applied must not be in the log.
            let mut next = state.clone();
            match resolve::apply(&mut next, operations) {
                Ok(Resolved { payload, matched }) => {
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
        replies
            .into_iter()
            .for_each(|(reply, matched)| reply.send(result.clone().map(|()| matched)));
    }

    fn log(&self, Durable { ledger, log }: &mut Durable, payloads: &[Vec<u8>]) -> Result<()> {
        log.append(ledger, payloads)?;
        if !self.options.unsynced_commits {
            log.sync(ledger)?;
        }
        Ok(())
    }
}
