//! Keeping the graph of packed vectors small: a row may take one and a half times its bytes, and 200 more.
//!
//! Bytes are walked on four-bit codes at most. Bits have no codes here, and are walked in the records.

use kithdb_formats::Packing;

use super::Settings;
use super::codec::Scale;
use crate::Shape;
use crate::kernels::LINE;

/// What those 200 leave beside a row's key, its rank, its bound, its number here, and the checksums.
const SPARE_BYTES: usize = 168;
/// This makes room for the padding of any code.
const LOWER_DEGREE: usize = 24;

/// Whether a row may have a code of so many `dims` and `bits`.
pub(super) fn allows_code(shape: Shape, dims: usize, bits: u32) -> bool {
    let lines = |dims: usize, bits: u32| (dims * bits as usize).div_ceil(8 * LINE);
    shape.packing.is_none() || lines(dims, bits) <= lines(shape.dim, 4)
}

/// The usual degree gives way where the edges would not fit.
pub(super) fn settings(settings: Settings, shape: Shape, scale: &Scale) -> Settings {
    match settings.degree == super::DEGREE && spare_bytes(settings, shape, scale).is_none() {
        true => Settings { degree: LOWER_DEGREE, chosen: LOWER_DEGREE, ..settings },
        false => settings,
    }
}

/// The bytes that are left for each row, unless there are too few.
pub(super) fn spare_bytes(settings: Settings, shape: Shape, scale: &Scale) -> Option<usize> {
    let Some(packing) = shape.packing else { return Some(usize::MAX) };
    let (bytes, code) =
        (packing.bytes(shape.dim), if packing == Packing::Bit { 0 } else { scale.stride() });
    (SPARE_BYTES + bytes / 2)
        .checked_sub(code + (4 * settings.degree * 16).div_ceil(15) + bytes / 512)
}
