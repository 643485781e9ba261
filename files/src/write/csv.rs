//! CSV: the key, the vector and the metadata, the last two as JSON.
//!
//! Those two start with a bracket, so only a key could look like a formula.

use anyhow::Result;
use csv::{QuoteStyle, Writer, WriterBuilder};
use kithdb::{Key, Metadata, Record};

use super::{Contents, RecordWriter, Sink};
use crate::spreadsheet;

pub fn start(sink: Sink, _: Contents) -> Result<Box<dyn RecordWriter>> {
    // All text is quoted, for the spreadsheets that split at semicolons and tabs too.
    let mut writer = WriterBuilder::new().quote_style(QuoteStyle::NonNumeric).from_writer(sink);
    writer.write_record(spreadsheet::HEADER)?;
    Ok(Box::new(Csv(writer)))
}

struct Csv(Writer<Sink>);

impl RecordWriter for Csv {
    fn write(&mut self, record: &Record) -> Result<()> {
        let key = match &record.key {
            Key::Int(key) => key.to_string().into(),
            Key::Str(key) => spreadsheet::escaped(key),
        };
        let metadata = record.metadata.as_ref().map_or("", Metadata::as_json);
        Ok(self.0.write_record([
            &key,
            serde_json::to_string(&record.vector)?.as_str(),
            metadata,
        ])?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.0.flush()?)
    }
}
