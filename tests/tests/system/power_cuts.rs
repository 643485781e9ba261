use kithdb_tests::crash::{Workload, cut_power_everywhere, sync_sites};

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
