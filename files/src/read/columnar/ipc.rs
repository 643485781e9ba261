//! Arrow IPC, as a file (which Feather 2 is) or as a stream.

use std::fs::File;
use std::io::{self, BufReader, Read};

use anyhow::{Context, Result, anyhow, ensure};
use arrow_array::RecordBatch;
use arrow_ipc::reader::{FileReader, StreamReader, read_footer_length};

use super::{BatchSource, DAMAGED, Decoded, without_panics};
use crate::read::source::{CUT_SHORT, Section, check_not_joined};
use crate::read::{Hints, Reader, Source};

const MAGIC: &[u8] = b"ARROW1";
const END_MARK_AND_PADDING: u64 = 8 + 64;

pub(in crate::read) fn open(mut source: Source, hints: &Hints) -> Result<Reader> {
    let start = source.peek(6)?;
    ensure!(!start.starts_with(b"FEA1"), "Feather 1 is not read; write it as Feather 2 or Parquet");
    let is_file = start == MAGIC;
    let (schema, batches) = without_panics(|| -> Result<(_, Box<dyn BatchSource>)> {
        if is_file {
            let file = source.into_file(&hints.progress)?;
            let (batches_end, footer_start) = check_footer(&file).context(DAMAGED)?;
            // The footer of a second file misplaces its batches by the length of the first.
            let is_tight = footer_start.saturating_sub(batches_end) <= END_MARK_AND_PADDING;
            check_not_joined(&file, MAGIC, if is_tight { batches_end } else { 0 }, footer_start)?;
            let reader = FileReader::try_new(BufReader::new(file), None).context(DAMAGED)?;
            Ok((reader.schema(), Box::new(Decoded(reader, DAMAGED, None))))
        } else {
            let stream = StreamReader::try_new(Counted::new(source), None);
            let stream = stream.context("it is not Arrow IPC, or is cut short or damaged")?;
            Ok((stream.schema(), Box::new(Streams(stream))))
        }
    })?;
    super::open(schema, batches, None, hints)
}

/// One stream, or several end to end as `cat` joins them.
struct Streams(StreamReader<Counted>);

/// The reader takes the end of the bytes for the end of the stream, even inside a message's first word.
struct Counted {
    source: Source,
    bytes: u64,
    has_run_out: bool,
}

impl Counted {
    fn new(source: Source) -> Self {
        Self { source, bytes: 0, has_run_out: false }
    }
}

impl Read for Counted {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let read = self.source.read(bytes)?;
        self.bytes += read as u64;
        self.has_run_out |= read == 0 && !bytes.is_empty();
        Ok(read)
    }
}

impl BatchSource for Streams {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.0.next() {
                return batch.map(Some).context(DAMAGED);
            }
            let rest = self.0.get_mut();
            // Every message is padded to eight bytes.
            ensure!(!rest.has_run_out || rest.bytes.is_multiple_of(8), CUT_SHORT);
            if rest.source.is_at_end()? {
                return Ok(None);
            }
            let rest = std::mem::replace(&mut rest.source, Source::stream(io::empty(), None));
            let next = StreamReader::try_new(Counted::new(rest), None);
            let next = next.context(
                "other bytes follow the end of its stream, and they are no whole Arrow stream",
            )?;
            ensure!(
                next.schema().fields() == self.0.schema().fields(),
                "it is several streams joined end to end, whose columns differ; import the files themselves"
            );
            self.0 = next;
        }
    }

    fn warning(&self) -> Option<String> {
        let warning =
            "the stream has no end mark, so it may have been cut short; check the number of rows";
        self.0.get_ref().has_run_out.then(|| warning.to_owned())
    }
}

/// The reader allocates whatever the footer claims for itself and for each batch. Returns
/// where the batches end, and where the footer starts.
fn check_footer(file: &File) -> Result<(u64, u64)> {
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
    let mut batches_end = 0;
    for block in footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten() {
        let parts = [block.offset(), block.metaDataLength().into(), block.bodyLength()];
        let end: u128 = parts.iter().map(|&part| u128::from(part as u64)).sum();
        ensure!(
            end <= len.into(),
            "it claims a batch that ends at byte {end}, but has {len} in all"
        );
        batches_end = batches_end.max(end as u64);
    }
    Ok((batches_end, start))
}
