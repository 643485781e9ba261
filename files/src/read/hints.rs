//! The flags that settle what a file leaves open.

use clap::Parser;
use encoding_rs::Encoding;
use kithdb::{KeyType, Progress, Schema};

use super::format::Format;
use super::numbers::Decimal;
use super::table::ColumnType;
use super::text::InvalidText;
use crate::Error;

/// What a file leaves open, such as the column of its keys. The default leaves all to the reader.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading files", about = None, long_about = None)]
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
    /// The type of a column of metadata: text, number, boolean, array, json, date, date:dmy or date:mdy; it can be given more than once
    #[arg(long, value_name = "C=TYPE", value_parser = ColumnType::of_column)]
    pub(super) column_type: Vec<(String, ColumnType)>,
    /// Read only the first so many rows of each file
    #[arg(long, value_name = "N")]
    pub(super) max_rows: Option<u64>,
    /// The encoding of a text file, such as windows-1252 [default: UTF-8 or UTF-16; for CSV, a guess]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub(super) encoding: Option<&'static Encoding>,
    /// CSV and word vectors: what to do with a row whose bytes are not UTF-8 [default: refuse the file]
    #[arg(long, value_name = "ACTION")]
    pub(super) invalid_text: Option<InvalidText>,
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
    /// CSV: backslashes escape, as in the text that PostgreSQL's COPY writes
    #[arg(long)]
    pub(super) escapes: bool,
    /// CSV: backslashes are ordinary text
    #[arg(long, conflicts_with = "escapes")]
    pub(super) no_escapes: bool,
    /// For the copying of a stream to a temporary file.
    #[arg(skip)]
    pub(super) progress: Progress,
    /// The type that the user wants keys to have.
    #[arg(skip)]
    pub(super) keys: Option<KeyType>,
    /// The store that the vectors must suit.
    #[arg(skip)]
    pub(super) schema: Option<Schema>,
    /// Keys and metadata are not wanted, so nothing about them is an error.
    #[arg(skip)]
    pub(super) vectors_only: bool,
}

impl Hints {
    /// Takes the flags that `kithdb import --help` lists under "Reading files", and `--keys`, such as
    /// `["--key-column", "url", "--no-header"]`.
    pub fn from_flags<S: Into<std::ffi::OsString> + Clone>(
        flags: impl IntoIterator<Item = S>,
    ) -> Result<Self, Error> {
        #[derive(Parser)]
        #[command(name = "import", no_binary_name = true, disable_help_flag = true)]
        struct Flags {
            #[command(flatten)]
            hints: Hints,
            #[arg(long)]
            keys: Option<KeyType>,
        }
        let Flags { hints, keys } = Flags::try_parse_from(flags).map_err(|error| {
            let message = error.to_string();
            let lines =
                message.lines().map(str::trim).take_while(|line| !line.starts_with("Usage:"));
            let lines = Vec::from_iter(lines.filter(|line| !line.is_empty()));
            Error::Invalid(lines.join("; ").trim_start_matches("error: ").to_owned())
        })?;
        Ok(Self { keys, ..hints })
    }

    #[doc(hidden)]
    pub fn with_progress(&self, progress: &Progress) -> Self {
        Self { progress: progress.clone(), ..self.clone() }
    }

    #[doc(hidden)]
    pub fn with_keys(&self, keys: Option<KeyType>) -> Self {
        Self { keys, ..self.clone() }
    }

    /// For the queries of a store.
    #[doc(hidden)]
    pub fn with_schema(&self, schema: Schema) -> Self {
        Self { schema: Some(schema), ..self.clone() }
    }

    /// Whether so many numbers make a vector of the store, if there is one.
    pub(super) fn expects(&self, numbers: usize) -> bool {
        self.schema.is_some_and(|schema| schema.dim == numbers || schema.takes_as_packed(numbers))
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
