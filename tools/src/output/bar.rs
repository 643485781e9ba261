//! Progress bars. They are drawn only when standard error is a terminal, and leave no trace.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use kithdb::{Progress, Status};

use super::printable;

const REDRAW: Duration = Duration::from_millis(100);

/// A bar for work that the command counts itself.
pub struct Bar(ProgressBar);

impl Bar {
    pub fn new(stage: &str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{msg} [{wide_bar}] {human_pos}/{human_len}, {eta} left",
            None => "{spinner} {msg}, {elapsed}",
        };
        let style = ProgressStyle::with_template(template).expect("both templates are valid");
        let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
        let bar = bar.with_style(style.progress_chars("=> ")).with_finish(ProgressFinish::AndClear);
        Self(bar.with_message(printable(stage).into_owned()))
    }

    /// A sign of life during work that reports no progress.
    pub fn spinning(stage: &str) -> Self {
        let bar = Self::new(stage, None);
        bar.0.enable_steady_tick(REDRAW);
        bar
    }

    pub fn advance(&self, steps: usize) {
        self.0.inc(steps as u64);
    }
}

/// Runs `work`, which reports to `progress`, and shows a bar for each of its stages.
pub fn watch<T>(progress: &Progress, work: impl FnOnce(&Progress) -> T) -> T {
    thread::scope(|scope| {
        // Dropped when the work ends, even by a panic, which wakes the thread at once.
        let (_working, ended) = mpsc::channel::<()>();
        let earlier = progress.status();
        let draw = move || {
            let mut shown = None;
            while ended.recv_timeout(REDRAW) == Err(RecvTimeoutError::Timeout) {
                if progress.status() != earlier {
                    show(&mut shown, progress.status());
                }
            }
        };
        // The work is worth doing even if there is no thread to spare for its bar.
        let _ = thread::Builder::new().spawn_scoped(scope, draw);
        work(progress)
    })
}

fn show(shown: &mut Option<(Status, Bar)>, now: Status) {
    shown.take_if(|(first, _)| (first.stage, first.total) != (now.stage, now.total));
    let total = Some(now.total).filter(|&total| total > 0);
    let (_, Bar(bar)) = shown.get_or_insert_with(|| (now, Bar::new(now.stage, total)));
    bar.set_position(now.done);
}
