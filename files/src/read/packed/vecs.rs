//! fvecs, bvecs and ivecs: no header, and a little-endian `i32` dimension before every row.

use anyhow::{Context, Result, ensure};

use super::element::Element;
use crate::read::{Layout, Reader, Row, RowReader, Source, checked_dim};

pub(in crate::read) fn open(mut source: Source, element: &str) -> Result<Reader> {
    let element = Element::new(&element.parse()?)?;
    let dim = checked_dim(i32::from_le_bytes(source.read_array()?))
        .context("it does not start as a file of this format does")?;
    let packed = vec![0; dim * element.bytes];
    let rows = source.len().map(|len| len / (size_of::<i32>() + packed.len()) as u64);
    let layout = Layout { dim, rows, keys: None };
    Ok(Box::new(Vecs { source, element, layout, packed, in_first_row: true }))
}

struct Vecs {
    source: Source,
    element: Element,
    layout: Layout,
    packed: Vec<u8>,
    /// Opening has read the first row's dimension already.
    in_first_row: bool,
}

impl RowReader for Vecs {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn next_row(&mut self) -> Result<Option<Row>> {
        if !std::mem::take(&mut self.in_first_row) {
            if self.source.is_at_end()? {
                return Ok(None);
            }
            let (found, dim) = (i32::from_le_bytes(self.source.read_array()?), self.layout.dim);
            ensure!(
                usize::try_from(found) == Ok(dim),
                "it claims {found} dimensions, but row 0 has {dim}; \
                 the file is damaged, or not of the format that its name says"
            );
        }
        self.source.fill(&mut self.packed)?;
        Ok(Some(self.element.decode(&self.packed)?.into()))
    }
}
