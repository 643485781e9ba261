//! A host in memory, which knows what has been synced and what the disk held at each of its calls.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use kithdb::host::{Entry, Log, Table, View, Write};
use parking_lot::{Mutex, MutexGuard};

use crate::disk::{Disk, Image};

/// A key-value store that keeps every state that it has had.
#[derive(Default)]
pub struct MemoryHost(Mutex<History>);

/// What a [`MemoryHost`] has been through, and how it is to misbehave.
#[derive(Default)]
pub struct History {
    /// The entries after each commit.
    pub states: Vec<Entries>,
    /// How many of those commits are durable.
    pub synced: usize,
    /// The disk to take [`moments`](Self::moments) of. It must be recording.
    pub disk: Option<Disk>,
    /// Every state of that disk so far.
    pub moments: Vec<Moment>,
    /// The writes and syncs to let through before one fails.
    pub calls_until_failure: Option<usize>,
    /// Whether syncs do nothing.
    pub lies: bool,
}

/// The disk and the host at one time.
pub struct Moment {
    /// The disk.
    pub image: Image,
    /// The host's durable commits.
    pub synced: usize,
    /// All its commits.
    pub commits: usize,
}

/// The content of a host.
#[derive(Clone, Default)]
pub struct Entries(Arc<BTreeMap<Address, Vec<u8>>>);

type Address = (Table, Vec<u8>);

impl MemoryHost {
    /// Its history, to be read or changed.
    pub fn history(&self) -> MutexGuard<'_, History> {
        self.0.lock()
    }

    /// Another host, which holds only the first `commits`.
    pub fn rewound(&self, commits: usize) -> Arc<Self> {
        let states = self.history().states[..commits].last().cloned().into_iter().collect();
        Arc::new(Self(Mutex::new(History { states, ..History::default() })))
    }

    /// The number of commits.
    pub fn commits(&self) -> usize {
        self.history().states.len()
    }
}

impl History {
    /// Notes what the disk has been through since the host last changed.
    pub fn observe(&mut self) {
        let Some(disk) = &self.disk else { return };
        let (synced, commits) = (self.synced, self.states.len());
        let images = disk.take_history().into_iter().chain([disk.image()]);
        self.moments.extend(images.map(|image| Moment { image, synced, commits }));
    }

    fn enter(&mut self) -> io::Result<()> {
        self.observe();
        let fails = self.calls_until_failure == Some(0);
        self.calls_until_failure = self.calls_until_failure.and_then(|calls| calls.checked_sub(1));
        if fails { Err(io::Error::other("simulated failure of the host")) } else { Ok(()) }
    }
}

impl Log for MemoryHost {
    fn path(&self) -> &Path {
        "(host)".as_ref()
    }

    fn view(&self) -> io::Result<Box<dyn View + '_>> {
        Ok(Box::new(self.history().states.last().cloned().unwrap_or_default()))
    }

    fn write(&self, writes: Vec<Write>) -> io::Result<()> {
        let mut history = self.history();
        history.enter()?;
        let mut next = history.states.last().cloned().unwrap_or_default();
        for Write { table, key, value } in writes {
            match value {
                Some(value) => Arc::make_mut(&mut next.0).insert((table, key), value),
                None => Arc::make_mut(&mut next.0).remove(&(table, key)),
            };
        }
        history.states.push(next);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut history = self.history();
        history.enter()?;
        if !history.lies {
            history.synced = history.states.len();
        }
        Ok(())
    }
}

impl View for Entries {
    fn get(&self, table: Table, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.0.get(&(table, key.to_vec())).cloned())
    }

    fn scan(
        &self,
        table: Table,
        prefix: &[u8],
    ) -> Box<dyn Iterator<Item = io::Result<Entry>> + '_> {
        let (from, prefix) = (self.0.range((table, prefix.to_vec())..), prefix.to_vec());
        let within =
            from.take_while(move |((its, key), _)| *its == table && key.starts_with(&prefix));
        Box::new(within.map(|((_, key), value)| Ok((key[..].into(), value[..].into()))))
    }
}
