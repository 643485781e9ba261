//! Memory maps of finished files.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use bytes::Bytes;
use memmap2::Mmap;

use super::Access;

pub(super) fn map(file: &File, access: Access) -> io::Result<Bytes> {
    // SAFETY: the bytes must not change while they are mapped. Only finished page files are mapped,
    // and kithdb never rewrites or truncates one: it writes a new file and unlinks the old. A
    // stranger who truncates one causes SIGBUS, which the documentation names as a limit.
    let map = unsafe { Mmap::map(file)? };
    if access == Access::Hot {
        // A graph walk misses the TLB on almost every row. This is a hint, so a refusal is harmless.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
    }
    Ok(Bytes::from_owner(map))
}
