//! What the processes of a store agree on about its lock file: the seats, the roles and their regions.

use std::time::Duration;

/// The most writers that can share a store.
pub const SEATS: u32 = 1024;

/// In the order in which they are taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Replacing segments.
    Merge,
    /// Adding segments.
    Seal,
    /// Appending to the log, and publishing manifests.
    Commit,
}

/// A wait for a role that has been given up.
#[derive(Clone, Copy, Debug)]
pub struct Stall {
    /// Which.
    pub role: Role,
    /// The process that has it.
    pub holder: u32,
    /// For how long there was no sign of life.
    pub waited: Duration,
}

/// The regions of the lock file.
pub(crate) mod region {
    /// Shared by the writers whose marks are up to date. With none, the content may be of any age.
    pub const POSTERS: u32 = 0;
    /// Shared by the members.
    pub const MEMBERS: u32 = 1;
    pub const FIRST_ROLE: u32 = 2;
    pub const FIRST_SEAT: u32 = 8;
}
