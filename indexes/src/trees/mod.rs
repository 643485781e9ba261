//! Trees that partition the space.

use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[];
