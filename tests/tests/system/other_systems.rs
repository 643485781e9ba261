use std::path::Path;

use kithdb::{Error, Metric, Schema, Store};
use kithdb_recovery::fs::FileSystem;
use kithdb_tests::crash::{
    STORE, Workload, cut_power_everywhere, fail_every_call, options, sync_sites,
};
use kithdb_tests::disk::{Disk, Rules};
use kithdb_tests::{data, forge};

use crate::Outcome;

#[test]
fn a_power_cut_at_any_operation_keeps_every_acknowledged_commit_on_windows() -> Outcome {
    for workload in [Workload::new(0), Workload::new(1), Workload::new(4), Workload::overlapping(2)]
    {
        cut_power_everywhere(&workload.under(Rules::Windows), None)?;
    }
    assert!(fail_every_call(&Workload::new(2).under(Rules::Windows), 7)? > 100);
    Ok(())
}

#[test]
fn so_it_does_where_a_full_sync_is_not_offered() -> Outcome {
    cut_power_everywhere(&Workload::new(0).under(Rules::MacOs), None).map(drop).map_err(Into::into)
}

#[test]
fn on_windows_the_sync_after_a_rename_is_needed_too() -> Outcome {
    let workload = Workload::new(0).under(Rules::Windows);
    let sites =
        sync_sites(&workload)?.into_iter().filter(|site| site.file().ends_with("ledger.rs"));
    let sites = Vec::from_iter(sites);
    assert_eq!(sites.len(), 2, "that of the new manifest, and that of its name");
    assert!(sites.into_iter().all(|site| cut_power_everywhere(&workload, Some(site)).is_err()));
    Ok(())
}

fn two_segments(disk: &Disk) -> kithdb::Result<Store> {
    let store = options(disk).create(STORE, Schema::new(4, Metric::L2))?;
    data::import(&store, 0..300).and(data::import(&store, 300..320)).map(|_| store)
}

/// The files beside the manifest and the lock that no manifest names.
fn litter(disk: &Disk) -> usize {
    disk.image().paths().len() - forge::manifest(&disk.image()).files().count() - 2
}

#[test]
fn replaced_files_go_as_soon_as_nothing_has_them_mapped() -> Outcome {
    let disk = Disk::under(Rules::Windows);
    let store = two_segments(&disk)?;
    store.compact()?;
    assert_eq!(litter(&disk), 0);

    let (snapshot, reader) = (store.snapshot(), options(&disk).read_only(true).open(STORE)?);
    data::import(&store, 0..10).and_then(|_| store.compact())?;
    drop(snapshot);
    assert!(litter(&disk) > 0, "another program still has them");
    drop(reader);
    store.close()?;
    assert_eq!(litter(&disk), 0);
    Ok(())
}

#[test]
fn a_manifest_that_is_kept_open_refuses_the_change_and_leaves_the_store_usable() -> Outcome {
    let disk = Disk::under(Rules::Windows);
    let store = two_segments(&disk)?;
    let kept = disk.open_dir(Path::new(STORE))?.open("MANIFEST")?;
    let refused = data::import(&store, 400..410).unwrap_err();
    assert!(
        matches!(refused, Error::Io { .. }) && refused.to_string().contains("keeps it open"),
        "{refused}"
    );
    assert_eq!((store.len(), litter(&disk)), (320, 0));
    drop(kept);
    data::import(&store, 400..410).and_then(|_| data::put(&store, 500..501))?;
    Ok(store.close()?)
}
