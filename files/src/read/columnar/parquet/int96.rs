//! The 96-bit times of Spark, Hive and Impala. As 64-bit nanoseconds they would wrap around outside
//! the years 1677 to 2262, and 9999-12-31 is a common way to say "never".

use std::fs::File;
use std::sync::Arc;

use anyhow::Result;
use arrow_schema::{DataType, FieldRef, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::Int96Type;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

/// `plain`, but reading in microseconds each column that has such a time. If that costs digits, there
/// is a warning too.
pub fn without_overflow(
    file: &File,
    plain: ArrowReaderMetadata,
) -> Result<(ArrowReaderMetadata, Option<String>)> {
    let (footer, mut are_far, mut warning) = (plain.metadata(), Vec::new(), None);
    for (leaf, column) in footer.file_metadata().schema_descr().columns().iter().enumerate() {
        let (is_far, has_nanos) = if column.physical_type() == Type::INT96 {
            survey(file, footer, leaf)?
        } else {
            (false, false)
        };
        are_far.push(is_far);
        if is_far && has_nanos {
            warning = Some(format!(
                "the times in {:?} span too many years for nanoseconds, and were cut to microseconds",
                column.path().string()
            ));
        }
    }
    if !are_far.contains(&true) {
        return Ok((plain, None));
    }
    let leaves = &mut are_far.into_iter();
    let fields =
        Vec::from_iter(plain.schema().fields().iter().map(|field| coarsened(field, leaves)));
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new_with_metadata(
        fields,
        plain.schema().metadata().clone(),
    )));
    Ok((ArrowReaderMetadata::try_new(Arc::clone(footer), options)?, warning))
}

/// Whether a column has a time that would wrap around, and one with a part of a microsecond.
fn survey(file: &File, footer: &ParquetMetaData, leaf: usize) -> Result<(bool, bool)> {
    let (file, mut is_far, mut has_nanos) = (Arc::new(file.try_clone()?), false, false);
    for group in footer.row_groups() {
        let pages = SerializedPageReader::new(
            Arc::clone(&file),
            group.column(leaf),
            group.num_rows().try_into()?,
            None,
        )?;
        let mut reader = ColumnReaderImpl::<Int96Type>::new(
            group.column(leaf).column_descr_ptr(),
            Box::new(pages),
        );
        let mut times = Vec::new();
        while reader.read_records(4096, Some(&mut Vec::new()), Some(&mut Vec::new()), &mut times)?.2
            > 0
        {
            for time in times.drain(..) {
                is_far |= time.to_seconds().unsigned_abs() >= i64::MAX as u64 / 1_000_000_000;
                has_nanos |= time.to_nanos() != time.to_micros().wrapping_mul(1000);
            }
        }
    }
    Ok((is_far, has_nanos))
}

/// `leaves` says of each leaf in turn whether to read it in microseconds.
fn coarsened(field: &FieldRef, leaves: &mut impl Iterator<Item = bool>) -> FieldRef {
    let kind = match field.data_type().clone() {
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|field| coarsened(field, leaves)).collect())
        }
        DataType::List(element) => DataType::List(coarsened(&element, leaves)),
        DataType::LargeList(element) => DataType::LargeList(coarsened(&element, leaves)),
        DataType::FixedSizeList(element, len) => {
            DataType::FixedSizeList(coarsened(&element, leaves), len)
        }
        DataType::Map(entries, is_sorted) => DataType::Map(coarsened(&entries, leaves), is_sorted),
        leaf => match (leaves.next(), leaf) {
            (Some(true), DataType::Timestamp(TimeUnit::Nanosecond, zone)) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone)
            }
            (_, leaf) => leaf,
        },
    };
    Arc::new(field.as_ref().clone().with_data_type(kind))
}
