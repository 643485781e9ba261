//! Seeded workloads on the simulated disk, with a power cut at every operation or a fault in every
//! call, and the promise checked after each.

mod members;
mod verify;
mod workload;

use std::collections::BTreeSet;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub use self::members::{Tally, share_a_store};
use self::verify::verify;
pub use self::workload::{Workload, options};
use crate::disk::{Call, Disk, Fault, Image, Loss, Site};
pub use crate::disk::{STORE, on_one_thread};

/// A broken promise, in words.
pub type Violation = String;

/// The share of crash states whose recovery is itself crashed at every operation.
const NESTED_SHARE: f64 = 0.02;

/// Cuts the power before every operation of `workload`, in every way, and returns the number of
/// crash states checked. The syncs called from `omitted` do nothing.
pub fn cut_power_everywhere(
    workload: &Workload,
    omitted: Option<Site>,
) -> Result<usize, Violation> {
    on_one_thread(|| cut_power(workload, omitted))
}

fn cut_power(workload: &Workload, omitted: Option<Site>) -> Result<usize, Violation> {
    let (disk, mut rng) = (workload.disk(), ChaCha8Rng::seed_from_u64(workload.seed));
    disk.omit_sync(omitted);
    disk.record();
    let mut states = 0;
    workload.run(&disk, |step, promise| {
        let mut check = |image: &Image, loss, nested: bool, rng: &mut ChaCha8Rng| {
            let disk = Disk::with(image.after_power_cut(loss, rng));
            if nested {
                disk.record();
            }
            states += 1;
            let verdict = verify(&disk, workload, promise);
            verdict.map_err(|violation| {
                format!("seed {}, {step}, {loss:?}: {violation}", workload.seed)
            })
        };
        for image in disk.take_history().into_iter().chain([disk.image()]) {
            for loss in Loss::ALL {
                for image in check(&image, loss, rng.random_bool(NESTED_SHARE), &mut rng)? {
                    check(
                        &image,
                        Loss::ALL[rng.random_range(0..Loss::ALL.len())],
                        false,
                        &mut rng,
                    )?;
                }
            }
        }
        Ok(())
    })?;
    Ok(states)
}

/// Fails each call of `workload` in turn: once and from then on, with EIO and with ENOSPC. The store
/// is reopened without a reboot and goes on; the power is cut after each of the next steps.
/// Only every `stride`-th call is failed. Returns the number of runs.
pub fn fail_every_call(workload: &Workload, stride: usize) -> Result<usize, Violation> {
    on_one_thread(|| fail_calls(workload, stride))
}

fn fail_calls(workload: &Workload, stride: usize) -> Result<usize, Violation> {
    /// After so many steps, a fault has had its effect.
    const STEPS_AFTER: usize = 4;
    let (disk, mut rng) = (workload.disk(), ChaCha8Rng::seed_from_u64(workload.seed));
    let mut steps_by_call = Vec::new();
    let mut steps = 0;
    workload.run(&disk, |_, _| {
        steps += 1;
        steps_by_call.resize(disk.calls(), steps);
        Ok(())
    })?;

    let (mut runs, kinds) = (0, disk.kinds_of_calls());
    for (call, steps) in steps_by_call.into_iter().enumerate().step_by(stride) {
        for (disk_full, lasting) in [(false, false), (false, true), (true, false), (true, true)] {
            // A full disk strikes only calls that need space, and each of those has its own turn.
            if disk_full && kinds[call] != Call::Write {
                continue;
            }
            let (disk, fault) = (workload.disk(), Fault { call, disk_full, lasting });
            disk.set_fault(Some(fault));
            let outcome = workload.first(steps / 2 + STEPS_AFTER).run(&disk, |step, promise| {
                if disk.faults_struck() == 0 {
                    return Ok(());
                }
                let loss = Loss::ALL[rng.random_range(0..Loss::ALL.len())];
                let crashed = Disk::with(disk.image().after_power_cut(loss, &mut rng));
                let verdict = verify(&crashed, workload, promise);
                verdict.map(drop).map_err(|violation| format!("then {loss:?} {step}: {violation}"))
            });
            outcome
                .map_err(|violation| format!("seed {}, {fault:?}, {violation}", workload.seed))?;
            runs += usize::from(disk.faults_struck() > 0);
        }
    }
    Ok(runs)
}

/// Every place from which `workload` calls a sync.
pub fn sync_sites(workload: &Workload) -> Result<BTreeSet<Site>, Violation> {
    let disk = workload.disk();
    on_one_thread(|| workload.run(&disk, |_, _| Ok(())))?;
    Ok(disk.sync_sites())
}
