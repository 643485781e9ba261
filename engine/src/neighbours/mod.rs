//! The store against itself: each record's nearest others, and the groups that those link.

mod duplicates;
mod finder;

use std::sync::Arc;

use self::finder::Finder;
use crate::record::Places;
use crate::{Hit, Key, Result, Search, Snapshot};

/// The key of every record in their order, with its neighbours. It ends after its first error.
/// [`Snapshot::neighbours`] makes it.
pub struct Neighbours {
    finder: Finder,
    /// Taken at the end.
    places: Option<Places>,
    ready: std::vec::IntoIter<(Key, Vec<Hit>)>,
}

impl Snapshot {
    /// For every record in key order, the hits of `search` for its vector, without the record itself.
    /// With a filter, both the records and their neighbours are those that match.
    ///
    /// It works on many records at a time within the memory budget, and is faster than searching
    /// for each. A recall holds for the mean over all records. [`Search::progress`] watches it.
    pub fn neighbours(&self, search: &Search) -> Result<Neighbours> {
        Neighbours::new(self, search)
    }

    /// The groups of two or more records that are linked by distances of at most `radius`, directly or
    /// through others. Keys ascend in each group, and the groups by their first.
    ///
    /// `search` gives the filter, the index, the threads, the progress and the accuracy: a recall is
    /// the share of the links that is found. Its k and its radius do not matter.
    pub fn duplicates(&self, radius: f64, search: &Search) -> Result<Vec<Vec<Key>>> {
        duplicates::duplicates(self, radius, search)
    }
}

impl Neighbours {
    fn new(snapshot: &Snapshot, search: &Search) -> Result<Self> {
        let places = Places::new(Arc::clone(&snapshot.state), search.filter.clone());
        Ok(Self {
            finder: Finder::new(snapshot, search)?,
            places: Some(places),
            ready: Vec::new().into_iter(),
        })
    }

    /// The number of records that it gives in all.
    pub fn records(&self) -> usize {
        self.finder.records
    }

    fn fill(&mut self) -> Result<()> {
        let Some(mut places) = self.places.take() else { return Ok(()) };
        let block =
            std::iter::from_fn(|| places.try_next().transpose()).take(self.finder.block_rows());
        let block = block.collect::<Result<Vec<_>>>()?;
        let keys =
            block.iter().map(|&(part, row)| Ok(self.finder.state().part(part).key(row)?.into()));
        let keys = keys.collect::<Result<Vec<Key>>>()?;
        self.ready = Vec::from_iter(keys.into_iter().zip(self.finder.find(&block)?)).into_iter();
        self.places = (!block.is_empty()).then_some(places);
        Ok(())
    }
}

impl Iterator for Neighbours {
    type Item = Result<(Key, Vec<Hit>)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.ready.next().map(Ok).or_else(|| self.fill().map(|()| self.ready.next()).transpose())
    }
}
