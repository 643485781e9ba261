//! Several processes that share a store, in a seeded interleaving. They are killed, calls fail, and the
//! power is cut along the way. All that any of them sees is checked against a model.
//!
//! Each commit also adds a field of its own to one record, the *register*. The order of those fields is
//! the order of the commits, and a lost update shows as a field that is missing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use kithdb::{Error, Key, Metric, Options, Progress, Schema, Store};
use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{STORE, Violation, on_one_thread, options};
use crate::disk::{Disk, Fault, Loss, Site};
use crate::model::{self, Change, Model, random_changes};

const WRITERS: u32 = 3;
const STEPS: u32 = 14;
const KEYS: u64 = 30;
const REGISTER: u64 = 1000;
/// An import's keys follow the register's, and nothing else writes them.
const IMPORTED_ROWS: u64 = 2;

/// What a run has been through.
#[derive(Debug, Default)]
pub struct Tally {
    /// The commits that were acknowledged.
    pub commits: usize,
    /// The processes that were killed.
    pub kills: usize,
    /// The crash states that were checked.
    pub power_cuts: usize,
    /// Every place that has called a sync.
    pub sync_sites: BTreeSet<Site>,
}

/// Commits and imports go by a number.
type Id = u32;

struct Witness {
    disk: Disk,
    rng: ChaCha8Rng,
    /// The changes of all that have begun and were not refused.
    begun: BTreeMap<Id, Vec<Change>>,
    /// What a call that begins now must see, each with what was so when it began.
    acknowledged: BTreeSet<Id>,
    predecessors: BTreeMap<Id, BTreeSet<Id>>,
    /// What no power cut may take back.
    promised: BTreeSet<Id>,
    /// The longest order of commits that anyone has seen.
    order: Vec<Id>,
    tally: Tally,
}

fn schema() -> Schema {
    Schema::new(3, Metric::L2)
}

/// Runs the workload of `seed`, in which the syncs called from `omitted` do nothing. Every third seed has
/// a writer that does not sync, and every third a disk that fails.
pub fn share_a_store(seed: u64, omitted: Option<Site>) -> Result<Tally, Violation> {
    on_one_thread(|| run(seed, omitted)).map_err(|violation| format!("seed {seed}: {violation}"))
}

fn run(seed: u64, omitted: Option<Site>) -> Result<Tally, Violation> {
    let (disk, is_failing) = (Disk::default(), seed % 3 == 2);
    let first = options(&disk).shared(true).create(STORE, schema()).map_err(text)?;
    first.commit(model::batch(&[(REGISTER.into(), Some((vec![0.0; 3], None)))])).map_err(text)?;
    // With no writer left to say so, a reader cannot know that a sync has failed.
    let _bystander = is_failing.then_some(first);
    disk.omit_sync(omitted);
    disk.record();
    disk.interleave(seed);
    let witness = Arc::new(Mutex::new(Witness {
        disk: disk.clone(),
        rng: ChaCha8Rng::seed_from_u64(seed),
        begun: BTreeMap::new(),
        acknowledged: BTreeSet::new(),
        predecessors: BTreeMap::new(),
        promised: BTreeSet::new(),
        order: Vec::new(),
        tally: Tally::default(),
    }));
    let writers = Vec::from_iter((0..WRITERS).map(|number| {
        let (own, witness) = (disk.clone(), Arc::clone(&witness));
        let is_synced = seed % 3 != 1 || number > 0;
        let rng = ChaCha8Rng::seed_from_u64(seed << 8 | u64::from(number));
        disk.spawn(move || Writer { number, is_synced, is_failing, witness, rng }.run(&own))
    }));
    let followed = follow(&disk, &witness);
    let written: Vec<_> = writers.into_iter().map(|writer| writer.join()).collect();
    written.into_iter().chain([followed]).collect::<Result<(), _>>()?;

    disk.set_fault(None);
    observe(&options(&disk).shared(true).open(STORE).map_err(text)?, &witness, true)??;
    let report = options(&disk).fsck(STORE, &Progress::new()).map_err(text)?;
    ensure(!report.findings.iter().any(|it| it.impact.is_damage()), "fsck finds damage")?;
    let mut witness = witness.lock();
    witness.cut_power()?;
    Ok(Tally { sync_sites: disk.sync_sites(), ..std::mem::take(&mut witness.tally) })
}

/// Reads until the writers have ended.
fn follow(disk: &Disk, witness: &Arc<Mutex<Witness>>) -> Result<(), Violation> {
    let mut store = None;
    while Arc::strong_count(witness) > 1 {
        store = store.or_else(|| options(disk).read_only(true).follow(true).open(STORE).ok());
        if let Some(Err(error)) = store.as_ref().map(|it| observe(it, witness, true)).transpose()? {
            ensure(disk.faults_struck() > 0, &error)?;
        }
        kithdb_recovery::fs::FileSystem::yield_to_others(disk);
    }
    Ok(())
}

/// The inner error is the store's.
fn observe(
    store: &Store,
    witness: &Mutex<Witness>,
    is_promise: bool,
) -> Result<Result<(), String>, Violation> {
    let due = witness.lock().acknowledged.clone();
    match store.try_snapshot().and_then(|it| Model::of(&it)) {
        Ok(found) => witness.lock().see(&found, &due, is_promise).map(Ok),
        Err(error) => Ok(Err(text(error))),
    }
}

struct Writer {
    number: u32,
    is_synced: bool,
    is_failing: bool,
    witness: Arc<Mutex<Witness>>,
    rng: ChaCha8Rng,
}

impl Writer {
    /// One process after another, each until it closes the store, fails or is killed.
    fn run(mut self, disk: &Disk) -> Result<(), Violation> {
        let mut ids = self.number * STEPS..(self.number + 1) * STEPS;
        for life in 1.. {
            let disk = disk.for_process(life * WRITERS + self.number);
            if self.rng.random_bool(0.6) {
                disk.kill_after(self.rng.random_range(1..60));
            }
            if self.is_failing && self.rng.random_bool(0.5) {
                let call = disk.calls() + self.rng.random_range(0..300);
                disk.set_fault(Some(Fault { call, disk_full: false, lasting: false }));
            }
            let options =
                options(&disk).shared(true).tail_rows(12).unsynced_commits(!self.is_synced);
            let steps = self.rng.random_range(1..8);
            if let Err(error) = self.live(&disk, &options, ids.by_ref().take(steps))? {
                ensure(disk.is_killed() || disk.faults_struck() > 0, &error)?;
            }
            self.witness.lock().tally.kills += usize::from(disk.is_killed());
            if ids.is_empty() {
                break;
            }
        }
        Ok(())
    }

    fn live(
        &mut self,
        disk: &Disk,
        options: &Options,
        ids: impl Iterator<Item = Id>,
    ) -> Result<Result<(), String>, Violation> {
        let store = match options.open(STORE) {
            Ok(store) => store,
            Err(error) => return Ok(Err(text(error))),
        };
        for id in ids {
            let outcome = match self.rng.random_range(0..20) {
                0 => store.compact(),
                1 => store.wait_idle(),
                2 => store.add_index(&format!("index-{id}"), "flat".parse().map_err(text)?),
                kind => self.write(disk, &store, id, kind < 6)?,
            };
            let outcome = match outcome {
                Ok(()) => observe(&store, &self.witness, self.is_synced)?,
                Err(error) => Err(text(error)),
            };
            if outcome.is_err() {
                return Ok(outcome);
            }
        }
        Ok(store.close().map_err(text))
    }

    fn write(
        &mut self,
        disk: &Disk,
        store: &Store,
        id: Id,
        is_import: bool,
    ) -> Result<kithdb::Result<()>, Violation> {
        let row = |row| (imported_key(id, row), Some((vec![id as f32; 3], None)));
        let changes = match is_import {
            true => (0..IMPORTED_ROWS).map(row).collect(),
            false => {
                random_changes(&schema(), KEYS, self.rng.random_range(1..7), 0.3, &mut self.rng)
            }
        };
        self.witness.lock().begin(id, &changes);
        let outcome = if is_import {
            store.import().and_then(|import| model::import(import, &changes))
        } else {
            let mut batch = model::batch(&changes);
            batch.update_metadata(REGISTER, serde_json::json!({ id.to_string(): true }));
            store.commit(batch)
        };
        let mut witness = self.witness.lock();
        match &outcome {
            Ok(()) => {
                witness.tally.commits += 1;
                witness.acknowledged.insert(id);
                witness.promise((is_import || self.is_synced).then_some(id))?;
            }
            Err(error) if disk.is_killed() || matches!(error, Error::OutcomeUnknown(_)) => {}
            Err(_) => _ = witness.begun.remove(&id),
        }
        Ok(outcome)
    }
}

fn imported_key(id: Id, row: u64) -> Key {
    (REGISTER + 1 + u64::from(id) * IMPORTED_ROWS + row).into()
}

impl Witness {
    fn begin(&mut self, id: Id, changes: &[Change]) {
        self.begun.insert(id, changes.to_vec());
        self.predecessors.insert(id, self.acknowledged.clone());
    }

    /// The commits that have made `found`, in order, and those with the imports.
    fn explain(&self, found: &Model) -> Result<(Vec<Id>, BTreeSet<Id>), Violation> {
        let mut found = found.clone();
        let (_, register) = found.0.remove(&REGISTER.into()).ok_or("the register is gone")?;
        let fields = register.as_ref().map_or("", |it| it.as_json()).split('"');
        let order: Vec<Id> = fields.filter_map(|field| field.parse().ok()).collect();
        let imports = (0..WRITERS * STEPS).filter(|&id| found.0.contains_key(&imported_key(id, 0)));
        let (mut expected, mut all) = (Model::default(), BTreeSet::new());
        for id in imports.chain(order.iter().copied()) {
            expected.apply(self.begun.get(&id).ok_or("a write that was refused has taken place")?);
            all.insert(id);
        }
        ensure(expected == found, "the records are not what the commits make in their order")?;
        for (at, id) in order.iter().enumerate() {
            let is_in_order =
                order[at..].iter().all(|later| !self.predecessors[id].contains(later));
            ensure(is_in_order, "a commit comes before one that had ended when it began")?;
        }
        let is_same_order = order.starts_with(&self.order) || self.order.starts_with(&order);
        ensure(is_same_order, "two have seen the commits in different orders")
            .map(|()| (order, all))
    }

    fn see(
        &mut self,
        found: &Model,
        due: &BTreeSet<Id>,
        is_promise: bool,
    ) -> Result<(), Violation> {
        let (order, all) = self.explain(found)?;
        ensure(all.is_superset(due), "a read has missed a write that was acknowledged before it")?;
        if order.len() > self.order.len() {
            self.order = order;
        }
        self.promise(all.into_iter().filter(|_| is_promise))
    }

    fn promise(&mut self, ids: impl IntoIterator<Item = Id>) -> Result<(), Violation> {
        let new = Vec::from_iter(ids.into_iter().filter(|id| !self.promised.contains(id)));
        if !new.is_empty() {
            self.cut_power()?;
            self.promised.extend(new);
        }
        Ok(())
    }

    /// At the first moment since the last promise, and at some of the others.
    fn cut_power(&mut self) -> Result<(), Violation> {
        for (at, image) in self.disk.take_history().into_iter().enumerate() {
            let loss = match at {
                0 => Loss::Drop,
                _ if self.rng.random_bool(0.7) => continue,
                _ => Loss::ALL[self.rng.random_range(0..Loss::ALL.len())],
            };
            let disk = Disk::with(image.after_power_cut(loss, &mut self.rng));
            let store = options(&disk).shared(self.rng.random()).open(STORE);
            let found = store.and_then(|store| {
                let found = Model::of(&store.snapshot());
                disk.abandon(|| drop(store));
                found
            });
            let verdict =
                found.map_err(text).and_then(|found| self.explain(&found)).and_then(|(_, all)| {
                    ensure(
                        all.is_superset(&self.promised),
                        "a write that was promised or shown is lost",
                    )
                });
            verdict.map_err(|violation| format!("after a power cut ({loss:?}): {violation}"))?;
            self.tally.power_cuts += 1;
        }
        Ok(())
    }
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

fn ensure(holds: bool, violation: &str) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(violation.to_owned()) }
}
