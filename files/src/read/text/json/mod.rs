//! JSON Lines and JSON. A row is an object or a bare vector.

mod replies;
mod scanner;
mod shape;

use std::collections::{HashMap, VecDeque};

use anyhow::{Result, anyhow, bail, ensure};
use serde::de::IgnoredAny;

use self::scanner::Scanner;
use self::shape::Shape;
use super::{HEAD_BYTES, decoded};
use crate::phrases::shortened;
use crate::read::table::{self, Cell, Cells, Columns, Table, nested};
use crate::read::{Hints, Reader, Source};

pub(in crate::read) fn open(source: Source, hints: &Hints) -> Result<Reader> {
    let (mut text, line) = decoded(source, hints)?;
    let shape = Shape::of(text.peek(HEAD_BYTES)?, hints)?;
    let mut columns = Columns::default();
    match &shape {
        Shape::Arrays(path) if !path.is_empty() => {
            columns.notes.push(format!("rows from {:?}, and nothing around it", path.join(".")));
        }
        Shape::Map => columns.notes.push("each field is a key and its vector".to_owned()),
        _ => {}
    }
    let json = Json {
        scanner: Scanner::new(text, line),
        shape,
        is_inside: false,
        needs_ids: hints.key_column.is_none() && !hints.vectors_only,
        columns,
        positions: HashMap::new(),
        waiting: VecDeque::new(),
        line,
    };
    table::open(json, hints)
}

struct Json {
    scanner: Scanner,
    shape: Shape,
    /// Whether a row of the current array or map has been read.
    is_inside: bool,
    /// Whether an array of ids beside the rows must not be passed over.
    needs_ids: bool,
    columns: Columns,
    positions: HashMap<String, usize>,
    /// The further rows of a reply that has several vectors.
    waiting: VecDeque<String>,
    line: u64,
}

impl Json {
    /// Goes to the start of the next row, if there is one.
    fn advance(&mut self) -> Result<bool> {
        let (path, [open, close]) = match &self.shape {
            Shape::Values => return Ok(self.scanner.peek()?.is_some()),
            Shape::Arrays(path) => (path.clone(), *b"[]"),
            Shape::Map => (Vec::new(), *b"{}"),
        };
        loop {
            if !self.is_inside {
                if self.scanner.peek()?.is_none() {
                    return Ok(false);
                }
                path.iter().try_for_each(|field| self.enter(field))?;
                self.scanner.expect(open)?;
            }
            if !self.scanner.eat(close)? {
                if std::mem::replace(&mut self.is_inside, true) {
                    self.scanner.expect(b',')?;
                }
                return Ok(true);
            }
            self.is_inside = false;
            path.iter().try_for_each(|_| self.leave())?;
        }
    }

    /// Reads an object up to the value of `field`.
    fn enter(&mut self, field: &str) -> Result<()> {
        self.scanner.expect(b'{')?;
        loop {
            let name = self.scanner.name()?;
            if name == field {
                return Ok(());
            }
            self.pass_over(&name)?;
            ensure!(self.scanner.peek()? != Some(b'}'), "an object lacks the field {field:?}");
            self.scanner.expect(b',')?;
        }
    }

    /// Reads the rest of an object.
    fn leave(&mut self) -> Result<()> {
        while self.scanner.eat(b',')? {
            let name = self.scanner.name()?;
            self.pass_over(&name)?;
        }
        self.scanner.expect(b'}')
    }

    fn pass_over(&mut self, name: &str) -> Result<()> {
        let value = self.scanner.value()?;
        ensure!(
            !(self.needs_ids && table::names::is_key(name) && value.starts_with('[')),
            "its keys are in an array of their own, {name:?}; \
             write one object for each row, or give --key-column none"
        );
        let has_rows =
            matches!(&self.shape, Shape::Arrays(path) if path.iter().any(|it| it == name));
        ensure!(!has_rows, "an object has the field {name:?} twice");
        serde_json::from_str::<IgnoredAny>(&value).map(drop).map_err(invalid)
    }

    fn read_row(&mut self) -> Result<Cells> {
        let key = matches!(self.shape, Shape::Map).then(|| self.scanner.name()).transpose()?;
        let value = self.scanner.value()?;
        self.cells_of(key, &value)
    }

    fn cells_of(&mut self, key: Option<String>, value: &str) -> Result<Cells> {
        let fields = match value.as_bytes()[0] {
            b'{' => nested::try_members(value).map_err(invalid)?,
            b'[' => {
                serde_json::from_str::<IgnoredAny>(value).map_err(invalid)?;
                vec![("vector".to_owned(), value)]
            }
            _ => bail!("expected an object or a vector, but found `{}`", shortened(value, 40)),
        };
        if let [first, rest @ ..] = &replies::split(&fields).unwrap_or_default()[..] {
            self.waiting.extend(rest.iter().cloned());
            return self.cells_of(None, first);
        }
        let key = key.map(|key| ("key".to_owned(), Cell::Text(key)));
        let fields = fields.into_iter().map(|(name, json)| (name, Cell::from_json(json)));
        let cells: Cells =
            key.into_iter().chain(fields).map(|(name, cell)| (self.position(name), cell)).collect();
        let mut columns: Vec<_> = cells.iter().map(|&(column, _)| column).collect();
        columns.sort_unstable();
        if let Some(pair) = columns.windows(2).find(|pair| pair[0] == pair[1]) {
            bail!("it has the field {:?} twice", self.columns.names[pair[0]]);
        }
        Ok(cells)
    }

    fn position(&mut self, name: String) -> usize {
        *self.positions.entry(name).or_insert_with_key(|name| {
            self.columns.names.push(name.clone());
            self.columns.names.len() - 1
        })
    }
}

/// Without the parser's place, which counts from the start of the row and not of the file.
fn invalid(error: serde_json::Error) -> anyhow::Error {
    let message = error.to_string();
    anyhow!("it is not valid JSON: {}", message.split(" at line ").next().unwrap_or_default())
}

impl Table for Json {
    fn columns(&mut self) -> &mut Columns {
        &mut self.columns
    }

    fn next_cells(&mut self) -> Result<Option<Cells>> {
        if let Some(row) = self.waiting.pop_front() {
            return self.cells_of(None, &row).map(Some);
        }
        let has_row = self.advance().and_then(|has_row| self.scanner.peek().map(|_| has_row));
        self.line = self.scanner.line;
        has_row?.then(|| self.read_row()).transpose()
    }

    fn line(&self) -> Option<u64> {
        Some(self.line)
    }
}
