//! Formats that are read as Arrow's record batches.

pub mod ipc;
mod pandas;
pub mod parquet;
pub mod values;

use std::cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use anyhow::{Context, Result, anyhow, ensure};
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{DataType, Schema, SchemaRef};

use super::table::{self, Cell, Cells, Columns, Table};
use super::{Hints, Reader};

const DAMAGED: &str = "the file is damaged or cut short";

/// The batches of a file or a frame.
trait BatchSource {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>>;

    /// As [`RowReader::warnings`](super::RowReader::warnings).
    fn warning(&self) -> Option<String> {
        None
    }
}

/// Batches, what an error among them means, and what to warn of.
struct Decoded<R>(R, &'static str, Option<String>);

impl<R: RecordBatchReader> BatchSource for Decoded<R> {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        self.0.next().transpose().context(self.1)
    }

    fn warning(&self) -> Option<String> {
        self.2.clone()
    }
}

pub(super) fn of_frame(batches: Box<dyn RecordBatchReader>, hints: &Hints) -> Result<Reader> {
    open(batches.schema(), Box::new(Decoded(batches, "its producer has failed", None)), None, hints)
}

/// `rows` is the number that the file claims, if it does.
fn open(
    schema: SchemaRef,
    batches: Box<dyn BatchSource>,
    rows: Option<u64>,
    hints: &Hints,
) -> Result<Reader> {
    let mut names: Vec<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
    let (index, range) = pandas::index(&schema, rows);
    names.extend(range.iter().map(|range| range.name.clone()));
    let ignored = table::names::find_present(&names, &hints.ignore_column);
    let range = range.filter(|_| !ignored.contains(&schema.fields().len()));
    let dim = dim_without_rows(&schema).filter(|_| rows == Some(0));
    let columns = Columns { index, rows, dim, ..Columns::named(names) };
    let batch = RecordBatch::new_empty(schema);
    let batches =
        Batches { batches, columns, ignored, range, batch, next_in_batch: 0, rows_read: 0 };
    table::open(batches, hints)
}

/// So that the export of an empty store keeps its dimension.
fn dim_without_rows(schema: &Schema) -> Option<usize> {
    let DataType::FixedSizeList(_, dim) = schema.field_with_name("vector").ok()?.data_type() else {
        return None;
    };
    usize::try_from(*dim).ok()
}

struct Batches {
    batches: Box<dyn BatchSource>,
    columns: Columns,
    /// These are not even converted, which is the way around a type that cannot be.
    ignored: Vec<usize>,
    range: Option<pandas::NamedRange>,
    batch: RecordBatch,
    next_in_batch: usize,
    rows_read: u64,
}

impl Table for Batches {
    fn columns(&mut self) -> &mut Columns {
        &mut self.columns
    }

    fn next_cells(&mut self) -> Result<Option<Cells>> {
        without_panics(|| self.decode_row())
    }

    fn warnings(&self) -> Vec<String> {
        self.batches.warning().into_iter().collect()
    }
}

impl Batches {
    fn decode_row(&mut self) -> Result<Option<Cells>> {
        while self.next_in_batch == self.batch.num_rows() {
            let Some(batch) = self.batches.next_batch()? else {
                let claimed = self.columns.rows.unwrap_or(self.rows_read);
                ensure!(claimed == self.rows_read, "{DAMAGED}: it claims {claimed} rows");
                self.range.iter().try_for_each(|range| range.check_len(self.rows_read))?;
                return Ok(None);
            };
            (self.batch, self.next_in_batch) = (batch, 0);
        }
        let row = self.next_in_batch;
        self.next_in_batch += 1;
        self.rows_read += 1;
        let cells = self.batch.columns().iter().enumerate().map(|(column, array)| {
            let cell = if self.ignored.contains(&column) {
                Ok(Cell::Null)
            } else {
                values::cell(array, row)
            };
            Ok((column, cell.with_context(|| format!("in {:?}", self.columns.names[column]))?))
        });
        let index = (self.range.iter())
            .map(|range| Ok((self.batch.num_columns(), range.cell(self.rows_read - 1))));
        cells.chain(index).collect::<Result<_>>().map(Some)
    }
}

/// Arrow's decoders panic on some damaged files. This makes that an error, and keeps it quiet.
pub(super) fn without_panics<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static IS_DECODING: cell::Cell<bool> = const { cell::Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_DECODING.get() {
                report(panic);
            }
        }));
    });
    IS_DECODING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(false);
    outcome.unwrap_or_else(|_| Err(anyhow!("{DAMAGED}; copy or write it again")))
}
