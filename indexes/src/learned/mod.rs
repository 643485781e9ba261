//! Learned codes: methods that fit short codes or buckets to the data.

mod hashing;
mod opq;
mod rows;
mod solve;
#[cfg(test)]
mod tests;

use self::hashing::{agh, nsh, sgh};
use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[agh::KIND, sgh::KIND, nsh::KIND, opq::KIND];
