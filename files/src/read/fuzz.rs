//! The body of the `files` fuzz target.

use std::io::Cursor;
use std::path::Path;

use super::format::Format;
use super::{Hints, Source};

/// The formats whose bytes are parsed here, and a file whose format has to be recognised.
const FORMATS: [Option<Format>; 8] = [
    None,
    Some(Format::Csv),
    Some(Format::Json),
    Some(Format::Word2vec),
    Some(Format::Npy),
    Some(Format::Fvecs),
    Some(Format::Fbin),
    Some(Format::Safetensors),
];

/// Reads a file in the format that the first byte picks, and returns its rows unless it is refused.
///
/// # Panics
///
/// If a reader does, or gives a row that contradicts what it said of the file.
pub fn read_file(input: &[u8]) -> Option<usize> {
    let (&choice, bytes) = input.split_first()?;
    let len = (choice & 8 == 0).then_some(bytes.len() as u64);
    let (mut source, hints) = (Source::stream(Cursor::new(bytes.to_vec()), len), Hints::default());
    let format = FORMATS[usize::from(choice) % FORMATS.len()]
        .or_else(|| Format::of_content(Path::new("-"), &mut source, &hints).ok())
        .filter(|format| ![Format::Parquet, Format::Arrow].contains(format))?;
    let mut reader = format.open(source, &hints).ok()?;
    let (layout, mut rows) = (reader.layout(), 0);
    while let Some(row) = reader.next_row().ok()? {
        assert_eq!(row.vector.len(), layout.dim);
        assert_eq!(row.key.is_some(), layout.keys.is_some());
        rows += 1;
        assert!(rows <= bytes.len(), "more rows than bytes");
    }
    Some(rows)
}
