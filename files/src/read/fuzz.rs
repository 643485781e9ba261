//! The body of the `files` fuzz target.

use std::io::Cursor;
use std::path::Path;

use super::format::Format;
use super::{Hints, Source};
use kithdb::{Dtype, Metric, Schema};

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

/// Those in which a few bytes can hold any number of rows.
const COMPRESSED: [Format; 3] = [Format::Parquet, Format::Arrow, Format::Npz];
/// No more are read of those.
const MOST_ROWS: usize = 1000;

/// Reads a file in the format and with the hints that the first byte picks, and returns its rows unless it is refused.
///
/// # Panics
///
/// If a reader does, or gives a row that contradicts what it said of the file.
pub fn read_file(input: &[u8]) -> Option<usize> {
    let (&choice, bytes) = input.split_first()?;
    let len = (choice & 8 == 0).then_some(bytes.len() as u64);
    let mut source = Source::stream(Cursor::new(bytes.to_vec()), len);
    let bits = Schema::new(16, Metric::Hamming).dtype(Dtype::Bit);
    let hints = Hints {
        escapes: choice & 16 != 0,
        schema: (choice & 32 != 0).then_some(bits),
        ..Hints::default()
    };
    let format = match choice {
        0..128 => FORMATS[usize::from(choice) % FORMATS.len()],
        _ => Some(COMPRESSED[usize::from(choice % 4) % COMPRESSED.len()]),
    };
    let format = format.or_else(|| Format::of_content(Path::new("-"), &mut source, &hints).ok())?;
    let mut reader = format.open(source, &hints).ok()?;
    let (layout, mut rows) = (reader.layout(), 0);
    while let Some(row) = reader.next_row().ok()? {
        assert_eq!(row.vector.len(), layout.dim);
        assert_eq!(row.key.is_some(), layout.keys.is_some());
        rows += 1;
        if !COMPRESSED.contains(&format) {
            assert!(rows <= bytes.len(), "more rows than bytes");
        } else if rows == MOST_ROWS {
            break;
        }
    }
    Some(rows)
}
