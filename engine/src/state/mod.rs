//! What a store holds at one moment. A change makes a new `State` that shares nearly everything
//! with the old one, so readers need no locks.

mod advance;
mod follower;
mod load;
mod part;
mod tail;
mod tail_texts;

use std::sync::Arc;

use kithdb_formats::batch::Change;
use kithdb_formats::manifest::Manifest;
use kithdb_formats::{Features, Key, LONG_TEXTS, PROPERTIES, Schema};
use kithdb_indexes::text::TextSpec;

pub(crate) use self::advance::{Followed, Reach};
pub(crate) use self::follower::Follower;
pub(crate) use self::load::{decode, index_list, properties};
pub(crate) use self::part::{Part, SegmentView};
pub(crate) use self::tail::{Chunk, Tail, TailFilter};
use crate::error::Conflict;
use crate::filter::path::Path;
use crate::filter::{Expr, words};
use crate::segment::{Blueprint, Queries};
use crate::{Error, Filter, IndexInfo, Metadata, Result, validate};

/// Each key has at most one live row in all the parts.
#[derive(Clone)]
pub(crate) struct State {
    pub schema: Schema,
    /// Those of text come last.
    pub indexes: Arc<[IndexInfo]>,
    /// The user's queries, if the curves are measured on them.
    pub queries: Option<Arc<Queries>>,
    /// Never an empty object.
    pub properties: Option<Arc<Metadata>>,
    /// Largest first, so that a search has a tight bound for the others.
    pub segments: Vec<SegmentView>,
    /// The last commit whose rows are in the segments.
    pub sealed_sequence: u64,
    /// Oldest first, and never empty. The last takes commits; the others wait to be sealed.
    pub tails: Vec<Tail>,
    /// What opening left out at the end of the log.
    pub torn_bytes: u64,
    /// The host's name for the records, if they are its.
    pub collection: Option<Arc<str>>,
    /// The format version that the store has.
    pub format_version: u32,
    /// Only in the state of a read-only or a shared store.
    pub followed: Option<Arc<Followed>>,
}

impl State {
    /// The segments, then the tails.
    pub fn parts(&self) -> impl Iterator<Item = &dyn Part> {
        (0..self.segments.len() + self.tails.len()).map(|part| self.part(part))
    }

    pub fn part(&self, part: usize) -> &dyn Part {
        match part.checked_sub(self.segments.len()) {
            None => &self.segments[part],
            Some(tail) => &self.tails[tail],
        }
    }

    pub fn len(&self) -> usize {
        self.parts().map(Part::live).sum()
    }

    pub fn active_tail(&self) -> &Tail {
        &self.tails[self.tails.len() - 1]
    }

    pub fn frozen_tails(&self) -> &[Tail] {
        &self.tails[..self.tails.len() - 1]
    }

    /// Whether a segment has a placeholder for an index.
    pub fn awaits_index(&self) -> bool {
        self.segments.iter().any(|view| view.segment.awaits_index())
    }

    /// What it uses beyond format version 1.
    pub fn features(&self) -> Features {
        let has_long_texts = self.segments.iter().any(|view| view.records().has_long_texts());
        let indexes = Vec::from_iter(self.indexes.iter().map(IndexInfo::entry));
        let mut features = Manifest::features_for(&self.schema, &indexes);
        features.extend(has_long_texts.then(|| LONG_TEXTS.to_owned()));
        features.extend(self.properties.is_some().then(|| PROPERTIES.to_owned()));
        features
    }

    /// The last commit.
    pub fn sequence(&self) -> u64 {
        self.active_tail().sequence
    }

    /// The part and row of a key that a user asks for.
    pub fn look_up(&self, key: &Key) -> Result<Option<(usize, u32)>> {
        validate::key(&self.schema, key.into()).map_err(Error::InvalidArgument)?;
        self.find(key)
    }

    pub fn find(&self, key: &Key) -> Result<Option<(usize, u32)>> {
        for (at, part) in self.parts().enumerate() {
            if let Some(row) = part.find(key)?.filter(|&row| !part.deleted().contains(row)) {
                return Ok(Some((at, row)));
            }
        }
        Ok(None)
    }

    /// Marks the live row of `key` as deleted, and returns the part that held it.
    pub fn delete(&mut self, key: &Key) -> Result<Option<usize>> {
        let Some((part, row)) = self.find(key)? else { return Ok(None) };
        match part.checked_sub(self.segments.len()) {
            None => self.segments[part].deleted.insert(row),
            Some(tail) => self.tails[tail].deleted.insert(row),
        }
        Ok(Some(part))
    }

    /// Applies the next commit, whose changes are valid and take `payload_bytes` in the log.
    pub fn apply(&mut self, changes: Vec<Change>, payload_bytes: usize) -> Result<()> {
        changes.into_iter().try_for_each(|change| self.change(change))?;
        self.count_commit(payload_bytes);
        Ok(())
    }

    /// Applies one valid change of the next commit.
    pub fn change(&mut self, change: Change) -> Result<()> {
        self.delete(change.key())?;
        let active = self.tails.len() - 1;
        self.tails[active].changes += 1;
        if let Change::Put(put) = change {
            self.tails[active].push(self.schema.metric, &self.indexes, put);
        }
        Ok(())
    }

    /// Ends the commit whose changes have been applied.
    pub fn count_commit(&mut self, payload_bytes: usize) {
        let active = self.tails.len() - 1;
        self.tails[active].count_commit(payload_bytes);
    }

    /// The position of the index called `name`.
    pub fn index_named(&self, name: &str) -> Result<usize> {
        self.indexes.iter().position(|index| index.name == name).ok_or_else(|| {
            let names: Vec<_> = self.indexes.iter().map(|index| &index.name).collect();
            Conflict::NoSuchIndex.error(format_args!("{name:?}; it has {names:?}"))
        })
    }

    pub fn text_specs(&self) -> impl Iterator<Item = &TextSpec> {
        self.indexes.iter().filter_map(|index| index.spec.as_text())
    }

    /// The text index on `field`, or the first, with its position among the text indexes.
    pub fn text_index(&self, field: Option<&str>) -> Result<(usize, &TextSpec)> {
        let on = |path: Path| {
            self.text_specs().enumerate().find(|(_, it)| Path::of_text_index(it) == path)
        };
        let found = match field {
            Some(field) => Path::readings(field).into_iter().find_map(on),
            None => self.text_specs().enumerate().next(),
        };
        found.ok_or_else(|| words::no_index(field))
    }

    /// The records that match `filter`, if that makes sense here.
    pub fn expr(&self, filter: &Filter) -> Result<Arc<Expr>> {
        filter.expr(&self.schema, &self.indexes)
    }

    /// What its new segments are to be like.
    pub fn blueprint(&self) -> Blueprint<'_> {
        let (queries, is_hosted) = (self.queries.as_deref(), self.collection.is_some());
        Blueprint { schema: self.schema, indexes: &self.indexes, queries, is_hosted }
    }

    /// The keys of the records that match `filter`.
    pub fn keys_where(&self, filter: &Filter) -> Result<Vec<Key>> {
        let (expr, mut keys) = (self.expr(filter)?, Vec::new());
        for part in self.parts() {
            for row in part.select(&expr)? {
                keys.push(part.key(row)?.into());
            }
        }
        Ok(keys)
    }

    /// Ends the active tail, so that it can be sealed, and starts another.
    pub fn freeze(&mut self) {
        self.tails.push(Tail::after(self.sequence()));
    }

    /// Restores the order of the segments.
    pub fn sort_segments(&mut self) {
        self.segments.sort_by_key(|view| std::cmp::Reverse(view.live()));
    }
}
