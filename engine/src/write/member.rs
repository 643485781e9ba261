//! What a writer does because it shares its store with other processes.
//!
//! Its state is what a [`Follower`] shows. For a turn at the log it reads on to the *head*, which may
//! have commits that their writers are still syncing, and shows that only after a sync of its own.

use std::sync::Arc;

use arc_swap::ArcSwap;
use kithdb_recovery::Ledger;
use kithdb_recovery::sharing::{Role, RoleGuard};
use kithdb_recovery::wal::{Position, SharedWal};

use super::locks::{Disk, Durable};
use super::{Log, Writer};
use crate::state::{Followed, Follower, Reach, State};
use crate::{Error, Options, Progress, Result};

pub(super) struct Member {
    follower: Arc<Follower>,
    epoch: u64,
}

/// A role among the members. A writer that is alone has them all.
pub(super) struct InRole(#[expect(dead_code, reason = "a guard")] Option<RoleGuard>);

impl Writer {
    /// Becomes a member, in the turn that `ledger` has. A child of a fork goes on with the `inherited` state.
    pub(super) fn join(
        mut ledger: Ledger,
        options: &Options,
        inherited: Option<&Arc<ArcSwap<State>>>,
    ) -> Result<Arc<Self>> {
        let (directory, seat) = (Arc::clone(ledger.directory()), Arc::clone(ledger.lock().seat()));
        let was_closed = !ledger.manifest().logs.iter().any(|log| log.open);
        let mut known = inherited.map(|state| State::clone(&state.load()));
        let log = if seat.is_alone()? {
            let mut state =
                State::follow(&directory, ledger.manifest(), known.as_ref(), Reach::END)?;
            let log = SharedWal::recover(&mut ledger, position_of(&state))?;
            stamp(&mut state, &ledger, &log, seat.marks()?.epoch);
            known = Some(state);
            log
        } else {
            SharedWal::join(&ledger)?
        };
        // The others need not wait while the logs are read.
        ledger.end_turn();
        let follower = Arc::new(Follower::of_folder(&directory, options.unsynced_commits));
        let state = Arc::new(follower.read(known.as_ref())?);
        let shown = inherited.cloned().unwrap_or_else(|| Arc::new(Arc::clone(&state).into()));
        show_if_later(&shown, state);
        ledger.begin_turn()?;
        ledger.remove_leftovers()?;
        ledger.end_turn();
        let member = Some(Member { follower, epoch: seat.marks()?.epoch });
        Ok(Self::assemble(ledger, Log::Shared(log), shown, member, was_closed, options))
    }

    /// Another member, for a child of this one's process.
    pub(super) fn join_again(&self) -> Result<Arc<Self>> {
        let location = self.directory.location();
        let ledger = Ledger::open(&location.open()?, self.options.sharing())?;
        if ledger.manifest().store != self.store {
            let path = location.path().to_owned();
            return Err(Error::Removed { path, cause: "it has another MANIFEST" });
        }
        Self::join(ledger, &self.options, Some(&self.state))
    }

    pub fn follower(&self) -> Option<&Arc<Follower>> {
        self.member.as_ref().map(|member| &member.follower)
    }

    pub(super) fn is_shared(&self) -> bool {
        self.member.is_some()
    }

    /// Takes in what the others have acknowledged.
    pub(super) fn refresh(&self) -> Result<()> {
        self.follower().map_or(Ok(()), |follower| follower.refresh(&self.state))
    }

    /// The right to write, and the state that every commit so far has made.
    pub(super) fn lock_head(&self) -> Result<(Durable<'_>, State)> {
        let mut durable = self.lock_durable();
        let (Some(member), Disk { ledger, log: Log::Shared(log) }) = (&self.member, &mut *durable)
        else {
            let state = State::clone(&self.state.load());
            return Ok((durable, state));
        };
        ledger.begin_turn()?;
        let (known, manifest) = (self.state.load_full(), ledger.manifest());
        let head = if generation_of(&known) == manifest.generation
            && position_of(&known).is_at_end(&self.directory, manifest)?
        {
            State::clone(&known)
        } else {
            let reach = Reach { epoch: Some(member.epoch), ..Reach::END };
            State::follow(&self.directory, manifest, Some(&known), reach)?
        };
        log.resume(ledger, position_of(&head))?;
        Ok((durable, head))
    }

    /// Shows `state`, which is that at the end of `log`, unless a reader has got further meanwhile.
    pub(super) fn show_head(&self, ledger: &Ledger, log: &SharedWal, mut state: State) {
        stamp(&mut state, ledger, log, self.member.as_ref().map_or(0, |member| member.epoch));
        show_if_later(&self.state, Arc::new(state));
    }

    /// Waits for `role`. The state then has all that its last holder did.
    pub(super) fn take_role(&self, role: Role, progress: &Progress) -> Result<InRole> {
        if !self.is_shared() {
            return Ok(InRole(None));
        }
        let waiting = || Ok::<_, Error>(progress.begin("Waiting for another process", 0)?);
        self.enter(self.lock.seat().hold(role, waiting)?)
    }

    /// The same, unless another member has it.
    pub(super) fn try_role(&self, role: Role) -> Result<Option<InRole>> {
        if !self.is_shared() {
            return Ok(Some(InRole(None)));
        }
        self.lock.seat().try_hold(role)?.map(|hold| self.enter(hold)).transpose()
    }

    fn enter(&self, hold: RoleGuard) -> Result<InRole> {
        // The marks do not tell of a manifest whose publisher died just after it.
        self.lock_durable().ledger.begin_turn()?;
        self.refresh().map(|()| InRole(Some(hold)))
    }
}

fn followed(state: &State) -> &Followed {
    state.followed.as_deref().expect("a member's state is followed")
}

fn position_of(state: &State) -> Position {
    followed(state).position
}

fn generation_of(state: &State) -> u64 {
    followed(state).manifest.generation
}

/// Notes in `state` that it is that of the current manifest and the whole of `log`.
fn stamp(state: &mut State, ledger: &Ledger, log: &SharedWal, epoch: u64) {
    let manifest = match generation_of(state) == ledger.manifest().generation {
        true => Arc::clone(&followed(state).manifest),
        false => Arc::new(ledger.manifest().clone()),
    };
    state.followed =
        Some(Arc::new(Followed { manifest, position: log.end(), epoch: Some(epoch), head: None }));
}

fn show_if_later(shown: &ArcSwap<State>, state: Arc<State>) {
    let age = |state: &State| (generation_of(state), state.sequence());
    shown.rcu(|known| Arc::clone(if age(known) < age(&state) { &state } else { known }));
}
