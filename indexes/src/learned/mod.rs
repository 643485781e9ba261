//! Learned codes: methods that fit short codes or buckets to the data.

use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[];
