//! Page files: typed sections of 4 KiB pages, each page under a checksum.
//!
//! ```text
//! header page | section | section | ... | trailer | spare trailer
//! ```
//!
//! The checksums live in the trailer, so a section is one aligned array that is read in place.

mod array;
mod layout;
mod reader;
mod writer;

pub use array::Array;
pub(crate) use layout::{HEADER_BYTES, MAGIC};
pub use layout::{Identity, PAGE_SIZE, SectionId, Stamp, Trailer};
pub use reader::{Fetch, PageFile};
pub use writer::{PageWriter, SectionSink};

#[cfg(test)]
mod tests;
