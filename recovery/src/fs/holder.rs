//! Finding out which process holds a store's lock.
//!
//! A lock on a region names its process. For the others: Linux lists its locks, and on other kinds of Unix the holder writes its id into the lock file.

use std::path::Path;

#[cfg(unix)]
pub(super) use self::unix::{erase, sign};
use super::{FileSystem, OsFileSystem};
use crate::protocol::region::MEMBERS;
#[cfg(unix)]
use crate::protocol::region::POSTERS;

/// Whether the lock file at `path` is that of a store which is open as shared.
pub fn is_shared(path: &Path) -> bool {
    holder_of(path, MEMBERS).is_some()
}

fn holder_of(path: &Path, region: u32) -> Option<u32> {
    let folder = OsFileSystem.open_dir(path.parent()?).ok()?;
    folder.watch(path.file_name()?.to_str()?).ok()?.holder(region).ok()?
}

/// The id of the process that has locked the file at `path`, if that can be told.
#[cfg(unix)]
pub fn lock_holder(path: &Path) -> Option<u32> {
    let id = super::unix::id_of(&rustix::fs::stat(path).ok()?);
    if super::lock_files::is_held(id) {
        return Some(std::process::id());
    }
    if let holder @ Some(_) = [MEMBERS, POSTERS].into_iter().find_map(|it| holder_of(path, it)) {
        return holder;
    }
    match std::fs::read_to_string(unix::LOCKS) {
        Ok(locks) => unix::listed_holder(&locks, id),
        Err(_) => std::fs::read_to_string(path).ok()?.trim().parse().ok(),
    }
}

/// The id of the process that has locked the file at `path`, if that can be told.
#[cfg(not(unix))]
pub fn lock_holder(path: &Path) -> Option<u32> {
    super::by_path::is_held(path).then(std::process::id)
}

#[cfg(unix)]
mod unix {
    use std::fs::File;
    use std::os::unix::fs::FileExt;
    use std::path::Path;

    use rustix::fs::{Dev, major, minor};

    use crate::fs::FileId;

    pub const LOCKS: &str = "/proc/locks";

    /// This only improves a message, so a failure does not matter.
    pub fn sign(file: &File) {
        if !Path::new(LOCKS).exists() {
            let _ = file.write_all_at(format!("{:10}\n", std::process::id()).as_bytes(), 0);
        }
    }

    pub fn erase(file: &File) {
        if !Path::new(LOCKS).exists() {
            let _ = file.set_len(0);
        }
    }

    /// A line is such as `3: FLOCK  ADVISORY  WRITE 4077 fe:01:9911 0 EOF`.
    pub fn listed_holder(locks: &str, (device, inode): FileId) -> Option<u32> {
        let on_inode = locks.lines().filter_map(|line| {
            let [_, _, _, "WRITE", pid, file, ..] = line.split_whitespace().collect::<Vec<_>>()[..]
            else {
                return None;
            };
            Some((
                file.strip_suffix(&format!(":{inode}"))?,
                pid.parse().ok().filter(|&pid| pid > 0)?,
            ))
        });
        let on_inode: Vec<(&str, u32)> = on_inode.collect();
        let device = format!("{:02x}:{:02x}", major(device as Dev), minor(device as Dev));
        match on_inode[..] {
            // Btrfs and overlayfs list another device than the one that they give to `stat`.
            [(_, only)] => Some(only),
            _ => on_inode.iter().find(|(listed, _)| *listed == device).map(|&(_, pid)| pid),
        }
    }

    #[test]
    fn the_holder_is_the_one_with_the_inode_and_in_doubt_the_device() {
        let locks = "1: FLOCK  ADVISORY  WRITE 40 00:1a:991 0 EOF
                     1: -> FLOCK  ADVISORY  WRITE 41 00:1a:991 0 EOF
                     2: FLOCK  ADVISORY  WRITE 50 08:01:7 0 EOF
                     3: FLOCK  ADVISORY  WRITE 60 08:02:7 0 EOF";
        let device = rustix::fs::makedev(8, 2) as u64;
        assert_eq!(
            [991, 7, 91].map(|inode| listed_holder(locks, (device, inode))),
            [Some(40), Some(60), None]
        );
    }
}
