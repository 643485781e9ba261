//! What writers post in the lock file: how far the store is acknowledged, and how far durable.
//!
//! Each has a slot of its own, so posting takes no lock and lowers no mark. Readers take the highest.

use std::time::Duration;
use std::{io, thread};

use bytemuck::{Pod, Zeroable};
use kithdb_formats::LOCK_FILE;
use kithdb_formats::manifest::Manifest;

use super::{SEATS, region};
use crate::Directory;
use crate::fs::LockFile;

/// The marks of one writer, or the highest of all. Those of commits are sequence numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Marks {
    /// Drawn by a writer that finds no other, and never 0. Within an epoch the history only grows.
    pub epoch: u64,
    /// The last manifest that is durable.
    pub generation: u64,
    /// The last commit whose caller may have been answered.
    pub acknowledged: u64,
    /// The last commit that is durable.
    pub durable: u64,
    /// The last commit for which a sync has begun. While it is above `durable`, that may have failed.
    pub attempted: u64,
    /// For sealing and for merging: it rises while the role's holder runs.
    pub(super) heartbeats: [u64; 2],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Slot {
    marks: Marks,
    checksum: u64,
}

impl Marks {
    pub(crate) fn of_manifest(manifest: &Manifest) -> Self {
        Self { generation: manifest.generation, ..Self::default() }
    }

    pub(crate) fn attempted(sequence: u64) -> Self {
        Self { attempted: sequence, ..Self::default() }
    }

    pub(crate) fn acknowledged(sequence: u64) -> Self {
        Self { acknowledged: sequence, ..Self::default() }
    }

    pub(crate) fn durable(sequence: u64) -> Self {
        Self { durable: sequence, ..Self::acknowledged(sequence) }
    }

    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            epoch: self.epoch.max(other.epoch),
            generation: self.generation.max(other.generation),
            acknowledged: self.acknowledged.max(other.acknowledged),
            durable: self.durable.max(other.durable),
            attempted: self.attempted.max(other.attempted),
            heartbeats: [0, 1].map(|at| self.heartbeats[at].max(other.heartbeats[at])),
        }
    }

    fn checksum(&self) -> u64 {
        // A seat that nobody has had is a hole of zeros.
        if *self == Self::default() { 0 } else { crc32fast::hash(bytemuck::bytes_of(self)).into() }
    }

    pub(super) fn write(self, file: &dyn LockFile, seat: u32) -> io::Result<()> {
        let slot = Slot { marks: self, checksum: self.checksum() };
        file.write_at(u64::from(seat) * size_of::<Slot>() as u64, bytemuck::bytes_of(&slot))
    }

    /// The highest marks in `file`.
    pub(super) fn read(file: &dyn LockFile) -> io::Result<Self> {
        let mut highest = Self::default();
        Self::read_each(file, |_, marks| highest = highest.or(marks)).map(|()| highest)
    }

    /// Hands `visit` each seat with its marks. A slot that is being written is read again.
    pub(super) fn read_each(
        file: &dyn LockFile,
        mut visit: impl FnMut(u32, Self),
    ) -> io::Result<()> {
        /// The pauses double, and so add up to 65 ms.
        const MOST_ATTEMPTS: u32 = 16;
        let (mut slots, mut seat, mut attempts) = ([Slot::zeroed(); 32], 0, 0);
        while seat < SEATS {
            let offset = u64::from(seat) * size_of::<Slot>() as u64;
            let read = file.read_at(offset, bytemuck::cast_slice_mut(&mut slots))?;
            let read = &slots[..read / size_of::<Slot>()];
            if read.iter().all(|slot| slot.checksum == slot.marks.checksum()) {
                (seat..).zip(read).for_each(|(seat, slot)| visit(seat, slot.marks));
                seat = if read.len() < slots.len() { SEATS } else { seat + read.len() as u32 };
            } else if attempts == MOST_ATTEMPTS {
                return Err(io::Error::other(
                    "another program has written to it; close all writers",
                ));
            } else {
                thread::sleep(Duration::from_micros(1 << attempts));
                attempts += 1;
            }
        }
        Ok(())
    }
}

/// The lock file as a reader sees it.
pub struct MarksReader(Box<dyn LockFile>);

impl MarksReader {
    /// A reader can do without it, so there is no error.
    pub fn watch(directory: &Directory) -> Option<Self> {
        directory.folder().watch(LOCK_FILE).ok().map(Self)
    }

    /// The marks, if a writer is there to keep them up to date.
    pub fn marks(&self) -> Option<Marks> {
        // In this order, as a writer removes stale marks before it shows itself.
        self.0.holder(region::POSTERS).ok()??;
        Marks::read(self.0.as_ref()).ok().filter(|marks| marks.epoch != 0)
    }

    /// Whether a writer has posted marks and has not closed, though it may be dead.
    pub fn is_in_use(&self) -> bool {
        self.0.read_at(0, &mut [0]).is_ok_and(|read| read > 0)
    }
}
