//! A simulated disk that knows what has been synced, and can lose the rest.
//!
//! Killing a process tests no sync, because the page cache survives it. This disk keeps the synced
//! content of files and the synced entries of directories apart from what the cache holds.

mod faults;
mod handles;
mod image;
mod locks;
mod rules;
mod turns;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io, thread};

use parking_lot::{Mutex, MutexGuard};

pub use self::faults::{Call, Fault};
pub use self::image::{Image, Loss};
use self::locks::Locks;
pub use self::rules::Rules;
use self::rules::Users;
use self::turns::Turns;

/// Where the store lies on the simulated disk. Its parent has to be created too.
pub const STORE: &str = if cfg!(windows) { r"C:\data\store" } else { "/data/store" };

/// Where in the source a sync is called from.
pub type Site = &'static Location<'static>;

/// A disk in memory. Clones are the same disk.
#[derive(Clone, Default)]
pub struct Disk {
    shared: Arc<Shared>,
    /// The process whose calls go through this clone.
    process: u32,
}

#[derive(Default)]
struct Shared {
    machine: Mutex<Machine>,
    turns: Turns,
}

/// A call that a hook is told of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Act {
    /// The file is about to be created.
    Create,
    /// It is about to be given a second name.
    Link,
    /// It is about to be synced.
    Sync,
}

type Hook = Arc<dyn Fn(Act, &Path) -> io::Result<()> + Send + Sync>;

#[derive(Default)]
struct Machine {
    image: Image,
    locks: Locks,
    users: Users,
    renames: usize,
    /// The process that is making a call.
    caller: u32,
    /// For those that are to be killed, the calls that they have left; none for the dead.
    lifetimes: BTreeMap<u32, usize>,
    calls: Vec<Call>,
    fault: Option<Fault>,
    faults_struck: usize,
    process_is_dead: bool,
    /// The disk as it was before each call that changes it, if that is being recorded.
    history: Option<Vec<Image>>,
    sync_sites: BTreeSet<Site>,
    omitted_sync: Option<Site>,
    free_bytes: Option<u64>,
    capacity: Option<u64>,
    hook: Option<Hook>,
    bad_sector: Option<(PathBuf, u64)>,
}

impl Disk {
    /// A disk that holds `image`.
    pub fn with(image: Image) -> Self {
        let disk = Self::default();
        disk.machine().image = image;
        disk
    }

    /// An empty disk of another system. Its images keep its rules.
    pub fn under(rules: Rules) -> Self {
        Self::with(Image::under(rules))
    }

    fn machine(&self) -> MutexGuard<'_, Machine> {
        let mut machine = self.shared.machine.lock();
        machine.caller = self.process;
        machine
    }

    /// The same disk, for another process.
    pub fn for_process(&self, process: u32) -> Self {
        Self { shared: Arc::clone(&self.shared), process }
    }

    /// Kills this process in the middle of the last of so many `calls` that change something. Its locks
    /// go, and whatever its threads still try fails.
    pub fn kill_after(&self, calls: usize) {
        self.machine().lifetimes.insert(self.process, calls);
    }

    /// Takes this process's locks away without telling it, as a file server may.
    pub fn revoke_locks(&self) {
        self.machine().locks.release_all_of(self.process);
    }

    /// Whether this process has been killed.
    pub fn is_killed(&self) -> bool {
        self.machine().ensure_alive().is_err()
    }

    /// The same for a call, before which another thread may have its turn.
    fn machine_for(&self, call: Call) -> MutexGuard<'_, Machine> {
        if call != Call::Read {
            self.shared.turns.offer(false);
        }
        self.machine()
    }

    /// Calls `hook` before some calls, on their thread. It may fail the call, block, or panic.
    pub fn set_hook(&self, hook: impl Fn(Act, &Path) -> io::Result<()> + Send + Sync + 'static) {
        self.machine().hook = Some(Arc::new(hook));
    }

    fn run_hook(&self, act: Act, path: &Path) -> io::Result<()> {
        let hook = self.machine().hook.clone();
        hook.map_or(Ok(()), |hook| hook(act, path))
    }

    /// From now on, the calling thread and those that it [spawns](Self::spawn) take turns as `seed` says.
    pub fn interleave(&self, seed: u64) {
        self.shared.turns.start(seed);
    }

    /// Runs `work` on a thread that takes turns with the others.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Spawned<T> {
        let (disk, player, outcome) =
            (self.clone(), self.shared.turns.announce(), Arc::new(Mutex::new(None)));
        let slot = Arc::clone(&outcome);
        let play = move || {
            disk.shared
                .turns
                .play(player, || *slot.lock() = Some(catch_unwind(AssertUnwindSafe(work))))
        };
        thread::spawn(|| on_one_thread(play));
        Spawned { disk: self.clone(), outcome }
    }

    /// The disk and its cache as they are now.
    pub fn image(&self) -> Image {
        self.machine().image.clone()
    }

    /// Starts keeping an image from before every call that changes something.
    pub fn record(&self) {
        self.machine().history = Some(Vec::new());
    }

    /// The images kept since this was last called.
    pub fn take_history(&self) -> Vec<Image> {
        self.machine().history.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The number of calls so far.
    pub fn calls(&self) -> usize {
        self.machine().calls.len()
    }

    /// The kind of each call so far.
    pub fn kinds_of_calls(&self) -> Vec<Call> {
        self.machine().calls.clone()
    }

    /// Arms or disarms a fault.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.machine().fault = fault;
    }

    /// The number of calls that have been made to fail.
    pub fn faults_struck(&self) -> usize {
        self.machine().faults_struck
    }

    /// Runs `drop_handles` as a dead process would: nothing that it does reaches the disk.
    pub fn abandon(&self, drop_handles: impl FnOnce()) {
        self.machine().process_is_dead = true;
        drop_handles();
        self.machine().process_is_dead = false;
    }

    /// Every place that has called a sync.
    pub fn sync_sites(&self) -> BTreeSet<Site> {
        self.machine().sync_sites.clone()
    }

    /// Makes the syncs called from `site` do nothing, as if the line were not there.
    pub fn omit_sync(&self, site: Option<Site>) {
        self.machine().omitted_sync = site;
    }

    /// Sets the free space that the disk reports.
    pub fn set_free_bytes(&self, bytes: u64) {
        self.machine().free_bytes = Some(bytes);
    }

    /// Gives the disk a size, beyond which writes fail.
    pub fn set_capacity(&self, bytes: u64) {
        self.machine().capacity = Some(bytes);
    }

    /// Makes every read of one byte of a file fail, and mapping that file a mistake.
    pub fn set_bad_sector(&self, path: &Path, offset: u64) {
        self.machine().bad_sector = Some((path.to_owned(), offset));
    }
}

/// Work that takes turns with the thread that started it.
pub struct Spawned<T> {
    disk: Disk,
    outcome: Arc<Mutex<Option<thread::Result<T>>>>,
}

impl<T> Spawned<T> {
    /// Gives up turns until the work has ended.
    pub fn join(self) -> T {
        loop {
            if let Some(outcome) = self.outcome.lock().take() {
                return outcome.unwrap_or_else(|cause| resume_unwind(cause));
            }
            self.disk.shared.turns.offer(true);
        }
    }
}

impl Machine {
    /// Fails if the rules keep the file at `path` from being removed or replaced.
    fn ensure_unused(&self, path: &Path) -> io::Result<()> {
        let file = self.image.find_file(path).ok().filter(|_| self.image.rules == Rules::Windows);
        file.map_or(Ok(()), |file| self.users.ensure_unused(file))
    }

    /// `None` for a disk of no particular size.
    fn free_bytes(&self) -> Option<u64> {
        self.free_bytes
            .or(self.capacity.map(|capacity| capacity.saturating_sub(self.image.used_bytes())))
    }

    fn ensure_room(&self, bytes: usize) -> io::Result<()> {
        let is_full =
            self.capacity.is_some_and(|capacity| self.image.used_bytes() + bytes as u64 > capacity);
        if is_full { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    /// What a failed write of so many `bytes` leaves.
    fn partial(&self, bytes: usize) -> usize {
        (bytes / 2).min(self.free_bytes().map_or(usize::MAX, |free| free as usize))
    }

    /// Counts a call, and fails it if a fault is due.
    fn enter(&mut self, call: Call) -> io::Result<()> {
        self.ensure_alive()?;
        if let Some(history) = self.history.as_mut().filter(|_| call != Call::Read) {
            history.push(self.image.clone());
        }
        self.calls.push(call);
        if let Some(left) = self.lifetimes.get_mut(&self.caller).filter(|_| call != Call::Read) {
            *left -= 1;
            if *left == 0 {
                self.locks.release_all_of(self.caller);
            }
            self.ensure_alive()?;
        }
        let failure = self.fault.and_then(|fault| fault.strike(self.calls.len() - 1, call));
        self.faults_struck += usize::from(failure.is_some());
        failure.map_or(Ok(()), Err)
    }

    fn ensure_alive(&self) -> io::Result<()> {
        let is_dead = self.process_is_dead || self.lifetimes.get(&self.caller) == Some(&0);
        if is_dead { Err(io::Error::other("the process is dead")) } else { Ok(()) }
    }

    /// Whether a sync from `site` is to be carried out.
    fn honours(&mut self, site: Site) -> bool {
        self.sync_sites.insert(site);
        self.omitted_sync != Some(site)
    }
}

impl fmt::Debug for Disk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Disk")
    }
}

/// Runs `work` in a pool of one thread, which stores then use instead of starting their own for
/// every seal and check. That makes simulated work several times quicker.
pub fn on_one_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread").install(work)
}
