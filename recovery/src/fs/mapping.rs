//! Memory maps of finished files, and of scratch files.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use kithdb_formats::page::Fetch;
use memmap2::{Mmap, MmapMut};

use super::{Access, Mapping};

struct Shared(Arc<Mmap>);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

pub(super) fn map(file: &File, access: Access) -> io::Result<Mapping> {
    // SAFETY: the bytes must not change while they are mapped. Only finished page files are mapped,
    // and kithdb never rewrites or truncates one: it writes a new file and unlinks the old. A
    // stranger who truncates one causes SIGBUS, which the documentation names as a limit.
    let map = Arc::new(unsafe { Mmap::map(file)? });
    Ok(Mapping { fetch: advise(&map, access), bytes: Bytes::from_owner(Shared(map)) })
}

/// These are hints, so a refusal is harmless.
#[cfg(target_os = "linux")]
fn advise(map: &Arc<Mmap>, access: Access) -> Option<Fetch> {
    use memmap2::Advice;
    /// Linux reads no more than the device's read-ahead for one request, and that may be this.
    const PIECE: usize = 128 << 10;
    match access {
        Access::Plain => None,
        // A graph walk misses the TLB on almost every row.
        Access::Hot => map.advise(Advice::HugePage).ok().and(None),
        Access::Sparse => {
            map.advise(Advice::Random).ok()?;
            let map = Arc::clone(map);
            Some(Box::new(move |bytes| {
                for start in bytes.clone().step_by(PIECE) {
                    let _ = map.advise_range(Advice::WillNeed, start, PIECE.min(bytes.end - start));
                }
            }))
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn advise(_: &Arc<Mmap>, _: Access) -> Option<Fetch> {
    None
}

/// Maps a nameless `file`, whose `bytes` must have been given their disk space. Otherwise a full disk
/// would be a signal at some later write, and not an error.
pub(super) fn scratch(file: File, bytes: usize) -> io::Result<MmapMut> {
    // SAFETY: the file has no name, or is not shared, so nothing else can change or truncate it.
    unsafe { memmap2::MmapOptions::new().len(bytes).map_mut(&file) }
}
