//! safetensors: the length of a JSON header, that header, and the tensors one after another.

use std::io::Read;

use anyhow::{Context, Result, ensure};
use safetensors::Dtype;
use safetensors::tensor::Metadata;

use super::bundle;
use super::matrix::{Array, Type};
use crate::read::source::{CUT_SHORT, Section, failure};
use crate::read::{Hints, Reader, Source};

/// The format's own limit.
const MOST_HEADER_BYTES: u64 = 100_000_000;

pub(in crate::read) fn open(source: Source, hints: &Hints) -> Result<Reader> {
    let mut file = source.into_file(&hints.progress)?;
    let (len, mut claimed) = (file.metadata()?.len(), [0; 8]);
    file.read_exact(&mut claimed).map_err(failure)?;
    let header_bytes = u64::from_le_bytes(claimed);
    ensure!(
        header_bytes <= MOST_HEADER_BYTES.min(len - 8),
        "its header claims to be {header_bytes} bytes long; it is cut short, or not safetensors"
    );
    let mut header = Vec::new();
    Section::of(&file, 8, header_bytes)?.read_to_end(&mut header)?;
    let header: Metadata = serde_json::from_slice(&header).context("its header is damaged")?;
    let (start, claimed) = (8 + header_bytes, header.data_len() as u64);
    let held = len - start;
    ensure!(claimed <= held, "its header claims {claimed} bytes, but {held} follow: {CUT_SHORT}");
    ensure!(claimed == held, "more bytes follow the tensors than its header accounts for");

    let open_tensor = |name: &str| {
        let tensor = header.info(name).context("its header is damaged")?;
        let (from, to) = (tensor.data_offsets.0 as u64, tensor.data_offsets.1 as u64);
        let array = Array {
            shape: tensor.shape.iter().map(|&axis| axis as u64).collect(),
            element: element(tensor.dtype)?,
            by_columns: false,
            header_bytes: 0,
        };
        Ok((array, Source::stream(Section::of(&file, start + from, to - from)?, Some(to - from))))
    };
    bundle::open(header.offset_keys(), open_tensor, hints)
}

fn element(dtype: Dtype) -> Result<Type> {
    let kind = match dtype {
        Dtype::BF16 => return Ok(Type::Bf16),
        Dtype::F16 | Dtype::F32 | Dtype::F64 => 'f',
        Dtype::I8 | Dtype::I16 | Dtype::I32 | Dtype::I64 => 'i',
        Dtype::U8 | Dtype::U16 | Dtype::U32 | Dtype::U64 => 'u',
        Dtype::BOOL => 'b',
        other => return Ok(Type::Unknown(format!("{other:?}"))),
    };
    Ok(Type::Numpy(format!("<{kind}{}", dtype.bitsize() / 8).parse()?))
}
