//! Threads that take turns, in an order that a seed decides.
//!
//! Only one runs at a time. It may lose its turn at any call to the disk, and gives it up when it waits
//! for another. So a seed stands for one interleaving, the same on every machine.

use std::thread::{self, ThreadId};

use parking_lot::{Condvar, Mutex};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Default)]
pub(super) struct Turns {
    table: Mutex<Option<Table>>,
    changed: Condvar,
}

struct Table {
    /// In the order in which they were announced. The thread is unknown until it has begun.
    players: Vec<(usize, Option<ThreadId>)>,
    announced: usize,
    current: usize,
    /// The chance that a call to the disk ends a turn.
    restlessness: f64,
    rng: ChaCha8Rng,
}

impl Turns {
    /// Makes the calling thread the first player.
    pub fn start(&self, seed: u64) {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let restlessness = [0.02, 0.1, 0.4][rng.random_range(0..3)];
        let players = vec![(0, Some(thread::current().id()))];
        *self.table.lock() = Some(Table { players, announced: 1, current: 0, restlessness, rng });
    }

    /// Enters a player that is about to begin. This is done by the one whose turn it is.
    pub fn announce(&self) -> usize {
        let mut table = self.table.lock();
        let table = table.as_mut().expect("turns are being taken");
        table.players.push((table.announced, None));
        table.announced += 1;
        table.announced - 1
    }

    /// Runs `work` as `player`, in its turns.
    pub fn play<T>(&self, player: usize, work: impl FnOnce() -> T) -> T {
        struct Leave<'a>(&'a Turns, usize);
        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                let mut table = self.0.table.lock();
                let table = table.as_mut().expect("turns are being taken");
                table.pass(self.1);
                table.players.retain(|&(number, _)| number != self.1);
                self.0.changed.notify_all();
            }
        }
        let mut table = self.table.lock();
        let entry = table.iter_mut().flat_map(|it| &mut it.players).find(|it| it.0 == player);
        entry.expect("it was announced").1 = Some(thread::current().id());
        self.changed
            .wait_while(&mut table, |it| it.as_ref().is_some_and(|it| it.current != player));
        drop(table);
        let _leave = Leave(self, player);
        work()
    }

    /// Lets another player go on, `always` or by chance, and returns whether one did.
    pub fn offer(&self, always: bool) -> bool {
        let mut guard = self.table.lock();
        let Some(table) = guard.as_mut().filter(|table| table.players.len() > 1) else {
            return false;
        };
        let own = table.players.iter().find(|it| it.1 == Some(thread::current().id()));
        let player = own.expect("only players use the disk").0;
        if !always && !table.rng.random_bool(table.restlessness) {
            return false;
        }
        table.pass(player);
        self.changed.notify_all();
        self.changed
            .wait_while(&mut guard, |it| it.as_ref().is_some_and(|it| it.current != player));
        true
    }
}

impl Table {
    fn pass(&mut self, from: usize) {
        let others: Vec<usize> =
            self.players.iter().map(|it| it.0).filter(|&it| it != from).collect();
        if !others.is_empty() {
            self.current = others[self.rng.random_range(0..others.len())];
        }
    }
}
