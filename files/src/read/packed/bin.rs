//! fbin, u8bin and i8bin: the rows and the dimension as little-endian `u32`, then the elements.

use anyhow::Result;

use super::matrix::{Array, Matrix, Type};
use crate::read::{Hints, Reader, Source};

/// Only the file's name tells `element`. A wrong one shows as a length that contradicts the header.
pub(in crate::read) fn open(mut source: Source, element: &str, hints: &Hints) -> Result<Reader> {
    let shape = [source.read_array()?, source.read_array()?].map(u32::from_le_bytes);
    let array = Array {
        shape: shape.map(u64::from).to_vec(),
        element: Type::Numpy(element.parse()?),
        by_columns: false,
        header_bytes: size_of_val(&shape) as u64,
    };
    Ok(Box::new(Matrix::open(source, &array, hints)?))
}
