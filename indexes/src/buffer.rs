//! Large working arrays.

use std::io;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use kithdb_formats::{MemoryBudget, memory};
use memmap2::MmapMut;

/// A zeroed array that starts on a page, so that rows line up with cache lines as they do on disk.
pub(crate) struct Buffer<T> {
    memory: MmapMut,
    items: PhantomData<T>,
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> io::Result<Self> {
        memory::claim(len * size_of::<T>())?;
        let memory = MmapMut::map_anon(len * size_of::<T>())?;
        // A build reads rows at random. This is a hint, so a refusal is harmless.
        #[cfg(target_os = "linux")]
        if memory.len() >= 2 << 20 {
            let _ = memory.advise(memmap2::Advice::HugePage);
        }
        #[cfg(test)]
        crate::testing::MAPPED_BYTES.with(|total| total.set(total.get() + memory.len()));
        Ok(Self { memory, items: PhantomData })
    }

    /// In the scratch space of `spill`, if that is given.
    pub fn zeroed_in(len: usize, spill: Option<&MemoryBudget>) -> io::Result<Self> {
        let Some(budget) = spill else { return Self::zeroed(len) };
        Ok(Self { memory: budget.scratch(len * size_of::<T>())?, items: PhantomData })
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.memory)
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.memory)
    }
}
