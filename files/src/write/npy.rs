//! NumPy's npy: one matrix, in the element type that the store has.

use std::io::Write;

use anyhow::Result;
use kithdb::{Dtype, Record, Schema};
use npyz::{DType, WriteOptions, WriterBuilder};

use super::{Contents, RecordWriter, Sink};

pub fn start(sink: Sink, Contents { schema, records }: Contents) -> Result<Box<dyn RecordWriter>> {
    // Packed bits could not tell a dimension that is no multiple of eight.
    let is_odd = schema.dtype == Dtype::Bit && !schema.dim.is_multiple_of(8);
    let schema = if is_odd { schema.dtype(Dtype::U8) } else { schema };
    let (element, columns) = match schema.dtype {
        Dtype::F16 => ("<f2", schema.dim),
        Dtype::I8 => ("|i1", schema.dim),
        Dtype::U8 | Dtype::Bit => ("|u1", schema.vector_bytes()),
        _ => ("<f4", schema.dim),
    };
    let sink = WriteOptions::new_header_only()
        .dtype(DType::Plain(element.parse()?))
        .shape(&[records as u64, columns as u64])
        .writer(sink)
        .write_header_only()?;
    Ok(Box::new(Npy { sink, schema }))
}

struct Npy {
    sink: Sink,
    schema: Schema,
}

impl RecordWriter for Npy {
    fn write(&mut self, record: &Record) -> Result<()> {
        Ok(self.sink.write_all(&self.schema.pack(&record.vector))?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.sink.flush()?)
    }
}
