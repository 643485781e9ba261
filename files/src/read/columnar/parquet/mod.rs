//! Parquet, a few pages at a time.

mod int96;
mod pages;

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};

use super::{DAMAGED, Decoded, without_panics};
use crate::read::source::{Section, check_not_joined};
use crate::read::{Hints, Reader, Source};

const VALUES_IN_A_BATCH: u64 = 1 << 18;
const NOT_PARQUET: &str = "it is not a Parquet file, or is cut short or damaged";

pub(in crate::read) fn open(source: Source, hints: &Hints) -> Result<Reader> {
    let file = source.into_file(&hints.progress)?;
    let (schema, batches, rows) = without_panics(|| {
        let footer = ParquetMetaDataReader::new().parse_and_finish(&file).context(NOT_PARQUET)?;
        let footer = Arc::new(mended(&footer).context(DAMAGED)?);
        let rows = u64::try_from(footer.file_metadata().num_rows()).context(DAMAGED)?;
        let values = check_chunks(&file, &footer)?;
        ensure!(rows <= values, "{DAMAGED}: it claims {rows} rows, but {values} values");
        let plain =
            ArrowReaderMetadata::try_new(footer, ArrowReaderOptions::new()).context(NOT_PARQUET)?;
        let (metadata, warning) = int96::without_overflow(&file, plain).context(DAMAGED)?;
        let batch = VALUES_IN_A_BATCH / (values / rows.max(1)).max(1);
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
        let builder = builder.with_batch_size(batch.clamp(1, 1024) as usize);
        Ok((
            builder.schema().clone(),
            Decoded(builder.build().context(DAMAGED)?, DAMAGED, warning),
            rows,
        ))
    })?;
    super::open(schema, Box::new(batches), Some(rows), hints)
}

/// Some writers leave the file's count of rows at 0, and give a chunk without a dictionary one at
/// offset 0. Other readers overlook both.
fn mended(footer: &ParquetMetaData) -> Result<ParquetMetaData> {
    let chunk = |chunk: &ColumnChunkMetaData| {
        let offset = chunk.dictionary_page_offset().filter(|&offset| offset > 0);
        chunk.clone().into_builder().set_dictionary_page_offset(offset).build()
    };
    let group = |group: &RowGroupMetaData| {
        group
            .clone()
            .into_builder()
            .set_column_metadata(group.columns().iter().map(chunk).collect::<Result<_, _>>()?)
            .build()
    };
    let groups = footer
        .row_groups()
        .iter()
        .filter(|group| group.num_rows() != 0)
        .map(group)
        .collect::<Result<Vec<_>, _>>()?;
    let (own, counted) = (
        footer.file_metadata(),
        groups.iter().map(RowGroupMetaData::num_rows).fold(0, i64::saturating_add),
    );
    let rows = if own.num_rows() == 0 { counted } else { own.num_rows() };
    ensure!(rows >= counted, "it claims {rows} rows, but its row groups have {counted}");
    let (writer, orders) = (own.created_by().map(str::to_owned), own.column_orders().cloned());
    let own = FileMetaData::new(
        own.version(),
        rows,
        writer,
        own.key_value_metadata().cloned(),
        own.schema_descr_ptr(),
        orders,
    );
    Ok(ParquetMetaData::new(own, groups))
}

/// Returns the number of values that the chunks claim.
fn check_chunks(file: &File, footer: &ParquetMetaData) -> Result<u64> {
    let (len, mut footer_bytes) = (file.metadata()?.len(), [0; 4]);
    Section::of(file, len.saturating_sub(8), 4)?.read_exact(&mut footer_bytes)?;
    let (chunks, mut values, mut end) =
        (|| footer.row_groups().iter().flat_map(|group| group.columns()), 0u64, 0);
    for chunk in chunks() {
        let (start, bytes) = chunk.byte_range();
        end = end.max(start.saturating_add(bytes));
        ensure!(
            end <= len,
            "{DAMAGED}: it claims a column of {bytes} bytes at {start}, but has {len} in all"
        );
        values = values.saturating_add(chunk.num_values().unsigned_abs());
    }
    check_not_joined(
        file,
        b"PAR1",
        end,
        len.saturating_sub(8 + u64::from(u32::from_le_bytes(footer_bytes))),
    )?;
    chunks().try_for_each(|chunk| pages::check(file, chunk)).context(DAMAGED)?;
    Ok(values)
}
