//! A fair sample of a file's distinct vectors, in one pass and bounded memory.
//!
//! It keeps the vectors with the smallest hashes. Copies share a hash, so they meet, and a vector is
//! no likelier to be drawn for being repeated or for its place in the file.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use anyhow::Result;
use kithdb::{Error, Search, Snapshot};

use crate::interrupt;
use crate::output::Bar;
use kithdb_files::internal::Input;

pub struct Sample {
    /// In random order.
    pub drawn: Vec<Drawn>,
    /// Whether every distinct vector of the file is here.
    pub is_whole: bool,
}

pub struct Drawn {
    /// Where the file first has it.
    pub row: usize,
    /// How often the file has it again.
    pub copies: usize,
    pub vector: Vec<f32>,
}

impl Sample {
    /// Draws up to `most` vectors. Any row that `store` would refuse is an error, drawn or not.
    pub fn draw(input: &mut Input, most: usize, store: &Snapshot) -> Result<Self> {
        let bar = Bar::new("Reading", input.layout().rows);
        let (mut kept, mut is_whole) = (BTreeMap::new(), true);
        loop {
            let row = input.next_row();
            // First, because Ctrl-C may have ended the program that fed a pipe.
            interrupt::check()?;
            let Some(mut row) = row? else { break };
            row.vector.truncate(store.schema().dim);
            // A search for nothing only validates.
            store.search(&row.vector, &Search::top(0)).map_err(|error| match error {
                Error::InvalidQuery { problem, .. } => input.blame_latest(problem),
                error => error.into(),
            })?;
            // Adding zero turns -0 into 0.
            let bits: Vec<_> = row.vector.iter().map(|x| (x + 0.0).to_bits()).collect();
            let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&bits);
            (kept.entry((hash, bits)).and_modify(|(_, copies)| *copies += 1))
                .or_insert((input.rows_read() - 1, 0));
            if kept.len() > most {
                kept.pop_last();
                is_whole = false;
            }
            bar.advance(1);
        }
        let drawn = kept.into_iter().map(|((_, bits), (row, copies))| Drawn {
            row,
            copies,
            vector: bits.into_iter().map(f32::from_bits).collect(),
        });
        Ok(Self { drawn: drawn.collect(), is_whole })
    }
}
