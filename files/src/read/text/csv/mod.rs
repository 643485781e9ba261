//! CSV and TSV, as spreadsheets and data frames write them.

mod dialect;
mod escapes;
mod header;

use std::io::{Chain, Read, Take};

use anyhow::{Context, Result, bail, ensure};
use csv::ByteRecord;

use self::dialect::{AssumedPoint, Dialect};
use self::header::Top;
use super::encoding::{self, Guess};
use super::invalid::Mender;
use super::{HEAD_BYTES, MOST_ROW_BYTES, after_skipped_lines, utf8};
use crate::phrases::count;
use crate::read::numbers::{self, Decimal};
use crate::read::source::failure;
use crate::read::table::{self, Cell, Cells, Columns, Table};
use crate::read::{Hints, NoRows, Reader, Source};
use crate::spreadsheet;

/// Follows the text. The parser lets a quote stay open to the end, and would then swallow this.
const END_MARK: &[u8] = b"\n\0end of text\0\n";
const OPEN_QUOTE: &str = "a quotation mark is never closed; mend it, or give --no-quoting";

pub(in crate::read) fn open(source: Source, hints: &Hints) -> Result<Reader> {
    let (text, guess) = encoding::as_utf8_or_guessed(source, hints)?;
    let (mut text, first_line) = after_skipped_lines(text, hints)?;
    let head = text.peek(HEAD_BYTES)?;
    let (mut dialect, mut rows) = Dialect::of(head, hints);
    let has_escapes = escapes::are_used(head, dialect, &rows, hints);
    if has_escapes {
        (dialect, rows) = Dialect::of(
            head,
            &Hints { escapes: true, delimiter: Some(dialect.delimiter), ..hints.clone() },
        );
        rows.retain(|row| row[0].as_bytes() != escapes::END);
    }
    ensure!(!rows.is_empty(), NoRows);
    let line_end = head.iter().position(|&byte| byte == b'\n');
    let ends_with_cr = line_end.map(|at| head[..at].ends_with(b"\r"));
    let top = Top::of(&rows, hints)?;
    let data = &rows[top.titles + usize::from(top.has_header)..];
    let decimal = hints.decimal.map_or_else(|| dialect::decimal(data, dialect), Ok)?;
    let is_shown = hints.decimal.is_some()
        || decimal == Decimal::Comma
        || data.iter().flatten().any(|cell| cell.contains(',') && dialect::is_number(cell));
    let mut csv = Csv {
        reader: dialect.reader(text.chain(END_MARK).take(0)),
        record: ByteRecord::new(),
        dialect,
        decimal,
        point: if is_shown { AssumedPoint::Settled } else { AssumedPoint::Untested },
        columns: Columns::default(),
        width: 0,
        is_padded: rows.get(top.titles).is_some_and(|first| {
            first.len() > 1 && first[1..].iter().all(|cell| cell.starts_with(' '))
        }),
        is_an_export: false,
        has_escapes,
        guess,
        mender: Mender::new(hints),
        has_null_mark: !hints.no_escapes,
        line_offset: ends_with_cr.map(|has_cr| first_line - 1 + u64::from(has_cr)),
        line: None,
    };
    for _ in 0..top.titles {
        csv.advance()?;
    }
    csv.name_columns(&top, data)?;
    let notes = [
        (top.titles > 0).then(|| format!("passed over {}", count(top.titles, "title row"))),
        (!top.has_header).then(|| "no header".to_owned()),
        (csv.decimal == Decimal::Comma).then(|| "decimal commas".to_owned()),
        has_escapes.then(|| "backslashes escape, as in PostgreSQL's COPY".to_owned()),
    ];
    csv.columns.is_from_postgres = has_escapes;
    csv.columns.notes.extend(notes.into_iter().flatten());
    table::open(csv, hints)
}

struct Csv {
    reader: csv::Reader<Take<Chain<Source, &'static [u8]>>>,
    record: ByteRecord,
    dialect: Dialect,
    decimal: Decimal,
    point: AssumedPoint,
    columns: Columns,
    width: usize,
    /// A space follows every delimiter of the first row, so spaces around a cell are not part of it.
    is_padded: bool,
    is_an_export: bool,
    has_escapes: bool,
    /// Whether `\N` is null. Other databases write that too, beside ordinary quoting.
    has_null_mark: bool,
    guess: Guess,
    mender: Mender,
    /// What to add to the parser's count of lines, which sees only line feeds, and those late
    /// after a carriage return.
    line_offset: Option<u64>,
    line: Option<u64>,
}

impl Csv {
    fn name_columns(&mut self, top: &Top, data: &[Vec<String>]) -> Result<()> {
        let mut names = vec![String::new(); top.width];
        let mut names_every_column = top.has_header;
        if top.has_header {
            self.advance()?;
            let cells = self.dialect.cells(&self.record).into_iter().flatten();
            let cells = cells.map(|cell| Ok(utf8(cell)?.trim().to_owned()));
            names = cells.collect::<Result<_>>().context("in its header")?;
            // NumPy writes a header as a comment.
            if let Some(first) = names.first_mut().filter(|first| first.starts_with("# ")) {
                first.drain(..2);
            }
            let has_last_cell =
                |row: &Vec<String>| row.last().is_some_and(|it| !it.trim().is_empty());
            if names.len() + 1 == top.width && data.iter().all(has_last_cell) {
                names.insert(0, String::new());
                names_every_column = false;
            }
        }
        // A delimiter at the end of each line makes no column.
        let is_used =
            |at: usize| data.iter().any(|row| row.get(at).is_some_and(|it| !it.trim().is_empty()));
        while names.last().is_some_and(String::is_empty) && !is_used(names.len() - 1) {
            names.pop();
        }
        let is_torn =
            |cell: &String| numbers::starts_as_a_vector(cell) && !cell.contains([']', ')', '}']);
        ensure!(
            names_every_column || !data.iter().flatten().any(is_torn),
            "a vector is spread over several cells; put quotes around it"
        );
        for (at, name) in names.iter_mut().enumerate() {
            if name.is_empty() && (at > 0 || !top.has_header) {
                *name = at.to_string();
            }
        }
        self.width = names.len();
        self.is_an_export = names.iter().map(|name| name.to_lowercase()).eq(spreadsheet::HEADER);
        self.columns = Columns { are_unnamed: !top.has_header, ..Columns::named(names) };
        Ok(())
    }

    /// Reads the next row that is not empty, if there is one.
    fn advance(&mut self) -> Result<bool> {
        loop {
            self.reader.get_mut().set_limit(MOST_ROW_BYTES as u64);
            let has_row =
                match self.reader.read_byte_record(&mut self.record).map_err(csv::Error::into_kind)
                {
                    Ok(has_row) => has_row,
                    Err(csv::ErrorKind::Io(error)) => return Err(failure(error)),
                    Err(other) => bail!("it cannot be parsed: {other:?}"),
                };
            let bytes = self.record.as_slice();
            let inner_lines = bytes.iter().filter(|&&byte| byte == b'\n').count() as u64;
            let line = |offset: u64| {
                (self.reader.position().line() + offset).saturating_sub(inner_lines + 1)
            };
            self.line = self.line_offset.map(line);
            ensure!(
                self.reader.get_ref().limit() > 0,
                "the row has no end within 64 MiB; {OPEN_QUOTE}"
            );
            ensure!(!bytes.ends_with(END_MARK), OPEN_QUOTE);
            let is_end_mark = || {
                self.record.iter().collect::<Vec<_>>().join(&self.dialect.delimiter)
                    == END_MARK.trim_ascii()
            };
            if !has_row {
                return Ok(false);
            } else if self.dialect.cells(&self.record).is_some()
                && !(self.has_escapes && bytes == escapes::END)
                && !(bytes.starts_with(b"\0") && is_end_mark())
            {
                return Ok(true);
            }
        }
    }

    fn cell(&self, column: usize, text: &str) -> Result<Cell> {
        // Tab-separated files are often written without regard to quotes, and two stray ones
        // would make one cell of all the rows between them.
        ensure!(
            !(self.dialect.delimiter == b'\t' && text.contains('\n') && text.contains('\t')),
            "a quoted cell holds both tabs and line breaks, and may have swallowed rows; \
             if quotation marks are ordinary text here, give --no-quoting"
        );
        let text = if self.is_padded { text.trim() } else { text };
        Ok(match spreadsheet::unescaped(text).filter(|_| self.is_an_export && column == 0) {
            Some(key) => Cell::Text(key.to_owned()),
            None if text.as_bytes() == escapes::NULL && self.has_null_mark => Cell::Null,
            None if text.trim().is_empty() => Cell::Null,
            None if self.has_escapes => Cell::Untyped(escapes::unescaped(text), self.decimal),
            None => Cell::Untyped(text.to_owned(), self.decimal),
        })
    }
}

impl Table for Csv {
    fn columns(&mut self) -> &mut Columns {
        &mut self.columns
    }

    fn next_cells(&mut self) -> Result<Option<Cells>> {
        while self.advance()? {
            let cells: Vec<_> = self.dialect.cells(&self.record).into_iter().flatten().collect();
            let spare = cells.get(self.width..);
            ensure!(
                spare.is_some_and(|spare| spare.iter().all(|cell| cell.trim_ascii().is_empty())),
                "it has {}, but the table has {}; put quotes around cells that hold the delimiter, \
                 or name the right one with --delimiter",
                count(cells.len(), "cell"),
                count(self.width, "column")
            );
            if let Some(texts) = self.mender.row(&cells[..self.width])? {
                texts.iter().for_each(|text| self.point.see(text));
                let cells = texts
                    .iter()
                    .enumerate()
                    .map(|(column, text)| Ok((column, self.cell(column, text)?)));
                return cells.collect::<Result<_>>().map(Some);
            }
        }
        Ok(None)
    }

    fn warnings(&self) -> Vec<String> {
        let guess = self.guess.get().map(|encoding| {
            format!(
                "it is not UTF-8, and was read as {}, which is a guess; --encoding names another",
                encoding.name()
            )
        });
        guess.into_iter().chain(self.mender.warning()).chain(self.point.warning()).collect()
    }

    fn line(&self) -> Option<u64> {
        self.line
    }
}
