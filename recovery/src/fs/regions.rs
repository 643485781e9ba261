//! Locks on regions of a file, as locks of the open file description.
//!
//! The system does not say which process has such a lock. So all locks on a region start at one byte,
//! and the length of each is the id of its process.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use super::LockMode;

/// Longer than any lock.
const REGION_BYTES: u64 = 1 << 32;

#[derive(Clone, Copy)]
enum Request {
    Lock(LockMode),
    Unlock,
    Ask,
}

pub fn try_lock(file: &File, region: u32, mode: LockMode) -> io::Result<bool> {
    match request(file, Request::Lock(mode), start_of(region), std::process::id().into()) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
            Ok(false)
        }
        locked => locked.map(|_| true),
    }
}

pub fn unlock(file: &File, region: u32) -> io::Result<()> {
    request(file, Request::Unlock, start_of(region), REGION_BYTES).map(drop)
}

pub fn unlock_all(file: &File) -> io::Result<()> {
    request(file, Request::Unlock, start_of(0), 0).map(drop)
}

pub fn holder(file: &File, region: u32) -> io::Result<Option<u32>> {
    // On NFS an `flock` shows as a lock on all bytes, which says nothing of the region.
    let found = request(file, Request::Ask, start_of(region), 1)?;
    Ok(found.filter(|&(start, _)| start == start_of(region)).map(|(_, length)| length as u32))
}

fn start_of(region: u32) -> u64 {
    (u64::from(region) + 1) * REGION_BYTES
}

/// Returns the start and the length of a lock that is in the way, if that was asked.
#[cfg(all(any(target_os = "linux", target_vendor = "apple"), target_pointer_width = "64"))]
fn request(file: &File, what: Request, start: u64, length: u64) -> io::Result<Option<(u64, u64)>> {
    use std::os::fd::AsRawFd;

    let (command, kind) = match what {
        Request::Lock(LockMode::Exclusive) => (libc::F_OFD_SETLK, libc::F_WRLCK),
        Request::Lock(LockMode::Shared) => (libc::F_OFD_SETLK, libc::F_RDLCK),
        Request::Unlock => (libc::F_OFD_SETLK, libc::F_UNLCK),
        Request::Ask => (libc::F_OFD_GETLK, libc::F_WRLCK),
    };
    let mut lock = libc::flock {
        l_type: kind as _,
        l_whence: libc::SEEK_SET as _,
        l_start: start as _,
        l_len: length as _,
        l_pid: 0,
    };
    // SAFETY: the descriptor is open, and these commands take a pointer to one `flock`.
    if unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } == -1 {
        return Err(io::Error::last_os_error());
    }
    let is_free = i64::from(lock.l_type) == i64::from(libc::F_UNLCK);
    Ok((!is_free).then_some((lock.l_start as u64, lock.l_len as u64)))
}

#[cfg(not(all(any(target_os = "linux", target_vendor = "apple"), target_pointer_width = "64")))]
fn request(_: &File, _: Request, _: u64, _: u64) -> io::Result<Option<(u64, u64)>> {
    Err(io::ErrorKind::Unsupported.into())
}
