//! Holding a thread up at a known place, and waiting for one. No test depends on how long that takes.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::disk::{Act, Disk};

/// Waits until `condition` holds. Only a hang takes as long as this waits.
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(300), "it never came true that {what}");
        thread::sleep(Duration::from_millis(2));
    }
}

/// Stops one thread at a call to the disk, until this is dropped.
pub struct Stall(Arc<(Mutex<Phase>, Condvar)>);

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Armed,
    Reached,
    Over,
}

impl Stall {
    /// At the next `act` on a file whose name ends in `.kind`.
    pub fn at(disk: &Disk, act: Act, kind: &'static str) -> Self {
        let stall = Self(Arc::new((Mutex::new(Phase::Armed), Condvar::new())));
        let shared = Arc::clone(&stall.0);
        disk.set_hook(move |now, path| {
            let mut phase = shared.0.lock();
            if *phase == Phase::Armed && now == act && path.extension().is_some_and(|it| it == kind)
            {
                *phase = Phase::Reached;
                shared.1.wait_while(&mut phase, |phase| *phase != Phase::Over);
            }
            Ok(())
        });
        stall
    }

    /// Waits until a thread has come there.
    pub fn wait(&self) {
        eventually("a thread came to the stall", || *self.0.0.lock() == Phase::Reached);
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        *self.0.0.lock() = Phase::Over;
        self.0.1.notify_all();
    }
}
