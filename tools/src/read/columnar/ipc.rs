//! Arrow IPC, as a file (which Feather 2 is) or as a stream.

use std::fs::File;
use std::io::{BufReader, Read};

use anyhow::{Context, Result, anyhow, ensure};
use arrow_array::RecordBatchReader;
use arrow_ipc::reader::{FileReader, StreamReader, read_footer_length};

use super::{DAMAGED, without_panics};
use crate::read::source::Section;
use crate::read::{Hints, Reader, Source};

pub(in crate::read) fn open(mut source: Source, hints: &Hints) -> Result<Reader> {
    let start = source.peek(6)?;
    ensure!(!start.starts_with(b"FEA1"), "Feather 1 is not read; write it as Feather 2 or Parquet");
    let is_file = start == b"ARROW1";
    let batches = without_panics(|| -> Result<Box<dyn RecordBatchReader>> {
        if is_file {
            let file = source.into_file()?;
            check_footer(&file).context(DAMAGED)?;
            Ok(Box::new(FileReader::try_new(BufReader::new(file), None).context(DAMAGED)?))
        } else {
            let stream = StreamReader::try_new(source, None);
            Ok(Box::new(stream.context("it is not Arrow IPC, or is cut short or damaged")?))
        }
    })?;
    super::open(batches.schema(), batches, None, hints)
}

/// The reader allocates whatever the footer claims for itself and for each batch.
fn check_footer(file: &File) -> Result<()> {
    let (len, mut trailer) = (file.metadata()?.len(), [0; 10]);
    let footer_end = len.saturating_sub(10);
    Section::of(file, footer_end, 10)?.read_exact(&mut trailer)?;
    let claimed = read_footer_length(trailer)? as u64;
    let start = footer_end.checked_sub(claimed);
    let start = start.with_context(|| format!("it claims a footer of {claimed} bytes"))?;
    let mut footer = Vec::new();
    Section::of(file, start, claimed)?.read_to_end(&mut footer)?;
    let footer =
        arrow_ipc::root_as_footer(&footer).map_err(|_| anyhow!("its footer is unreadable"))?;
    for block in footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten() {
        let parts = [block.offset(), block.metaDataLength().into(), block.bodyLength()];
        let end: u128 = parts.iter().map(|&part| u128::from(part as u64)).sum();
        ensure!(
            end <= len.into(),
            "it claims a batch that ends at byte {end}, but has {len} in all"
        );
    }
    Ok(())
}
