//! A simulated disk that knows what has been synced, and can lose the rest.
//!
//! Killing a process tests no sync, because the page cache survives it. This disk keeps the synced
//! content of files and the synced entries of directories apart from what the cache holds.

mod faults;
mod handles;
mod image;

use std::collections::BTreeSet;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use parking_lot::Mutex;

pub use self::faults::{Call, Fault};
pub use self::image::{Image, Loss};

/// Where in the source a sync is called from.
pub type Site = &'static Location<'static>;

/// A disk in memory. Clones are the same disk.
#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<Machine>>);

#[derive(Default)]
struct Machine {
    image: Image,
    locks: BTreeSet<PathBuf>,
    calls: usize,
    fault: Option<Fault>,
    faults_struck: usize,
    process_is_dead: bool,
    /// The disk as it was before each call that changes it, if that is being recorded.
    history: Option<Vec<Image>>,
    sync_sites: BTreeSet<Site>,
    omitted_sync: Option<Site>,
    free_bytes: Option<u64>,
    bad_sector: Option<(PathBuf, u64)>,
}

impl Disk {
    /// A disk that holds `image`.
    pub fn with(image: Image) -> Self {
        Self(Arc::new(Mutex::new(Machine { image, ..Machine::default() })))
    }

    /// The disk and its cache as they are now.
    pub fn image(&self) -> Image {
        self.0.lock().image.clone()
    }

    /// Starts keeping an image from before every call that changes something.
    pub fn record(&self) {
        self.0.lock().history = Some(Vec::new());
    }

    /// The images kept since this was last called.
    pub fn take_history(&self) -> Vec<Image> {
        self.0.lock().history.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The number of calls so far.
    pub fn calls(&self) -> usize {
        self.0.lock().calls
    }

    /// Arms or disarms a fault.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.0.lock().fault = fault;
    }

    /// The number of calls that have been made to fail.
    pub fn faults_struck(&self) -> usize {
        self.0.lock().faults_struck
    }

    /// Runs `drop_handles` as a dead process would: nothing that it does reaches the disk.
    pub fn abandon(&self, drop_handles: impl FnOnce()) {
        self.0.lock().process_is_dead = true;
        drop_handles();
        self.0.lock().process_is_dead = false;
    }

    /// Every place that has called a sync.
    pub fn sync_sites(&self) -> BTreeSet<Site> {
        self.0.lock().sync_sites.clone()
    }

    /// Makes the syncs called from `site` do nothing, as if the line were not there.
    pub fn omit_sync(&self, site: Option<Site>) {
        self.0.lock().omitted_sync = site;
    }

    /// Sets the free space that the disk reports.
    pub fn set_free_bytes(&self, bytes: u64) {
        self.0.lock().free_bytes = Some(bytes);
    }

    /// Makes every read of one byte of a file fail, and mapping that file a mistake.
    pub fn set_bad_sector(&self, path: &Path, offset: u64) {
        self.0.lock().bad_sector = Some((path.to_owned(), offset));
    }
}

impl Machine {
    /// Counts a call, and fails it if a fault is due.
    fn enter(&mut self, call: Call) -> io::Result<()> {
        self.ensure_alive()?;
        if let Some(history) = self.history.as_mut().filter(|_| call != Call::Read) {
            history.push(self.image.clone());
        }
        self.calls += 1;
        let failure = self.fault.and_then(|fault| fault.strike(self.calls - 1, call));
        self.faults_struck += usize::from(failure.is_some());
        failure.map_or(Ok(()), Err)
    }

    fn ensure_alive(&self) -> io::Result<()> {
        if self.process_is_dead { Err(io::Error::other("the process is dead")) } else { Ok(()) }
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
