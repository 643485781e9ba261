//! Moving rows from files into a store.

use anyhow::{Context, Result, ensure};
use kithdb::{Error, Import, Imported, Key, Snapshot, Store};

use super::keys::Keys;
use crate::interrupt::Interrupt;
use crate::output::{Bar, quoted, watch};
use crate::read::{Input, Row};

pub enum Outcome {
    Loaded(Imported, Keys),
    /// Nothing was stored, because a key turned out to be text.
    NeedsTextKeys(anyhow::Error),
}

/// Imports every row in one step, or none.
pub fn load(
    store: &Store,
    input: &mut Input,
    memory: usize,
    interrupt: &Interrupt,
) -> Result<Outcome> {
    input.expect_dim(store.schema().dim)?;
    let before = store.snapshot();
    let (mut keys, mut import) = (Keys::after(&before, memory)?, store.import()?);
    let bar = Bar::new("Reading", input.layout().rows);
    loop {
        let row = input.next_row();
        // First, because Ctrl-C may have ended the program that fed a pipe, which looks like the
        // end of the file or like damage.
        interrupt.check()?;
        let Some(mut row) = row? else { break };
        let key = match row.key.take().map(|key| keys.convert(key)) {
            None => keys.next_number(),
            Some(Ok(key)) => check_key(&key, &mut keys, &before, input).map(|()| key),
            Some(Err(text)) => return Ok(Outcome::NeedsTextKeys(input.blame_latest(text))),
        };
        put(&mut import, key.map_err(|problem| input.blame_latest(problem))?, row, input)?;
        bar.advance(1);
    }
    drop(bar);
    keys.stop_watching();
    let imported = watch(interrupt.progress(), |progress| import.finish_with(progress))?;
    Ok(Outcome::Loaded(imported, keys))
}

/// A column that was only guessed to hold the keys may not cost any row, new or stored.
fn check_key(key: &Key, keys: &mut Keys, before: &Snapshot, input: &Input) -> Result<()> {
    let chosen = &input.readings().last().context("there is no file")?.chosen;
    let guessed_column = chosen.key_column.as_deref().filter(|_| chosen.key_is_a_guess);
    if let Some(column) = guessed_column {
        ensure!(
            before.is_empty() || before.get(key)?.is_none(),
            "{} in {column:?}, which was taken for the keys, would replace a stored record; number \
             the rows with --key-column none, or allow that with --key-column {column:?}",
            quoted(key)
        );
    }
    keys.watch(key, guessed_column)
}

/// Puts the row that `input` has just given.
fn put(import: &mut Import<'_>, key: Key, row: Row, input: &Input) -> Result<()> {
    let stored = match row.metadata {
        Some(metadata) => import.put_with_metadata(key, &row.vector, metadata),
        None => import.put(key, &row.vector),
    };
    stored.map_err(|error| match error {
        Error::InvalidRecord { problem, .. } => input.blame_latest(problem),
        error => error.into(),
    })
}
