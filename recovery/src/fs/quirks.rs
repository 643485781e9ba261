//! Where other systems refuse what Linux does on a local disk.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::thread;
use std::time::Duration;

/// Makes the content of `file` durable, as far as its file system can.
pub fn sync_data(file: &File) -> io::Result<()> {
    sync_fully_or_plainly(|| file.sync_data(), || plain_sync(file))
}

/// On macOS only a `full` sync empties the drive's cache. Some file systems there, such as SMB, offer only
/// a `plain` one. Any other failure stands, because a sync that is tried again can succeed without storing anything.
pub fn sync_fully_or_plainly(
    full: impl FnOnce() -> io::Result<()>,
    plain: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    full().or_else(|error| if is_not_offered(&error) { plain() } else { Err(error) })
}

/// Gives an empty file so many zeroed bytes on the disk. Some systems, such as ext3, NFS before 4.2 and
/// Wine, cannot `allocate` them without their being written.
pub(super) fn reserve(
    mut file: &File,
    bytes: u64,
    allocate: fn(&File, u64) -> io::Result<()>,
) -> io::Result<()> {
    match allocate(file, bytes) {
        Err(error) if is_not_offered(&error) => {
            let mut zeros = io::BufReader::with_capacity(1 << 20, io::repeat(0).take(bytes));
            io::copy(&mut zeros, &mut file).map(drop)
        }
        allocated => allocated,
    }
}

#[cfg(unix)]
fn is_not_offered(error: &io::Error) -> bool {
    let codes = [libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY, libc::EINVAL];
    error.kind() == ErrorKind::Unsupported
        || error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

#[cfg(not(unix))]
fn is_not_offered(error: &io::Error) -> bool {
    error.kind() == ErrorKind::Unsupported
}

#[cfg(unix)]
pub(super) fn plain_sync(file: &File) -> io::Result<()> {
    Ok(rustix::io::retry_on_intr(|| rustix::fs::fsync(file))?)
}

#[cfg(not(unix))]
fn plain_sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Whether a call was refused as Windows refuses one on a file that somebody has open. It then did nothing.
pub fn is_busy(error: &io::Error) -> bool {
    const SHARING_VIOLATION_OR_MAPPED: [i32; 2] = [32, 1224];
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ResourceBusy)
        || cfg!(windows)
            && error.raw_os_error().is_some_and(|code| SHARING_VIOLATION_OR_MAPPED.contains(&code))
}

/// Tries `call` for about two seconds while it [is busy](is_busy). A reader or a virus scanner has a file open for a moment.
pub fn patiently<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    const LONGEST_PAUSE: u64 = 100;
    let mut pauses = [0, 0, 0, 1, 2, 4, 8, 16, 32, 64].into_iter().chain([LONGEST_PAUSE; 20]);
    loop {
        match (call(), pauses.next()) {
            (Err(error), Some(pause)) if is_busy(&error) => {
                thread::sleep(Duration::from_millis(pause))
            }
            (outcome, _) => return outcome,
        }
    }
}
