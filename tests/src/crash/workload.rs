//! A seeded series of steps on a store, with what each one promises.

use std::sync::{Arc, LazyLock};

use kithdb::{Error, KeyType, Metadata, Metric, Options, Progress, Schema, Store};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Violation;
use crate::data::index_names;
use crate::disk::{Disk, Rules, STORE, Spawned};
use crate::model::{self, Change, Model, random_changes};

const KEYS: u64 = 40;
/// Kinds that build quickly, and find every neighbour at full effort. An index is named after its kind.
const ADDED_KINDS: [&str; 5] = ["srs", "hnsw", "flat", "vptree", "text"];

/// Options that put a store on `disk`, with all its work on the calling thread and in one order.
pub fn options(disk: &Disk) -> Options {
    static BASE: LazyLock<Options> = LazyLock::new(|| Options::new().threads(1).background(false));
    BASE.clone().file_system(Arc::new(disk.clone()))
}

/// What a crash at this moment may leave.
#[derive(Default)]
pub struct Promise {
    /// Whether the store's creation was acknowledged.
    pub(super) exists: bool,
    /// The last acknowledged state, then each later one that may have reached the disk.
    pub(super) states: Vec<Model>,
    /// The names of the indexes, likewise.
    pub(super) indexes: Vec<Vec<String>>,
    /// Whether a derived file was lost and has not been repaired yet.
    pub(super) is_damaged: bool,
    pub(super) backup: Option<Backup>,
}

pub(super) struct Backup {
    pub path: String,
    pub model: Model,
    pub acknowledged: bool,
}

#[derive(Clone, Debug)]
enum Step {
    Commit(Vec<Change>),
    Import(Vec<Change>),
    /// The metadata of about half of the records is changed by a filter.
    Patch,
    Sync,
    Settle,
    Compact,
    Calibrate,
    AddIndex,
    /// The first index is dropped, so that the added one becomes the default; or a text index is.
    DropIndex,
    Backup,
    /// Close, and open again in the next step.
    Close,
    /// The process dies, and the cache survives.
    Die,
    /// An index file goes missing, and is repaired.
    Repair,
    /// Another thread begins this step, and takes turns with those that follow.
    Begin(Box<Step>),
    /// All such threads have ended.
    Join,
}

/// A store's settings and the steps to take on it.
#[derive(Clone)]
pub struct Workload {
    /// What it was made from.
    pub seed: u64,
    schema: Schema,
    unsynced: bool,
    rules: Rules,
    steps: Vec<Step>,
}

impl Workload {
    /// Every kind of step in a random order, with commits between. Odd seeds commit without syncs.
    pub fn new(seed: u64) -> Self {
        Self::on(seed, Schema::new(3, [Metric::L2, Metric::Cosine, Metric::Dot][seed as usize % 3]))
    }

    /// The same on vectors of `schema`.
    pub fn on(seed: u64, schema: Schema) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let schema = schema.keys([KeyType::Int, KeyType::Str][seed as usize / 2 % 2]);
        let import = Step::Import(random_changes(&schema, KEYS, 15, 0.0, &mut rng));
        let mut events = [
            import,
            Step::Sync,
            Step::Settle,
            Step::Compact,
            Step::Calibrate,
            Step::Backup,
            Step::Close,
            Step::Die,
            Step::Repair,
        ];
        events.shuffle(&mut rng);
        let mut steps = Vec::new();
        for event in events.into_iter().chain([Step::Close]) {
            for _ in 0..rng.random_range(1..5) {
                let count = rng.random_range(1..8);
                steps.push(Step::Commit(random_changes(&schema, KEYS, count, 0.25, &mut rng)));
            }
            steps.push(event);
        }
        steps.insert(steps.len() * 2 / 3, Step::Patch);
        let added = rng.random_range(steps.len() / 4..steps.len());
        steps.insert(added, Step::AddIndex);
        steps.insert(rng.random_range(added + 1..steps.len()), Step::DropIndex);
        Self { seed, schema, unsynced: seed % 2 == 1, rules: Rules::Linux, steps }
    }

    /// Commits and an import, which seal and merge, while other threads compact, merge, calibrate, and add
    /// or drop an index. The seed also decides how they interleave.
    pub fn overlapping(seed: u64) -> Self {
        let (plain, mut rng) = (Self::new(seed), ChaCha8Rng::seed_from_u64(!seed));
        let changes =
            |count, deletes, rng: &mut _| random_changes(&plain.schema, KEYS, count, deletes, rng);
        let mut steps: Vec<_> = (0..3).map(|_| Step::Import(changes(6, 0.0, &mut rng))).collect();
        let mut companions = [Step::Compact, Step::Settle, Step::Calibrate];
        companions.shuffle(&mut rng);
        for (reshaping, companion) in [Step::AddIndex, Step::DropIndex].into_iter().zip(companions)
        {
            let mut phase: Vec<_> = (0..6)
                .map(|_| Step::Commit(changes(rng.random_range(6..14), 0.2, &mut rng)))
                .collect();
            phase.insert(rng.random_range(0..phase.len()), Step::Import(changes(5, 0.0, &mut rng)));
            for step in [Step::Settle, reshaping, companion] {
                phase.insert(rng.random_range(0..4), Step::Begin(step.into()));
            }
            steps.extend(phase.into_iter().chain([Step::Join]));
        }
        steps.push(Step::Close);
        Self { steps, ..plain }
    }

    /// The same workload, cut short.
    pub(super) fn first(&self, steps: usize) -> Self {
        Self { steps: self.steps.iter().take(steps).cloned().collect(), ..self.clone() }
    }

    /// The same on another system.
    pub fn under(self, rules: Rules) -> Self {
        Self { rules, ..self }
    }

    pub(super) fn disk(&self) -> Disk {
        Disk::under(self.rules)
    }

    fn options(&self, disk: &Disk) -> Options {
        options(disk).tail_rows(10).unsynced_commits(self.unsynced)
    }

    pub(super) fn create(&self, disk: &Disk) -> kithdb::Result<Store> {
        self.options(disk).create(STORE, self.schema)
    }

    /// Takes the steps. `observe` is called twice for each: with what was promised during it, and
    /// with what is promised after it. Where the disk has failed a call, it is mended and the store
    /// is reopened.
    pub fn run(
        &self,
        disk: &Disk,
        mut observe: impl FnMut(&str, &Promise) -> Result<(), Violation>,
    ) -> Result<(), Violation> {
        let promise = Promise {
            states: vec![Model::default()],
            indexes: vec![vec!["default".to_owned()]],
            ..Promise::default()
        };
        let mut run = Run { workload: self, disk, store: None, promise, others: Vec::new() };
        disk.interleave(self.seed);
        for (number, step) in self.steps.iter().enumerate() {
            let name = format!("{step:?}");
            let name = format!("step {number} ({})", name.split('(').next().unwrap_or_default());
            let outcome = run.take(number, step);
            observe(&format!("during {name}"), &run.promise)?;
            match outcome {
                Ok(()) => run.acknowledge(step),
                Err(error) if disk.faults_struck() == 0 => return Err(format!("{name}: {error}")),
                Err(_) => {
                    // A user would try again before giving up, and must not be told of false success.
                    if let (Some(store), Step::Commit(_) | Step::Patch) = (&run.store, step)
                        && store.sync().is_ok()
                    {
                        run.resolve().map_err(|error| format!("after {name}: {error}"))?;
                        run.acknowledge(&Step::Sync);
                    }
                    run.store = None;
                    disk.set_fault(None);
                }
            }
            observe(&format!("after {name}"), &run.promise)?;
        }
        Ok(())
    }
}

struct Run<'a> {
    workload: &'a Workload,
    disk: &'a Disk,
    store: Option<Arc<Store>>,
    promise: Promise,
    others: Vec<Spawned<kithdb::Result<()>>>,
}

impl Drop for Run<'_> {
    /// After a violation, the other threads would wait for their turn for ever.
    fn drop(&mut self) {
        self.others.drain(..).for_each(|other| drop(other.join()));
    }
}

impl Run<'_> {
    fn take(&mut self, number: usize, step: &Step) -> kithdb::Result<()> {
        self.open()?;
        let (disk, mut model) =
            (self.disk, self.promise.states.last().cloned().unwrap_or_default());
        let indexes = self.promise.indexes.last().cloned().unwrap_or_default();
        let store = self.store.as_ref().expect("it was opened");
        match step {
            Step::Commit(changes) | Step::Import(changes) => {
                model.apply(changes);
                self.promise.states.push(model);
                let outcome = match step {
                    Step::Commit(_) => store.commit(model::batch(changes)),
                    _ => store.import().and_then(|import| model::import(import, changes)),
                };
                withdraw_if_refused(&mut self.promise.states, outcome)
            }
            Step::Patch => {
                let patch = Metadata::from(serde_json::json!({ "n": -1, "word": "w1" }));
                for metadata in model.0.values_mut().filter_map(|(_, metadata)| metadata.as_mut()) {
                    *metadata = patch.clone();
                }
                self.promise.states.push(model);
                let outcome = store.update_where("n >= 0".parse()?, patch).map(drop);
                withdraw_if_refused(&mut self.promise.states, outcome)
            }
            // A fault kept the second index from being added.
            Step::DropIndex if indexes.len() == 1 => store.sync(),
            Step::AddIndex | Step::DropIndex => {
                let work = self.upkeep(step);
                withdraw_if_refused(&mut self.promise.indexes, work())
            }
            Step::Sync => store.sync(),
            Step::Settle | Step::Compact | Step::Calibrate => self.upkeep(step)(),
            Step::Begin(step) => {
                let work = self.upkeep(step);
                self.others.push(disk.spawn(work));
                Ok(())
            }
            Step::Join => std::iter::from_fn(|| self.others.pop()).try_for_each(Spawned::join),
            Step::Backup => {
                let path = format!("/backups/{number}");
                let backup =
                    self.promise.backup.insert(Backup { path, model, acknowledged: false });
                store.backup(&backup.path).map(drop)
            }
            Step::Close => self.close(),
            Step::Die => {
                disk.abandon(|| self.store = None);
                Ok(())
            }
            Step::Repair => {
                self.close()?;
                let paths = disk.image().paths();
                let is_index = |path: &&std::path::PathBuf| {
                    path.starts_with(STORE) && path.extension().is_some_and(|kind| kind == "index")
                };
                self.promise.is_damaged = true;
                // If the disk refuses, there is nothing to repair.
                let _ = paths.iter().find(is_index).map(|path| disk.remove(path));
                options(disk).repair(STORE, &Progress::new()).map(drop)
            }
        }
    }

    /// The call that `step` makes, which changes no record. From now on the indexes may be as it leaves them.
    fn upkeep(&mut self, step: &Step) -> impl FnOnce() -> kithdb::Result<()> + Send + use<> {
        let (store, step) = (self.store.clone().expect("it was opened"), step.clone());
        let kind = ADDED_KINDS[self.workload.seed as usize % ADDED_KINDS.len()];
        let indexes = self.promise.indexes.last().cloned().unwrap_or_default();
        let (spec, dropped) =
            if kind == "text" { ("text:field=word", indexes.len() - 1) } else { (kind, 0) };
        match step {
            Step::AddIndex => {
                self.promise.indexes.push([&indexes[..], &[kind.to_owned()]].concat())
            }
            Step::DropIndex => {
                self.promise.indexes.push([&indexes[..dropped], &indexes[dropped + 1..]].concat())
            }
            _ => {}
        }
        move || match step {
            Step::AddIndex => store.add_index(kind, spec.parse()?),
            Step::DropIndex => store.drop_index(&indexes[dropped]),
            Step::Compact => store.compact(),
            Step::Calibrate => {
                let query = |seed| {
                    model::storable_vector(&store.schema(), &mut ChaCha8Rng::seed_from_u64(seed))
                };
                store.calibrate(&Vec::from_iter((0..24).map(query)))
            }
            _ => store.wait_idle(),
        }
    }

    fn close(&mut self) -> kithdb::Result<()> {
        self.store.take().map_or(Ok(()), |store| Arc::into_inner(store).expect("one user").close())
    }

    fn open(&mut self) -> kithdb::Result<()> {
        if self.store.is_some() {
            return Ok(());
        }
        let options = self.workload.options(self.disk);
        if self.promise.is_damaged {
            options.repair(STORE, &Progress::new())?;
        }
        let store = self.store.insert(Arc::new(match options.open(STORE) {
            Err(Error::NotFound(_) | Error::NotAStore(_)) if !self.promise.exists => {
                self.workload.create(self.disk)?
            }
            opened => opened?,
        }));
        end_at(&mut self.promise.indexes, &index_names(store)?);
        self.resolve()
    }

    /// Finds out whether the last write, if its outcome was unknown, took place.
    fn resolve(&mut self) -> kithdb::Result<()> {
        let store = self.store.as_ref().expect("it is open");
        end_at(&mut self.promise.states, &Model::of(&store.snapshot())?);
        Ok(())
    }

    fn acknowledge(&mut self, step: &Step) {
        let promise = &mut self.promise;
        promise.exists = true;
        let is_durable = match step {
            Step::Commit(_) | Step::Patch => !self.workload.unsynced,
            Step::Import(_)
            | Step::Sync
            | Step::Settle
            | Step::Compact
            | Step::Calibrate
            | Step::AddIndex
            | Step::DropIndex
            | Step::Close => true,
            Step::Backup | Step::Die | Step::Repair | Step::Begin(_) | Step::Join => false,
        };
        if is_durable {
            promise.states.drain(..promise.states.len() - 1);
        }
        match (step, &mut promise.backup) {
            (Step::Backup, Some(backup)) => backup.acknowledged = true,
            (Step::AddIndex | Step::DropIndex | Step::Join, _) => {
                promise.indexes.drain(..promise.indexes.len() - 1);
            }
            (Step::Repair, _) => promise.is_damaged = false,
            _ => {}
        }
    }
}

/// Takes back the last of `possible` after an error that promises that nothing was written.
fn withdraw_if_refused<T>(
    possible: &mut Vec<T>,
    outcome: kithdb::Result<()>,
) -> kithdb::Result<()> {
    if outcome.as_ref().is_err_and(|error| !matches!(error, Error::OutcomeUnknown(_))) {
        possible.pop();
    }
    outcome
}

/// Makes `found` the last of `possible`. Only the very last write can have failed to take place.
fn end_at<T: PartialEq>(possible: &mut Vec<T>, found: &T) {
    let at = possible.iter().rposition(|it| it == found).filter(|at| at + 2 >= possible.len());
    possible.truncate(at.expect("with no power cut, nothing acknowledged is lost") + 1);
}
