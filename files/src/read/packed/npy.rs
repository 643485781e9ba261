//! NumPy's npy. `npyz` parses the header, but trusts its sizes, so those are bounded first.

use anyhow::{Context, Result, anyhow, bail, ensure};
use npyz::{DType, NpyHeader, Order};

use super::matrix::{Array, Matrix, Type};
use crate::phrases::shortened;
use crate::read::{Hints, Reader, Source};

const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit for files that it does not trust.
const MOST_TEXT_BYTES: u32 = 10_000;
const DAMAGED: &str = "its header is damaged";
const STRUCTURED: &str = "it is a structured array; save the field that holds the vectors instead";

pub(in crate::read) fn open(mut source: Source, hints: &Hints) -> Result<Reader> {
    let array = read_header(&mut source)?;
    Ok(Box::new(Matrix::open(source, &array, hints)?))
}

/// Leaves `source` at the first element.
pub fn read_header(source: &mut Source) -> Result<Array> {
    let bytes = read_bounded(source)?;
    let parsed = NpyHeader::from_reader(bytes.as_slice()).map_err(|error| {
        let cause = error.to_string();
        anyhow!("{DAMAGED}: {}", shortened(cause.lines().next().unwrap_or_default(), 100))
    })?;
    let DType::Plain(element) = parsed.dtype() else { bail!(STRUCTURED) };
    Ok(Array {
        shape: parsed.shape().to_vec(),
        element: Type::Numpy(element),
        by_columns: parsed.order() == Order::Fortran,
        header_bytes: bytes.len() as u64,
    })
}

/// The bytes of the whole header, once they are known to be safe to parse.
fn read_bounded(source: &mut Source) -> Result<Vec<u8>> {
    let start: [u8; 8] = source.read_array()?;
    let width = match start.strip_prefix(MAGIC) {
        Some([1, 0]) => 2,
        Some([2 | 3, 0]) => 4,
        Some([major, minor]) => {
            bail!("npy version {major}.{minor} is unknown; 1.0 to 3.0 are read")
        }
        _ => bail!("it is not an npy file; write it with numpy.save"),
    };
    let mut length = [0; 4];
    source.fill(&mut length[..width])?;
    let claimed = u32::from_le_bytes(length);
    ensure!(claimed <= MOST_TEXT_BYTES, "{DAMAGED}: it claims to be {claimed} bytes long");
    let mut text = vec![0; claimed as usize];
    source.fill(&mut text)?;
    // Python 2 wrote a shape as `(20L, 4L)`.
    for at in 1..text.len() {
        if text[at] == b'L' && text[at - 1].is_ascii_digit() {
            text[at] = b' ';
        }
    }
    check_text(&String::from_utf8_lossy(&text))?;
    Ok([&start, &length[..width], &text].concat())
}

/// Refuses nesting, which the parser would recurse into, and a shape whose product overflows.
fn check_text(text: &str) -> Result<()> {
    ensure!(!text.contains('['), STRUCTURED);
    ensure!(text.matches(['{', '(']).eq(["{", "("]), DAMAGED);
    let (shape, _) =
        text.split_once('(').and_then(|(_, rest)| rest.split_once(')')).context(DAMAGED)?;
    let mut axes = shape.split(',').map(str::trim).filter(|axis| !axis.is_empty());
    axes.try_fold(1u64, |product, axis| product.checked_mul(axis.parse::<u64>().ok()?.max(1)))
        .with_context(|| format!("{DAMAGED}: no array has the shape ({})", shortened(shape, 60)))?;
    Ok(())
}
