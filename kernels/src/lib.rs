//! The inner loops of kithdb, for each instruction set.
//!
//! All give the same bits for the same input, so a store answers alike on every machine. The module `isa`
//! chooses among them at run time, and `layout` says how their input lies. Each other module says what some of them compute.
#![allow(unsafe_code)]

mod float;
mod hamming;
mod isa;
mod lanes;
mod layout;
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

pub use self::isa::Isa;
pub use self::layout::{
    BitRows, ByteRows, CodeRows, FLAG, GROUP, LANES, LINE, Line, PairScores, Panel, Signing,
    TOP_SCORE, Tile, TwoBitLine,
};
pub use self::prefetch::{fetch_cost, prefetch, prefetch_item, prefetch_row};
pub use self::score::Op;
pub use self::sorted::blocks_for;
pub use self::tally::{Bits, Tally, transpose};
