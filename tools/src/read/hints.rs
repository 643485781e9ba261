//! The flags that settle what a file leaves open.

use encoding_rs::Encoding;
use kithdb::KeyType;

use super::format::Format;
use super::numbers::Decimal;

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading files")]
pub struct Hints {
    /// The format, where neither the name nor the first bytes tell it
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    pub(super) format: Option<Format>,
    /// The column of the keys, by name or by position from 0; `none` numbers the rows
    #[arg(long, value_name = "C")]
    pub(super) key_column: Option<String>,
    /// The column or array of the vectors, a path such as data.0.embedding, or columns: a,b,c or first..last or prefix*
    #[arg(long, value_name = "C")]
    pub(super) vector_column: Option<String>,
    /// Leave this column out; it can be given more than once
    #[arg(long, value_name = "C")]
    pub(super) ignore_column: Vec<String>,
    /// Read only the first so many rows of each file
    #[arg(long, value_name = "N")]
    pub(super) max_rows: Option<u64>,
    /// The encoding of a text file, such as windows-1252 [default: UTF-8 or UTF-16]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub(super) encoding: Option<&'static Encoding>,
    /// Pass over so many lines at the top of a text file
    #[arg(long, value_name = "N")]
    pub(super) skip_lines: Option<u64>,
    /// CSV: the character between cells, or `tab` or `space`
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    pub(super) delimiter: Option<u8>,
    /// CSV: the decimal mark
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<Decimal>,
    /// CSV: the first row names the columns
    #[arg(long)]
    pub(super) header: bool,
    /// CSV: the first row is data
    #[arg(long, conflicts_with = "header")]
    pub(super) no_header: bool,
    /// CSV: quotation marks are ordinary text
    #[arg(long)]
    pub(super) no_quoting: bool,
    /// The type that the user wants keys to have.
    #[arg(skip)]
    pub(super) keys: Option<KeyType>,
    /// The dimension that the vectors must have.
    #[arg(skip)]
    pub(super) dim: Option<usize>,
    /// Keys and metadata are not wanted, so nothing about them is an error.
    #[arg(skip)]
    pub(super) vectors_only: bool,
}

impl Hints {
    pub fn with_keys(&self, keys: Option<KeyType>) -> Self {
        Self { keys, ..self.clone() }
    }

    /// For the queries of a store that has `dim` dimensions.
    pub fn with_dim(&self, dim: usize) -> Self {
        Self { dim: Some(dim), ..self.clone() }
    }

    /// The column that `--key-column` names, unless that is `none`.
    pub(super) fn named_key(&self) -> Option<&str> {
        self.key_column.as_deref().filter(|&name| name != "none")
    }
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    // Python's spellings, such as latin-1, are labels once the hyphen is gone.
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    (known(label).or_else(|| known(&label.replace('-', ""))))
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252 or shift_jis")
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character, `tab` or `space`"),
    }
}
