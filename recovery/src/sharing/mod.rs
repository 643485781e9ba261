//! How the processes of one store work together, through its lock file alone.
//!
//! Writers take turns at [`Role`]s, which are locks on regions of the file and so end with their process.
//! They post [`Marks`] in its content, from which readers know what is safe to show.

mod marks;
mod roles;
mod seat;

use std::time::Duration;

pub use self::marks::{Marks, MarksReader};
pub use self::roles::{Role, RoleGuard, Stall};
pub use self::seat::Seat;

/// The most writers that can share a store.
pub const SEATS: u32 = 1024;

/// Whether a writer has the store to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// It does.
    Exclusive,
    /// It is a *member*, one of any number.
    Shared {
        /// How long it waits for a role whose holder shows no sign of life.
        timeout: Duration,
    },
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
