//! JSON Lines: an object with the key, the vector and the metadata on each line.

use std::io::Write;

use anyhow::Result;
use kithdb::Record;

use super::{Contents, RecordWriter, Sink};
use crate::json::{self, JsonRecord};

pub fn start(sink: Sink, _: Contents) -> Result<Box<dyn RecordWriter>> {
    Ok(Box::new(JsonLines(sink)))
}

struct JsonLines(Sink);

impl RecordWriter for JsonLines {
    fn write(&mut self, record: &Record) -> Result<()> {
        Ok(writeln!(self.0, "{}", json::line(&JsonRecord::from(record))?)?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.0.flush()?)
    }
}
