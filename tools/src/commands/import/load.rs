//! Moving rows from files into a store.

use anyhow::{Context, Result, ensure};
use kithdb::{Error, Import, Imported, Key, KeyType, Snapshot, Store};

use crate::interrupt::Interrupt;
use crate::output::{Bar, watch};
use crate::read::{Input, Row};

pub struct Loaded {
    pub imported: Imported,
    /// The first and last of the keys given to rows that had none.
    pub numbered: Option<(u64, u64)>,
}

/// Imports every row of every input in one step, or none.
pub fn load(
    store: &Store,
    inputs: impl Iterator<Item = Result<Input>>,
    interrupt: &Interrupt,
) -> Result<Loaded> {
    let mut numbering = Numbering::after(&store.snapshot())?;
    let mut import = store.import()?;
    for input in inputs {
        let mut input = input?;
        input.expect_dim(store.schema().dim, "the store")?;
        let bar = Bar::new(&format!("Reading {}", input.path().display()), input.layout().rows);
        while let Some(row) = input.next_row()? {
            interrupt.check()?;
            put(&mut import, &mut numbering, &input, row)?;
            bar.advance(1);
        }
    }
    // Ctrl-C may have ended the program that fed a pipe, which looks like the end of the file.
    interrupt.check()?;
    let imported = watch(interrupt.progress(), |progress| import.finish_with(progress))?;
    Ok(Loaded { imported, numbered: numbering.given })
}

/// Puts the row that `input` has just given.
fn put(import: &mut Import<'_>, numbering: &mut Numbering, input: &Input, row: Row) -> Result<()> {
    let number = input.rows_read() - 1;
    let key = row.key.map_or_else(|| numbering.next(), Ok);
    let key = key.map_err(|problem| input.blame(number, problem))?;
    let stored = match row.metadata {
        Some(metadata) => import.put_with_metadata(key, &row.vector, metadata),
        None => import.put(key, &row.vector),
    };
    stored.map_err(|error| match error {
        Error::InvalidRecord { problem, .. } => input.blame(number, problem),
        error => error.into(),
    })
}

/// Keys for rows that have none.
struct Numbering {
    keys: KeyType,
    largest: Option<u64>,
    given: Option<(u64, u64)>,
}

impl Numbering {
    fn after(snapshot: &Snapshot) -> Result<Self> {
        let largest = snapshot.last_key()?.and_then(|key| key.as_int());
        Ok(Self { keys: snapshot.schema().keys, largest, given: None })
    }

    fn next(&mut self) -> Result<Key> {
        ensure!(
            self.keys == KeyType::Int,
            "it has no key, and this store's keys are strings; import into a new store"
        );
        let key = self.largest.map_or(Some(0), |largest| largest.checked_add(1));
        let key = key.with_context(|| {
            format!("it has no key, and none is left after {}; import into a new store", u64::MAX)
        })?;
        self.largest = Some(key);
        self.given.get_or_insert((key, key)).1 = key;
        Ok(Key::Int(key))
    }
}
