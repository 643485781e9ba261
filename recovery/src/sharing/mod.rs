//! How the processes of one store work together, through its lock file alone.
//!
//! Writers take turns at [`Role`]s, which are locks on regions of the file and so end with their process.
//! They post [`Marks`] in its content, from which readers know what is safe to show.

mod marks;
mod roles;
mod seat;

use std::time::Duration;

pub use self::marks::{Marks, MarksReader};
pub use self::roles::RoleGuard;
pub use self::seat::Seat;
use crate::protocol::region;
pub use crate::protocol::{Role, SEATS, Stall};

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
