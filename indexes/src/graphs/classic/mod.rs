//! The paper's proximity graphs.

use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[];
