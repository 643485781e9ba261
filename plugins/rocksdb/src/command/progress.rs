//! A progress bar on a terminal, and Ctrl-C.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use kithdb_rocksdb::kithdb::Progress;

/// A handle that Ctrl-C cancels.
pub fn until_interrupted() -> Progress {
    let progress = Progress::new();
    let listener = progress.clone();
    // This fails under `nohup`. A signal is then a crash, which an index survives.
    let _ = ctrlc::try_set_handler(move || listener.cancel());
    progress
}

/// Shows `progress` while `work` runs.
pub fn show<T>(progress: &Progress, work: impl FnOnce() -> T) -> T {
    let style = ProgressStyle::with_template("{spinner} {msg} {wide_bar} {elapsed}");
    let bar = ProgressBar::new(0).with_style(style.expect("the template is valid"));
    thread::scope(|scope| {
        let (_working, ended) = mpsc::channel::<()>();
        scope.spawn(move || {
            while ended.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                let status = progress.status();
                bar.set_message(status.stage);
                bar.set_length(status.total.max(1));
                bar.set_position(status.done);
            }
            bar.finish_and_clear();
        });
        work()
    })
}
