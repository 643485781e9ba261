//! Ctrl-C as a request to stop, for commands that have something to clean up.

use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, process};

use kithdb::{Error, Progress};

/// Wrappers such as `timeout` deliver one request twice, so only a later repeat means "now".
const ECHO: Duration = Duration::from_secs(1);
/// What a shell reports for a process that Ctrl-C ended.
const KILLED: i32 = 130;

static LISTENER: Mutex<Option<Listener>> = Mutex::new(None);

struct Listener {
    progress: Progress,
    first_request: Option<Instant>,
}

/// While this lives, SIGINT, SIGTERM and SIGHUP cancel its [`Progress`] instead of the process.
pub struct Interrupt(Progress);

impl Interrupt {
    pub fn listen() -> Self {
        Self::listen_for(Progress::new())
    }

    pub fn listen_for(progress: Progress) -> Self {
        static INSTALL: Once = Once::new();
        *listener() = Some(Listener { progress: progress.clone(), first_request: None });
        INSTALL.call_once(install);
        Self(progress)
    }

    /// The handle to pass to the engine.
    pub fn progress(&self) -> &Progress {
        &self.0
    }

    /// Fails once the user has asked to stop. It is cheap enough to call for every row.
    pub fn check(&self) -> kithdb::Result<()> {
        if self.0.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }
}

impl Drop for Interrupt {
    fn drop(&mut self) {
        *listener() = None;
    }
}

/// [`Interrupt::check`], for code that is far from the command, and runs whether or not it listens.
pub fn check() -> kithdb::Result<()> {
    let is_cancelled = listener().as_ref().is_some_and(|it| it.progress.is_cancelled());
    if is_cancelled { Err(Error::Cancelled) } else { Ok(()) }
}

/// What Ctrl-C cancels now, if anything.
pub fn current() -> Option<Progress> {
    listener().as_ref().map(|it| it.progress.clone())
}

fn listener() -> MutexGuard<'static, Option<Listener>> {
    LISTENER.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The handler takes all three signals or none, and must not undo `nohup`. So it replaces what is
/// there only when hang-ups are known to be fatal. Without it a signal is a crash, which stores survive.
fn install() {
    let _ = match hang_ups_are_ignored() {
        Some(false) => ctrlc::set_handler(on_signal),
        Some(true) | None => ctrlc::try_set_handler(on_signal),
    };
}

fn hang_ups_are_ignored() -> Option<bool> {
    const SIGHUP_BIT: u128 = 1;
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    Some(u128::from_str_radix(mask.trim(), 16).ok()? & SIGHUP_BIT != 0)
}

fn on_signal() {
    let mut listener = listener();
    let Some(Listener { progress, first_request }) = &mut *listener else { process::exit(KILLED) };
    if first_request.get_or_insert_with(Instant::now).elapsed() > ECHO {
        process::exit(KILLED);
    }
    progress.cancel();
}
