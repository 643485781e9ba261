//! What must hold after a crash.

use std::sync::Arc;

use kithdb::{Error, Progress, Search, Store};
use kithdb_recovery::Location;

use super::Violation;
use super::workload::{Promise, Workload, options};
use crate::data::index_names;
use crate::disk::{Disk, Image, STORE};
use crate::forge;
use crate::model::{self, Model};

/// Checks the promise on a disk that has just come back. Returns the images from before each
/// operation of the recovery, if the disk is recording.
pub(super) fn verify(
    disk: &Disk,
    workload: &Workload,
    promise: &Promise,
) -> Result<Vec<Image>, Violation> {
    check(disk, workload, promise).map_err(|violation| violation.to_string())
}

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn check(disk: &Disk, workload: &Workload, promise: &Promise) -> Outcome<Vec<Image>> {
    let options = options(disk);
    if let Some(backup) = &promise.backup {
        match options.clone().read_only(true).open(&backup.path) {
            Ok(store) => {
                ensure(
                    Model::of(&store.snapshot())? == backup.model,
                    "the backup is not the store",
                )?;
                ensure_clean(disk, &backup.path)?;
            }
            Err(error) if backup.acknowledged => return Err(error.into()),
            Err(_) => {}
        }
    }
    if promise.is_damaged {
        let report = options.repair(STORE, &Progress::new())?;
        ensure(report.repair.is_none_or(|repair| repair.is_lossless()), "the repair lost records")?;
    }

    if promise.exists {
        ensure_clean(disk, STORE)?;
    }

    let store = match options.open(STORE) {
        Err(Error::NotFound(_) | Error::NotAStore(_)) if !promise.exists => {
            workload.create(disk)?
        }
        opened => opened?,
    };
    let recovery = disk.take_history();
    let mut model = Model::of(&store.snapshot())?;
    ensure(
        promise.states.contains(&model),
        "the state is no prefix with every acknowledged commit",
    )?;
    let indexes = index_names(&store)?;
    ensure(promise.indexes.contains(&indexes), "an index was lost, or has come back")?;
    indexes.iter().try_for_each(|index| ensure_searchable(&store, index, &model))?;

    let schema = store.schema();
    let changes = [
        (model::key(&schema, 1), Some((vec![1.0; schema.dim], None))),
        (model::key(&schema, 2), None),
    ];
    store.commit(model::batch(&changes))?;
    model.apply(&changes);
    store.close()?;
    ensure(
        Model::of(&options.read_only(true).open(STORE)?.snapshot())? == model,
        "a new write was lost",
    )?;
    let named = forge::manifest(&disk.image()).files().count();
    let present =
        Location::new(Arc::new(disk.clone()), STORE.as_ref())?.open()?.numbered_files()?.len();
    ensure(present == named, "the recovery left litter")?;
    Ok(recovery)
}

fn ensure_searchable(store: &Store, index: &str, model: &Model) -> Outcome {
    if index == "text" {
        let found = store.search_text("w1", &Search::top(usize::MAX))?.len();
        return ensure(
            found == store.count(&"word = 'w1'".parse()?)?,
            "a search by words went wrong",
        );
    }
    let query = vec![1.0; store.schema().dim];
    let hits = store.search(&query, &Search::top(3).index(index).effort(1000))?;
    let found: Vec<_> = hits.into_iter().map(|hit| (hit.key, hit.distance)).collect();
    ensure(found == model.nearest(store.schema().metric, &query, 3), "a search went wrong")
}

fn ensure_clean(disk: &Disk, path: &str) -> Outcome {
    let report = options(disk).fsck(path, &Progress::new())?;
    match report.findings.iter().find(|finding| finding.impact.is_damage()) {
        Some(finding) => Err(format!("fsck of {path}: {finding}").into()),
        None => Ok(()),
    }
}

fn ensure(holds: bool, violation: &str) -> Outcome {
    if holds { Ok(()) } else { Err(violation.into()) }
}
