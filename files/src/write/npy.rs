//! NumPy's npy: one matrix, in the element type that the store has.

use std::io::Write;

use anyhow::Result;
use half::f16;
use kithdb::{Dtype, Record};
use npyz::{DType, WriteOptions, WriterBuilder};

use super::{Contents, RecordWriter, Sink};

pub fn start(sink: Sink, Contents { schema, records }: Contents) -> Result<Box<dyn RecordWriter>> {
    let is_half = schema.dtype == Dtype::F16;
    let element = if is_half { "<f2" } else { "<f4" };
    let sink = WriteOptions::new_header_only()
        .dtype(DType::Plain(element.parse()?))
        .shape(&[records as u64, schema.dim as u64])
        .writer(sink)
        .write_header_only()?;
    Ok(Box::new(Npy { sink, is_half }))
}

struct Npy {
    sink: Sink,
    is_half: bool,
}

impl RecordWriter for Npy {
    fn write(&mut self, record: &Record) -> Result<()> {
        Ok(record.vector.iter().try_for_each(|&x| match self.is_half {
            false => self.sink.write_all(&x.to_le_bytes()),
            true => self.sink.write_all(&f16::from_f32(x).to_le_bytes()),
        })?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.sink.flush()?)
    }
}
