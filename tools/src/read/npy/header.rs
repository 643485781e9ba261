//! The header of an npy file. `npyz` parses it, but trusts its sizes, so those are bounded first.

use anyhow::{Context, Result, anyhow, bail, ensure};
use npyz::{DType, NpyHeader, Order};

use crate::output::shortened;
use crate::read::element::Element;
use crate::read::{Source, checked_dim};

const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit for files that it does not trust.
const MOST_TEXT_BYTES: u32 = 10_000;
const DAMAGED: &str = "its header is damaged";
const STRUCTURED: &str = "it is a structured array; save the field that holds the vectors instead";

pub struct Header {
    /// Its own length, which is where the elements start.
    pub bytes: u64,
    pub rows: u64,
    pub dim: usize,
    pub element: Element,
    pub by_columns: bool,
}

impl Header {
    pub fn read(source: &mut Source) -> Result<Self> {
        let bytes = read_bounded(source)?;
        let parsed = NpyHeader::from_reader(bytes.as_slice()).map_err(|error| {
            let cause = error.to_string();
            anyhow!("{DAMAGED}: {}", shortened(cause.lines().next().unwrap_or_default(), 100))
        })?;
        let DType::Plain(element) = parsed.dtype() else { bail!(STRUCTURED) };
        let element = Element::new(&element)?;
        let (rows, dim) = match *parsed.shape() {
            [dim] => (1, dim),
            [rows, dim] | [rows, 1, dim] => (rows, dim),
            ref shape => bail!("its shape is {shape:?}; reshape it to (rows, dimensions)"),
        };
        let by_columns = parsed.order() == Order::Fortran;
        Ok(Self { bytes: bytes.len() as u64, rows, dim: checked_dim(dim)?, element, by_columns })
    }

    pub fn row_bytes(&self) -> usize {
        self.dim * self.element.bytes
    }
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
    source.read(&mut length[..width])?;
    let claimed = u32::from_le_bytes(length);
    ensure!(claimed <= MOST_TEXT_BYTES, "{DAMAGED}: it claims to be {claimed} bytes long");
    let mut text = vec![0; claimed as usize];
    source.read(&mut text)?;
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
