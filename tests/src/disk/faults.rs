//! Making calls fail.

use std::io;

/// The kinds of call, as far as failure goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    /// It changes nothing.
    Read,
    /// It changes something, and needs no space.
    Remove,
    /// It may need space: a creation, write, sync, link or rename.
    Write,
}

/// The failure of a call. A failed write leaves half its bytes. A failed sync leaves its bytes
/// readable, but they never reach the disk, whatever a later sync says.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    /// The number of the call, from 0.
    pub call: usize,
    /// ENOSPC, which strikes only calls that need space; or else EIO.
    pub disk_full: bool,
    /// Whether every later call fails too.
    pub lasting: bool,
}

impl Fault {
    pub(super) fn strike(self, number: usize, call: Call) -> Option<io::Error> {
        match number == self.call || (self.lasting && number > self.call) {
            true if !self.disk_full => Some(io::Error::other("simulated input/output error")),
            true if call == Call::Write => Some(io::ErrorKind::StorageFull.into()),
            _ => None,
        }
    }
}
