//! A collection in a host, with the power cut at every step and with every call failing in turn.

use std::collections::BTreeMap;
use std::sync::Arc;

use kithdb::host::{Collection, Log, Opening, Staged};
use kithdb::{Dtype, KeyType, Metric, Progress, Schema};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data::rng;
use kithdb_tests::disk::{Disk, Fault, Loss};
use kithdb_tests::host::MemoryHost;
use kithdb_tests::model::{self, Model};
use rand::Rng;

use crate::Outcome;

/// What the collection holds from each of the host's commits on.
type Models = BTreeMap<usize, Model>;

fn schema(seed: u64) -> Schema {
    let plain = Schema::new(3, Metric::L2);
    if seed % 2 == 1 { plain.keys(KeyType::Str).dtype(Dtype::F16) } else { plain }
}

fn attach(host: &Arc<MemoryHost>, disk: &Disk, seed: u64) -> kithdb::Result<Collection> {
    options(disk).tail_rows(12).attach(host.clone(), "c", STORE, schema(seed), &Progress::new())
}

/// Commits in every way, with seals, merges and bulk refreshes between. It goes on after failures.
fn work(host: &Arc<MemoryHost>, disk: &Disk, seed: u64) -> Models {
    let (mut rng, mut models, mut now) =
        (rng(seed), Models::from([(0, Model::default())]), Model::default());
    for _ in 0..2 {
        let Ok(collection) = attach(host, disk, seed) else { continue };
        let mut waiting = Vec::new();
        for step in 0..14 {
            let changes =
                model::random_changes(&schema(seed), 30, [3, 25][step / 13], 0.3, &mut rng);
            let (writes, staged) =
                collection.stage(model::batch(&changes)).expect("they are valid");
            waiting.push((changes, writes, staged));
            if rng.random_bool(0.25) {
                continue;
            }
            let (changes, writes, staged) = waiting.swap_remove(rng.random_range(0..waiting.len()));
            let is_direct = changes.len() > 3 || rng.random_bool(0.2);
            let commit = || -> Outcome {
                host.write(writes)?;
                now.apply(&changes);
                models.insert(host.commits(), now.clone());
                Ok(())
            };
            let _ = if is_direct { Staged::default() } else { staged }.commit(commit);
            let _ = match rng.random_range(0..8) {
                0 => collection.compact(),
                1 => collection.sync(),
                _ if is_direct && step % 3 > 0 => collection.refresh().map(drop),
                _ => Ok(()),
            };
        }
    }
    models
}

/// Attaches what is left, and says how it differs from what the host had committed.
fn recover(
    host: &Arc<MemoryHost>,
    disk: &Disk,
    seed: u64,
    model: &Model,
) -> Result<Opening, String> {
    let collection = attach(host, disk, seed).map_err(|error| error.to_string())?;
    let found = Model::of(&collection.snapshot()).map_err(|error| error.to_string())?;
    if found == *model {
        Ok(collection.opening())
    } else {
        Err(format!("{found:?} is not {model:?}"))
    }
}

/// Returns the number of crashes tried.
fn cut_power_everywhere(seed: u64, host_lies: bool) -> Result<usize, String> {
    let (host, disk, mut rng) = (Arc::new(MemoryHost::default()), Disk::default(), rng(seed));
    disk.record();
    host.history().disk = Some(disk.clone());
    host.history().lies = host_lies;
    let models = work(&host, &disk, seed);
    host.history().observe();
    let moments = std::mem::take(&mut host.history().moments);
    for (at, moment) in moments.iter().enumerate() {
        for commits in [moment.synced, rng.random_range(moment.synced..=moment.commits)] {
            let loss = Loss::ALL[rng.random_range(0..Loss::ALL.len())];
            let disk = Disk::with(moment.image.after_power_cut(loss, &mut rng));
            let (_, model) = models.range(..=commits).next_back().expect("there is one from 0");
            let context = |problem| format!("moment {at}, {commits} commits, {loss:?}: {problem}");
            let opening = recover(&host.rewound(commits), &disk, seed, model).map_err(context)?;
            // Once the application has had the collection, no crash may cost it the index.
            if models.range(..=moment.commits).count() > 1
                && !matches!(opening, Opening::Resumed { .. })
            {
                return Err(context(format!("{opening:?}")));
            }
        }
    }
    Ok(2 * moments.len())
}

#[test]
fn after_any_power_cut_the_index_agrees_with_the_host_and_is_not_rebuilt() -> Outcome {
    for seed in 0..4 {
        assert!(cut_power_everywhere(seed, false)? > 300);
    }
    Ok(())
}

#[test]
fn a_host_that_does_not_sync_is_noticed() {
    assert!(cut_power_everywhere(0, true).is_err());
}

#[test]
fn no_failing_call_of_the_host_or_the_disk_parts_the_two() -> Outcome {
    let counted = Disk::default();
    work(&Arc::default(), &counted, 0);
    let host_faults = (0..70).map(|call| (Some(call), None));
    let fault = |call| Fault { call, disk_full: false, lasting: false };
    let disk_faults = (0..counted.calls()).step_by(3).map(|call| (None, Some(fault(call))));
    for (host_fault, disk_fault) in host_faults.chain(disk_faults) {
        let (host, disk) = (Arc::new(MemoryHost::default()), Disk::default());
        host.history().calls_until_failure = host_fault;
        disk.set_fault(disk_fault);
        let (_, model) = work(&host, &disk, 0).pop_last().expect("there is one from 0");
        disk.set_fault(None);
        let outcome = recover(&host.rewound(host.commits()), &disk, 0, &model);
        outcome.map_err(|problem| format!("{host_fault:?}, {disk_fault:?}: {problem}"))?;
    }
    Ok(())
}

#[test]
fn any_state_of_the_folder_beside_any_state_of_the_host_gives_the_host_s_records() -> Outcome {
    let (host, disk, mut rng) = (Arc::new(MemoryHost::default()), Disk::default(), rng(1));
    disk.record();
    let (models, images) = (work(&host, &disk, 1), disk.take_history());
    let mut resumed = 0;
    for image in images.iter().step_by(11) {
        for commits in (rng.random_range(0..5)..host.commits()).step_by(5) {
            let (_, model) = models.range(..=commits).next_back().expect("there is one from 0");
            let opening = recover(&host.rewound(commits), &Disk::with(image.clone()), 1, model)?;
            resumed += usize::from(matches!(opening, Opening::Resumed { .. }));
        }
    }
    assert!(resumed > 10, "{resumed}");
    Ok(())
}
