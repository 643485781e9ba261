//! Running out of memory as an error.
//!
//! Rust aborts the process when an allocation fails, as one does under a limit on the address space.
//! So whatever grows with the data is claimed first, and a claim fails while a margin is left for
//! the small allocations that nobody checks.

use std::cell::Cell;
use std::io;

use memmap2::MmapMut;

/// What must be left beyond a claim: for buffers of a fixed size, for other threads, and to unwind.
const MARGIN: usize = 16 << 20;
/// A thread asks the system only once its claims add up to this.
const STEP: usize = 1 << 20;
/// Near its limit an allocator may spend a page on a few bytes, so each claim counts for more.
const OVERHEAD: usize = 1 << 10;

thread_local! {
    /// What this thread has claimed since the system last had the margin to spare.
    static UNCHECKED: Cell<usize> = const { Cell::new(0) };
}

/// Fails unless the process can allocate so many more `bytes`. It sets nothing aside.
#[inline]
pub fn claim(bytes: usize) -> io::Result<()> {
    UNCHECKED.set(UNCHECKED.get().saturating_add(bytes).saturating_add(OVERHEAD));
    if UNCHECKED.get() < STEP { Ok(()) } else { check(bytes) }
}

/// A [`claim`] that asks the system however small it is.
pub(crate) fn check(bytes: usize) -> io::Result<()> {
    if !is_available(bytes) {
        return Err(exhausted(bytes));
    }
    UNCHECKED.set(0);
    Ok(())
}

/// So many `bytes` if the process can allocate them, and otherwise over half of what it can.
pub fn obtainable(mut bytes: usize) -> usize {
    while bytes > 0 && !is_available(bytes) {
        bytes /= 2;
    }
    bytes
}

/// [`Vec::reserve`], with a claim.
#[inline]
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> io::Result<()> {
    if more <= items.capacity() - items.len() { Ok(()) } else { grow(items, more) }
}

/// [`Vec::push`], with a claim.
#[inline]
pub fn push<T>(items: &mut Vec<T>, item: T) -> io::Result<()> {
    reserve(items, 1).map(|()| items.push(item))
}

#[cold]
fn grow<T>(items: &mut Vec<T>, more: usize) -> io::Result<()> {
    let capacity = items.len().saturating_add(more).max(2 * items.capacity());
    let bytes = capacity.saturating_mul(size_of::<T>());
    claim(bytes)?;
    items.try_reserve(more).map_err(|_| exhausted(bytes))
}

/// A mapping that is never touched costs two system calls, and meets every limit that the heap does.
#[cold]
fn is_available(bytes: usize) -> bool {
    MmapMut::map_anon(bytes.saturating_add(MARGIN)).is_ok()
}

/// The error for so many `bytes` that the process could not get.
#[cold]
pub fn exhausted(bytes: usize) -> io::Error {
    let megabytes = bytes.saturating_add(MARGIN).div_ceil(1_000_000);
    let problem = format!(
        "the process cannot get another {megabytes} MB; raise its limit (ulimit -v or -d), or ask for less: a smaller memory budget, batch or k"
    );
    io::Error::new(io::ErrorKind::OutOfMemory, problem)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_than_any_address_space_is_an_error_that_leaves_no_trace() {
        let mut items = vec![7u64];
        for error in [claim(usize::MAX), claim(usize::MAX / 4), reserve(&mut items, usize::MAX / 4)]
        {
            assert_eq!(error.unwrap_err().kind(), io::ErrorKind::OutOfMemory);
        }
        push(&mut items, 8).unwrap();
        assert_eq!(items, [7, 8]);
        assert_eq!(obtainable(STEP), STEP);
        assert!((STEP..usize::MAX / 2).contains(&obtainable(usize::MAX)));
    }
}
