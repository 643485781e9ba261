//! What the engine asks of a host.

use std::io;
use std::path::Path;

/// An ordered key-value store that holds the commits of collections.
///
/// Its commits must be atomic across both tables, and what survives a crash must be a prefix of them.
pub trait Log: Send + Sync {
    /// What messages call the store.
    fn path(&self) -> &Path;

    /// The store as it is now, with every commit that has returned. Later ones do not change it.
    fn view(&self) -> io::Result<Box<dyn View + '_>>;

    /// Commits `writes`, in order, all or none. They need not be durable yet.
    fn write(&self, writes: Vec<Write>) -> io::Result<()>;

    /// Makes durable every commit that a view could show, the application's own too.
    fn sync(&self) -> io::Result<()>;
}

/// A [`Log`] at one moment.
pub trait View {
    /// The value of `key`.
    fn get(&self, table: Table, key: &[u8]) -> io::Result<Option<Vec<u8>>>;

    /// The entries whose keys begin with `prefix`, in the order of their bytes.
    fn scan(&self, table: Table, prefix: &[u8])
    -> Box<dyn Iterator<Item = io::Result<Entry>> + '_>;
}

/// A key and its value.
pub type Entry = (Box<[u8]>, Box<[u8]>);

/// One of the two key spaces that a host sets aside. All collections share them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// Vectors with their metadata: large, and lasting.
    Records,
    /// Small entries, most of which are soon deleted.
    Journal,
}

/// A put, or with no value a delete.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    /// Where.
    pub table: Table,
    /// The key.
    pub key: Vec<u8>,
    /// Its new value.
    pub value: Option<Vec<u8>>,
}
