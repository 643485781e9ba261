use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

use kithdb::{Dtype, Metric, Schema};
use kithdb_tests::crash::{Workload, cut_power_everywhere, on_one_thread, sync_sites};
use kithdb_tests::disk::{Act, Disk};
use parking_lot::Mutex;

use crate::Outcome;

#[test]
fn a_power_cut_at_any_operation_keeps_every_acknowledged_commit() -> Outcome {
    let (mut states, mut seed) = (0, 0);
    while states < 10_000 || seed < 4 {
        states += cut_power_everywhere(&Workload::new(seed), None)?;
        seed += 1;
    }
    println!("{states} crash states of {seed} workloads");
    Ok(())
}

#[test]
fn a_power_cut_while_merges_commits_seals_and_indexing_overlap_does_so_too() -> Outcome {
    let states: Result<usize, _> =
        (0..3).map(|seed| cut_power_everywhere(&Workload::overlapping(seed), None)).sum();
    println!("{} crash states", states?);
    Ok(())
}

#[test]
fn so_it_does_on_bytes_and_bits() -> Outcome {
    cut_power_everywhere(&Workload::on(0, Schema::new(11, Metric::Hamming)), None)?;
    cut_power_everywhere(&Workload::on(3, Schema::new(3, Metric::L2).dtype(Dtype::I8)), None)?;
    Ok(())
}

/// The files that a workload makes, in order, each with the thread that made it.
fn creations(workload: &Workload) -> Result<Vec<(usize, PathBuf)>, String> {
    let (disk, made) = (Disk::default(), Arc::new(Mutex::new((Vec::new(), Vec::new()))));
    let log = Arc::clone(&made);
    disk.set_hook(move |act, path| {
        let (threads, files) = &mut *log.lock();
        let known = threads.iter().position(|&id| id == thread::current().id());
        threads.extend(known.is_none().then(|| thread::current().id()));
        files.extend(
            (act == Act::Create).then(|| (known.unwrap_or(threads.len() - 1), path.to_owned())),
        );
        Ok(())
    });
    on_one_thread(|| workload.run(&disk, |_, _| Ok(())))?;
    Ok(std::mem::take(&mut made.lock().1))
}

#[test]
fn a_seed_stands_for_one_interleaving_in_which_builds_overlap() -> Outcome {
    let mut most_at_once = 0;
    for seed in 0..12 {
        let made = creations(&Workload::overlapping(seed))?;
        assert_eq!(made, creations(&Workload::overlapping(seed))?);
        // A thread is building from its first page file to its manifest.
        let mut building = BTreeSet::new();
        for (thread, path) in made {
            match path.extension().and_then(|kind| kind.to_str()) {
                Some("manifest") => building.remove(&thread),
                _ => building.insert(thread),
            };
            most_at_once = most_at_once.max(building.len());
        }
    }
    assert!(most_at_once >= 3, "only {most_at_once} builds overlapped");
    Ok(())
}

#[test]
fn leaving_out_any_one_sync_is_noticed() -> Outcome {
    let workloads: Vec<_> = (0..8).map(Workload::new).collect();
    let mut sites = sync_sites(&workloads[0])?;
    for workload in &workloads[1..] {
        sites.extend(sync_sites(workload)?);
    }
    assert_eq!(sites.len(), 12, "the workloads must reach every sync: {sites:#?}");
    for site in sites {
        let noticed = |workload| cut_power_everywhere(workload, Some(site)).err();
        // Some syncs matter only when commits are not synced, which is so for the odd seeds.
        let violation = workloads.iter().rev().find_map(noticed);
        println!(
            "without {site}: {}",
            violation.ok_or(format!("nothing needs the sync at {site}"))?
        );
    }
    Ok(())
}
