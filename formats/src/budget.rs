//! Keeping to a memory budget: what does not fit goes to a mapped scratch file, which the operating
//! system can evict.

use std::io;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use memmap2::MmapMut;

use crate::memory;

/// Some anonymous memory that a piece of work may use, and scratch space for the rest.
#[derive(Clone)]
pub struct MemoryBudget {
    /// The anonymous memory.
    pub bytes: usize,
    /// What the work must still be able to allocate, however much scratch space it has mapped.
    needed: usize,
    scratch: Arc<dyn Fn(usize) -> io::Result<MmapMut> + Send + Sync>,
}

impl MemoryBudget {
    /// `scratch` maps so many zeroed bytes.
    pub fn new(
        bytes: usize,
        scratch: impl Fn(usize) -> io::Result<MmapMut> + Send + Sync + 'static,
    ) -> Self {
        Self { bytes, needed: 0, scratch: Arc::new(scratch) }
    }

    /// A budget whose scratch space is memory too. This is for tests.
    pub fn without_disk(bytes: usize) -> Self {
        Self::new(bytes, MmapMut::map_anon)
    }

    /// One of so many equal `parts`.
    #[must_use]
    pub fn share(&self, parts: usize) -> Self {
        Self { bytes: self.bytes / parts, ..self.clone() }
    }

    /// For work that cannot do without so many `bytes` of memory. Fails if they are not to be had.
    pub fn needing(&self, bytes: usize) -> io::Result<Self> {
        memory::claim(bytes).map(|()| Self { needed: bytes, ..self.clone() })
    }

    /// So many zeroed bytes that do not count against the budget.
    pub fn scratch(&self, bytes: usize) -> io::Result<MmapMut> {
        let scratch = (self.scratch)(bytes).map_err(|error| match error.kind() {
            io::ErrorKind::OutOfMemory => memory::exhausted(bytes),
            _ => error,
        })?;
        // They do count against a limit on the address space.
        memory::check(self.needed).map(|()| scratch)
    }
}

/// A growing array that moves to scratch space when it outgrows its budget, or the heap is exhausted.
pub struct Spool<T> {
    budget: MemoryBudget,
    heap: Vec<T>,
    /// The memory, and the items in it.
    spilled: Option<(MmapMut, usize)>,
}

impl<T: Pod> Spool<T> {
    /// An empty one.
    pub fn new(budget: MemoryBudget) -> Self {
        Self { budget, heap: Vec::new(), spilled: None }
    }

    /// Appends `items`.
    pub fn extend(&mut self, items: &[T]) -> io::Result<()> {
        let (len, end) = (self.len(), self.len() + items.len());
        match &mut self.spilled {
            Some((memory, used)) if end * size_of::<T>() <= memory.len() => {
                cast_slice_mut(memory)[len..end].copy_from_slice(items);
                *used = end;
            }
            None if items.is_empty() => {}
            // While a vector grows it holds both its old size and twice that.
            None if 3 * end * size_of::<T>() <= self.budget.bytes
                && memory::reserve(&mut self.heap, items.len()).is_ok() =>
            {
                self.heap.extend_from_slice(items);
            }
            _ => {
                let mut memory = self.budget.scratch(2 * end * size_of::<T>())?;
                cast_slice_mut(&mut memory)[..len].copy_from_slice(self);
                (self.heap, self.spilled) = (Vec::new(), Some((memory, len)));
                self.extend(items)?;
            }
        }
        Ok(())
    }
}

impl<T: Pod> Deref for Spool<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        self.spilled.as_ref().map_or(&self.heap, |(memory, used)| &cast_slice(memory)[..*used])
    }
}

impl<T: Pod> DerefMut for Spool<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.spilled {
            Some((memory, used)) => &mut cast_slice_mut(memory)[..*used],
            None => &mut self.heap,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spool_keeps_its_items_and_gives_up_its_heap() {
        let mut spool = Spool::new(MemoryBudget::without_disk(600));
        for first in (0..3000u64).step_by(3) {
            spool.extend(&[first, first + 1, first + 2]).unwrap();
            assert!(8 * spool.heap.capacity() <= 600);
        }
        assert!(spool.iter().copied().eq(0..3000));
    }
}
