//! Checks as many simulated crash states as it is told to: `crash-states 1000000`.

use std::num::NonZero;
use std::process::ExitCode;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::thread;

use kithdb_tests::crash::{Violation, Workload, cut_power_everywhere};

fn main() -> ExitCode {
    let Some(wanted) = std::env::args().nth(1).and_then(|count| count.parse::<usize>().ok()) else {
        eprintln!("usage: crash-states COUNT");
        return ExitCode::from(2);
    };
    let (seeds, states) = (AtomicU64::new(0), AtomicUsize::new(0));
    let work = || -> Result<(), Violation> {
        while states.load(Relaxed) < wanted {
            // Each seed gives one of each kind.
            let number = seeds.fetch_add(1, Relaxed);
            let workload = [Workload::new, Workload::overlapping][number as usize % 2](number / 2);
            // A violation stops the other threads too.
            let checked = cut_power_everywhere(&workload, None)
                .inspect_err(|_| states.store(wanted, Relaxed))?;
            eprint!("\r{} of {wanted}", states.fetch_add(checked, Relaxed) + checked);
        }
        Ok(())
    };
    let outcome: Result<(), _> = thread::scope(|scope| {
        let threads = thread::available_parallelism().map_or(1, NonZero::get);
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        threads.into_iter().try_for_each(|thread| thread.join().unwrap_or(Err("a panic".into())))
    });
    eprintln!();
    match outcome {
        Ok(()) => {
            println!(
                "{} crash states of {} workloads kept the promise",
                states.into_inner(),
                seeds.into_inner()
            );
            ExitCode::SUCCESS
        }
        Err(violation) => {
            eprintln!("{violation}");
            ExitCode::FAILURE
        }
    }
}
