//! Watching and cancelling long work.

use crate::pointers::required;
use crate::status::{Status, guarded};

/// Lets another thread watch a long call, and cancel it. Wherever one is taken, it may be NULL.
#[derive(Default)]
pub struct Progress(kithdb::Progress);

pub fn or_unwatched(progress: Option<&Progress>) -> kithdb::Progress {
    progress.map(|it| it.0.clone()).unwrap_or_default()
}

/// For work that has not started.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_progress_new() -> Box<Progress> {
    Box::default()
}

/// Frees it. No call may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_progress_free(progress: Option<Box<Progress>>) {
    drop(progress);
}

/// Makes the call return KITHDB_CANCELLED soon, with the store as it was.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_progress_cancel(progress: Option<&Progress>) -> Status {
    guarded(|| required(progress, "progress").map(|it| it.0.cancel()))
}

/// How much of the present stage of the work is done, from 0 to 1.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_progress_fraction(progress: Option<&Progress>) -> f64 {
    progress.map(|it| it.0.status()).map_or(0.0, |it| it.done as f64 / it.total.max(1) as f64)
}
