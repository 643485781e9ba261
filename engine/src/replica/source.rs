//! What a replica asks of its host.

use kithdb_formats::batch::{Change, Put};
use kithdb_formats::manifest::Token;

use crate::{Key, Result};

/// Names one content of the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Revision {
    /// The number of the change that made it. With 0 the host has never had a record.
    pub sequence: u64,
    /// Random, since a rollback or a restore gives out the same numbers again.
    pub stamp: u64,
}

impl Revision {
    pub(super) fn to_token(self) -> Token {
        bytemuck::cast([self.sequence.to_le_bytes(), self.stamp.to_le_bytes()])
    }

    pub(super) fn from_token(token: Token) -> Self {
        let [sequence, stamp] = bytemuck::cast::<_, [[u8; 8]; 2]>(token).map(u64::from_le_bytes);
        Self { sequence, stamp }
    }
}

/// A collection as one transaction of the host sees it. It must not change while a call has it, and
/// must never fail with [`Error::Corrupt`](crate::Error::Corrupt), which stands for damage to the folder.
pub trait Source {
    /// Its last change.
    fn head(&self) -> Result<Revision>;

    /// Whether it has come from `revision`, and still lists the changes since.
    fn has(&self, revision: Revision) -> Result<bool>;

    /// The keys of the changes after a revision that it [has](Self::has), in any order.
    fn changed_since(&self, revision: Revision) -> Result<Vec<Key>>;

    /// The record with this key.
    fn get(&self, key: &Key) -> Result<Option<Put>>;

    /// Every record, in key order.
    fn records(&self) -> Box<dyn Iterator<Item = Result<Put>> + '_>;

    /// Whether it surely has no change that could still be rolled back.
    fn is_committed(&self) -> bool;

    /// Whether its transaction has only just begun, so that it is not far behind the host.
    fn is_latest(&self) -> bool;

    /// Whether files may be written on its behalf.
    fn may_write(&self) -> bool;

    /// Called before the folder is written, to make the place for it.
    fn prepare_folder(&self) {}

    /// Whether any of its calls has failed. That tells its errors from those of the folder.
    fn has_failed(&self) -> bool;

    /// Fails if the host's user has asked for the work to stop.
    fn check_interrupt(&self) -> Result<()>;
}

/// What `source` holds for `key`.
pub(super) fn change(source: &dyn Source, key: Key) -> Result<Change> {
    Ok(source.get(&key)?.map_or(Change::Delete(key), Change::Put))
}
