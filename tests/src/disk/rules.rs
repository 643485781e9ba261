//! What other systems refuse.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

/// Whose rules a disk follows.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Rules {
    /// It refuses nothing.
    #[default]
    Linux,
    /// A file that is open or mapped cannot be removed, renamed or replaced. Each rename is refused twice
    /// first, as if by a virus scanner. A folder cannot be synced, but changes to names reach the disk in
    /// their order, and syncing a file takes all along up to its own last.
    Windows,
    /// As on a share that macOS has mounted, a full sync is not offered.
    MacOs,
}

/// How often each file is open or mapped.
#[derive(Clone, Default)]
pub(super) struct Users(Arc<Mutex<BTreeMap<usize, usize>>>);

/// One of those uses.
pub(super) struct Use {
    users: Users,
    file: usize,
}

impl Users {
    pub fn add(&self, file: usize) -> Use {
        *self.0.lock().entry(file).or_default() += 1;
        Use { users: self.clone(), file }
    }

    pub fn ensure_unused(&self, file: usize) -> io::Result<()> {
        let is_used = self.0.lock().get(&file).is_some_and(|&uses| uses > 0);
        if is_used { Err(io::ErrorKind::PermissionDenied.into()) } else { Ok(()) }
    }
}

impl Drop for Use {
    fn drop(&mut self) {
        self.users.0.lock().entry(self.file).and_modify(|uses| *uses -= 1);
    }
}
