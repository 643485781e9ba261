//! The inner loops of kithdb, for each instruction set.
//!
//! All give the same bits for the same input, so a store answers alike on every machine. The module `isa`
//! chooses among them at run time. Each other module says what its kernels compute, and how their input lies.
#![allow(unsafe_code)]

mod float;
mod hamming;
mod isa;
mod lanes;
mod nibbles;
mod packed;
mod panel;
mod prefetch;
mod score;
mod sorted;
mod tally;
#[cfg(test)]
mod tests;
mod two_bits;

use bytemuck::{Pod, Zeroable};

pub use self::isa::Isa;
pub use self::lanes::LANES;
pub use self::packed::{BitRows, ByteRows, Signing};
pub use self::panel::{Panel, Tile};
pub use self::prefetch::{fetch_cost, prefetch, prefetch_item, prefetch_row};
pub use self::score::{CodeRows, Op};
pub use self::sorted::{FLAG, blocks_for};
pub use self::tally::{Bits, Tally, transpose};
pub use self::two_bits::{GROUP, PairScores, TOP_SCORE, TwoBitLine};

/// The bytes of a cache line. A row of codes is a whole number of lines.
pub const LINE: usize = 64;

/// One aligned cache line of codes.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line(pub [u8; LINE]);
