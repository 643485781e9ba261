//! Deriving a segment's columns from its metadata.

use kithdb_formats::columns::ColumnsWriter;
use kithdb_formats::records::Records;

use crate::filter::terms;
use crate::{Metadata, Progress, Result};

pub(crate) fn collect_columns(records: &Records, progress: &Progress) -> Result<ColumnsWriter> {
    let mut columns = ColumnsWriter::default();
    for row in 0..records.rows() {
        if let Some(metadata) = Metadata::of_row(records, row)? {
            terms::of_metadata(metadata.as_json(), &mut |term| columns.push(row, term))
                .map_err(|error| records.corrupt_metadata(row, &error.to_string()))?;
            progress.advance(0)?;
        }
    }
    Ok(columns)
}
