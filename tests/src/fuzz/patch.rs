//! Turning a fuzzer's input into changes to sound bytes.

use std::path::{Path, PathBuf};

use kithdb_formats::page::PAGE_SIZE;

use crate::crash::STORE;
use crate::disk::Image;

/// Overwrites bytes of `bytes` as `edits` says: two bytes of position, then the new value. One byte
/// left over cuts the end off.
pub(super) fn patch(bytes: &mut Vec<u8>, edits: &[u8]) {
    let (edits, cut) = edits.as_chunks();
    for &[low, high, value] in edits {
        let at = usize::from(u16::from_le_bytes([low, high])).checked_rem(bytes.len());
        at.into_iter().for_each(|at| bytes[at] = value);
    }
    if let [cut] = cut {
        bytes.truncate(bytes.len().saturating_sub((*cut).into()));
    }
}

/// The manifest of `image` with the bytes in use patched, in both copies.
pub(super) fn patched_manifest(image: &Image, edits: &[u8]) -> (PathBuf, Vec<u8>) {
    let path = Path::new(STORE).join("MANIFEST");
    let page = &image.read(&path)[..PAGE_SIZE - 4];
    let used = page.iter().rposition(|&byte| byte != 0).unwrap_or(0);
    let mut copy = page[..page.len().min(used + 64)].to_vec();
    patch(&mut copy, edits);
    copy.resize(PAGE_SIZE - 4, 0);
    copy.extend(crc32fast::hash(&copy).to_le_bytes());
    (path, copy.repeat(2))
}
