//! A matrix whose header gave its shape: by rows (C order), or by columns (Fortran order).

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::vec;

use anyhow::{Result, bail, ensure};
use npyz::TypeStr;

use super::Element;
use crate::read::source::failure;
use crate::read::{Hints, Layout, Row, RowReader, Source, checked_dim};

const TRAILING_BYTES: &str = "more bytes follow the array than its header accounts for; \
    give each array its own file, and check that the name says the right format";

pub enum Type {
    Numpy(TypeStr),
    Bf16,
    Unknown(String),
}

/// What a header says.
pub struct Array {
    pub shape: Vec<u64>,
    pub element: Type,
    pub by_columns: bool,
    /// The bytes of the source that come before the elements.
    pub header_bytes: u64,
}

pub struct Matrix {
    elements: Elements,
    element: Element,
    rows: u64,
    dim: usize,
    rows_read: u64,
}

enum Elements {
    ByRows(Source),
    ByColumns { file: File, start: u64, read_ahead: vec::IntoIter<Vec<f32>> },
}

impl Matrix {
    /// `source` stands at the first element, and should end with the last.
    pub fn open(source: Source, array: &Array, hints: &Hints) -> Result<Self> {
        let element = match &array.element {
            Type::Numpy(name) => Element::new(name)?,
            Type::Bf16 => Element::bf16()?,
            Type::Unknown(name) => bail!("its elements have the type {name}; save them as float32"),
        };
        let (rows, dim) = match *array.shape {
            [dim] => (1, dim),
            [rows, dim] | [rows, 1, dim] => (rows, dim),
            ref shape => bail!("its shape is {shape:?}; reshape it to (rows, dimensions)"),
        };
        let dim = checked_dim(dim)?;
        let (elements, bytes) = if array.by_columns {
            let mut file = source.into_file(&hints.progress)?;
            let start = file.stream_position()?;
            let bytes = file.metadata()?.len().saturating_sub(start);
            (Elements::ByColumns { file, start, read_ahead: Vec::new().into_iter() }, Some(bytes))
        } else {
            let bytes = source.len().map(|len| len.saturating_sub(array.header_bytes));
            (Elements::ByRows(source), bytes)
        };
        let matrix = Self { elements, element, rows, dim, rows_read: 0 };
        bytes.map_or(Ok(()), |bytes| matrix.check_length(bytes, hints))?;
        Ok(matrix)
    }

    fn check_length(&self, bytes: u64, hints: &Hints) -> Result<()> {
        let Self { rows, dim, .. } = *self;
        let row_bytes = (dim * self.element.bytes) as u64;
        let whole_rows = bytes / row_bytes;
        if whole_rows >= rows {
            ensure!(bytes == rows * row_bytes, TRAILING_BYTES);
            return Ok(());
        }
        let has_whole_rows = whole_rows > 0 && matches!(self.elements, Elements::ByRows(_));
        let advice = if has_whole_rows {
            format!(", or if it was cropped on purpose, give --max-rows {whole_rows}")
        } else {
            String::new()
        };
        ensure!(
            has_whole_rows && hints.max_rows.is_some_and(|wanted| wanted <= whole_rows),
            "the file is cut short: its header claims {rows} rows of {dim} dimensions \
             of {} bytes, but it ends in row {whole_rows}; copy or write it again{advice}",
            self.element.bytes
        );
        Ok(())
    }

    fn read_row(&mut self) -> Result<Option<Vec<f32>>> {
        const MOST_ELEMENTS: usize = 1 << 22;
        const MOST_ROWS: u64 = 4096;
        let Self { rows, dim, rows_read, ref element, .. } = *self;
        match &mut self.elements {
            Elements::ByRows(source) if rows_read == rows => {
                ensure!(source.is_at_end()?, TRAILING_BYTES);
                Ok(None)
            }
            Elements::ByRows(source) => {
                let mut packed = vec![0; dim * element.bytes];
                source.fill(&mut packed)?;
                element.decode(&packed).map(Some)
            }
            Elements::ByColumns { read_ahead, .. } if read_ahead.len() > 0 => Ok(read_ahead.next()),
            // Gathers the next rows with one read for each column, in at most 16 MiB.
            Elements::ByColumns { file, start, read_ahead } => {
                let count = ((rows - rows_read).min(MOST_ROWS) as usize).min(MOST_ELEMENTS / dim);
                let mut block: Vec<_> = (0..count).map(|_| Vec::with_capacity(dim)).collect();
                let mut packed = vec![0; count * element.bytes];
                for column in 0..dim as u64 {
                    let offset = *start + (column * rows + rows_read) * element.bytes as u64;
                    file.seek(SeekFrom::Start(offset))?;
                    file.read_exact(&mut packed).map_err(failure)?;
                    block.iter_mut().zip(element.decode(&packed)?).for_each(|(row, x)| row.push(x));
                }
                *read_ahead = block.into_iter();
                Ok(read_ahead.next())
            }
        }
    }
}

impl RowReader for Matrix {
    fn layout(&self) -> Layout {
        Layout { dim: self.dim, rows: Some(self.rows), keys: None }
    }

    fn next_row(&mut self) -> Result<Option<Row>> {
        let vector = self.read_row()?;
        self.rows_read += u64::from(vector.is_some());
        Ok(vector.map(Row::from))
    }
}
