//! The bodies of the fuzz targets, kept here so that the tests can run them on seeded input and on
//! anything that the fuzzer finds. Every checksum is made valid, to reach the checks behind it.

mod decoders;
mod marks;
mod parsers;
mod patch;
mod samples;
mod stores;

pub use self::decoders::decoders;
pub use self::marks::marks;
pub use self::parsers::parsers;
pub use self::stores::{repair, store};
