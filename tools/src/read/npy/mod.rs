//! NumPy's npy: a header, then the elements by rows (C order) or by columns (Fortran order).

mod header;

use anyhow::{Result, ensure};

use self::header::Header;
use super::{Layout, Row, RowReader, Source};

const TRAILING_BYTES: &str =
    "more bytes follow the array; if several arrays were saved to it, give each its own file";

pub fn open(mut source: Source) -> Result<Box<dyn RowReader>> {
    let header = Header::read(&mut source)?;
    match source.len() {
        Some(len) => check_length(&header, len)?,
        None => ensure!(!header.by_columns, "Fortran order cannot be read from a pipe; use a file"),
    }
    Ok(Box::new(Npy { source, header, rows_read: 0, block: Vec::new().into_iter() }))
}

fn check_length(header: &Header, len: u64) -> Result<()> {
    let Header { rows, dim, .. } = *header;
    let (bytes, row_bytes) = (len.saturating_sub(header.bytes), header.row_bytes() as u64);
    let whole_rows = bytes / row_bytes;
    ensure!(
        whole_rows >= rows,
        "the file is cut short: its header claims {rows} rows of {dim} dimensions, \
         but it ends in row {whole_rows}; copy or write it again"
    );
    ensure!(bytes == rows * row_bytes, TRAILING_BYTES);
    Ok(())
}

struct Npy {
    source: Source,
    header: Header,
    rows_read: u64,
    /// Rows that were read ahead, in Fortran order.
    block: std::vec::IntoIter<Vec<f32>>,
}

impl Npy {
    fn read_row(&mut self) -> Result<Vec<f32>> {
        let mut packed = vec![0; self.header.row_bytes()];
        self.source.read(&mut packed)?;
        self.header.element.decode(&packed)
    }

    /// Gathers the next rows with one read for each column, in at most 16 MiB.
    fn read_block(&mut self) -> Result<Vec<Vec<f32>>> {
        const MOST_ELEMENTS: usize = 1 << 22;
        const MOST_ROWS: u64 = 4096;
        let Header { rows, dim, bytes: start, ref element, .. } = self.header;
        let count = ((rows - self.rows_read).min(MOST_ROWS) as usize).min(MOST_ELEMENTS / dim);
        let mut block: Vec<_> = (0..count).map(|_| Vec::with_capacity(dim)).collect();
        let mut packed = vec![0; count * element.bytes];
        for column in 0..dim as u64 {
            let offset = start + (column * rows + self.rows_read) * element.bytes as u64;
            self.source.read_at(offset, &mut packed)?;
            block.iter_mut().zip(element.decode(&packed)?).for_each(|(row, x)| row.push(x));
        }
        Ok(block)
    }
}

impl RowReader for Npy {
    fn layout(&self) -> Layout {
        Layout { dim: self.header.dim, rows: Some(self.header.rows), keys: None }
    }

    fn next_row(&mut self) -> Result<Option<Row>> {
        if self.rows_read == self.header.rows {
            ensure!(self.source.is_at_end()?, TRAILING_BYTES);
            return Ok(None);
        }
        if self.header.by_columns && self.block.len() == 0 {
            self.block = self.read_block()?.into_iter();
        }
        let vector = self.block.next().map_or_else(|| self.read_row(), Ok)?;
        self.rows_read += 1;
        Ok(Some(vector.into()))
    }
}
