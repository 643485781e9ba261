//! fvecs and bvecs: a little-endian `i32` dimension before every row.

use std::io::Write;

use anyhow::{Context, Result};
use kithdb::Record;

use super::{Contents, RecordWriter, Sink};
use crate::phrases::quoted;

pub fn start_fvecs(sink: Sink, _: Contents) -> Result<Box<dyn RecordWriter>> {
    let pack = |record: &Record| Ok(record.vector.iter().flat_map(|x| x.to_le_bytes()).collect());
    Ok(Box::new(Vecs { sink, pack }))
}

pub fn start_bvecs(sink: Sink, _: Contents) -> Result<Box<dyn RecordWriter>> {
    Ok(Box::new(Vecs { sink, pack: exact_bytes }))
}

fn exact_bytes(record: &Record) -> Result<Vec<u8>> {
    let byte = |(at, &x): (usize, &f32)| {
        Some(x as u8).filter(|&byte| f32::from(byte) == x).with_context(|| {
            format!(
                "bvecs holds only whole numbers from 0 to 255, but element {at} of key {} is {x}; \
                 export to .fvecs or .npy instead",
                quoted(&record.key)
            )
        })
    };
    record.vector.iter().enumerate().map(byte).collect()
}

struct Vecs {
    sink: Sink,
    pack: fn(&Record) -> Result<Vec<u8>>,
}

impl RecordWriter for Vecs {
    fn write(&mut self, record: &Record) -> Result<()> {
        self.sink.write_all(&i32::try_from(record.vector.len())?.to_le_bytes())?;
        Ok(self.sink.write_all(&(self.pack)(record)?)?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.sink.flush()?)
    }
}
