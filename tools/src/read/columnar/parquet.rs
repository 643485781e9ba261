//! Parquet, a few pages at a time.

use anyhow::{Context, Result, ensure};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::{DAMAGED, without_panics};
use crate::read::{Hints, Reader, Source};

const VALUES_IN_A_BATCH: u64 = 1 << 18;

pub(in crate::read) fn open(source: Source, hints: &Hints) -> Result<Reader> {
    let file = source.into_file()?;
    let len = file.metadata()?.len();
    let (schema, batches, rows) = without_panics(|| {
        let builder = ParquetRecordBatchReaderBuilder::try_new(file)
            .context("it is not a Parquet file, or is cut short or damaged")?;
        let rows = u64::try_from(builder.metadata().file_metadata().num_rows()).context(DAMAGED)?;
        let mut values = 0u64;
        for chunk in builder.metadata().row_groups().iter().flat_map(|group| group.columns()) {
            let (start, bytes) = chunk.byte_range();
            ensure!(
                start.saturating_add(bytes) <= len,
                "{DAMAGED}: it claims a column of {bytes} bytes at {start}, but has {len} in all"
            );
            values = values.saturating_add(chunk.num_values().unsigned_abs());
        }
        ensure!(rows <= values, "{DAMAGED}: it claims {rows} rows, but {values} values");
        let batch = VALUES_IN_A_BATCH / (values / rows.max(1)).max(1);
        let builder = builder.with_batch_size(batch.clamp(1, 1024) as usize);
        Ok((builder.schema().clone(), builder.build().context(DAMAGED)?, rows))
    })?;
    super::open(schema, Box::new(batches), Some(rows), hints)
}
