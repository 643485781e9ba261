//! The groups of records that short distances link.
//!
//! A group of n copies has n² links, and needs few of them. So each record first gets a few neighbours.
//! One that may have more is searched again, for links that lead out of its group.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::finder::{Finder, Place};
use crate::record::Places;
use crate::{Error, Filter, Hit, Key, Result, Search, Snapshot, budget};

/// The hits asked for at first. A record that gets so many may have more, and is searched again.
const LINKS: usize = 8;
/// A larger group is filtered out of its records' searches. A smaller one is searched past.
const MOST_SEARCHED_PAST: usize = 120;

/// Union-find over the rows of all parts.
struct Groups {
    /// The number of each part's first row.
    firsts: Vec<usize>,
    parents: Vec<usize>,
}

pub(crate) fn duplicates(
    snapshot: &Snapshot,
    radius: f64,
    search: &Search,
) -> Result<Vec<Vec<Key>>> {
    if !radius.is_finite() {
        return Err(Error::InvalidArgument(format!(
            "the radius must be a finite distance, not {radius}"
        )));
    }
    if !search.is_plain() {
        return Err(Error::InvalidArgument(
            "duplicates come without pages, groups or diversity".to_owned(),
        ));
    }
    let mut search = search.resized(LINKS, 1.0).radius(radius);
    search.metadata = false;
    let (finder, mut groups) = (Finder::new(snapshot, &search)?, Groups::new(snapshot)?);
    let (mut places, mut crowded) =
        (Places::new(Arc::clone(&snapshot.state), search.filter.clone()), Vec::new());
    loop {
        let block = std::iter::from_fn(|| places.try_next().transpose()).take(finder.block_rows());
        let block = block.collect::<Result<Vec<_>>>()?;
        if block.is_empty() {
            break;
        }
        crowded.extend(groups.link(snapshot, &block, finder.find(&block)?, LINKS)?);
    }
    // A record stays crowded only if its group has grown, so this ends.
    while !crowded.is_empty() {
        let (members, mut by_depth, mut by_group) =
            (groups.members(), BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
        for place in std::mem::take(&mut crowded) {
            let root = groups.root(groups.number(place));
            match members.get(&root).map_or(1, Vec::len) {
                size if size <= MOST_SEARCHED_PAST => {
                    by_depth.entry((size + LINKS).next_power_of_two()).or_default().push(place)
                }
                _ => by_group.entry(root).or_default().push(place),
            }
        }
        let past = by_depth.into_iter().map(|(depth, places)| {
            Ok((search.resized(depth, LINKS as f64 / depth as f64), places))
        });
        let outside = by_group.into_iter().map(|(root, places)| {
            Ok((search.clone().among(!Filter::keys(keys_at(snapshot, &members[&root])?)), places))
        });
        for round in past.chain(outside) {
            let (search, places) = (round as Result<(Search, Vec<Place>)>)?;
            for block in places.chunks((finder.block_rows() * LINKS / search.k).max(1)) {
                crowded.extend(groups.link(
                    snapshot,
                    block,
                    finder.find_by(block, &search)?,
                    search.k,
                )?);
            }
        }
    }
    let mut found = groups
        .members()
        .into_values()
        .map(|places| keys_at(snapshot, &places))
        .collect::<Result<Vec<_>>>()?;
    found.sort_unstable();
    Ok(found)
}

/// Ascending.
fn keys_at(snapshot: &Snapshot, places: &[Place]) -> Result<Vec<Key>> {
    budget::claim(places.len() * 2 * size_of::<Key>())?;
    let keys = places.iter().map(|&(part, row)| Ok(snapshot.state.part(part).key(row)?.into()));
    let mut keys = keys.collect::<Result<Vec<Key>>>()?;
    keys.sort_unstable();
    Ok(keys)
}

impl Groups {
    fn new(snapshot: &Snapshot) -> Result<Self> {
        let (mut firsts, mut rows) = (Vec::new(), 0);
        for part in snapshot.state.parts() {
            firsts.push(rows);
            rows += part.rows() as usize;
        }
        budget::claim(rows * size_of::<usize>())?;
        Ok(Self { firsts, parents: (0..rows).collect() })
    }

    fn number(&self, (part, row): Place) -> usize {
        self.firsts[part] + row as usize
    }

    fn place(&self, number: usize) -> Place {
        let part = self.firsts.partition_point(|&first| first <= number) - 1;
        (part, (number - self.firsts[part]) as u32)
    }

    fn root(&mut self, mut number: usize) -> usize {
        while self.parents[number] != number {
            self.parents[number] = self.parents[self.parents[number]];
            number = self.parents[number];
        }
        number
    }

    /// Joins each of `places` with its hits, and returns those that got all `k` and so may have more.
    fn link(
        &mut self,
        snapshot: &Snapshot,
        places: &[Place],
        hits: Vec<Vec<Hit>>,
        k: usize,
    ) -> Result<Vec<Place>> {
        let mut crowded = Vec::new();
        for (&place, hits) in places.iter().zip(hits) {
            crowded.extend((hits.len() == k).then_some(place));
            for hit in hits {
                let Some(other) = snapshot.state.find(&hit.key)? else { continue };
                let [own, other] = [place, other].map(|place| self.root(self.number(place)));
                self.parents[own.max(other)] = own.min(other);
            }
        }
        Ok(crowded)
    }

    /// Those of each group of two or more, by its root.
    fn members(&mut self) -> BTreeMap<usize, Vec<Place>> {
        let mut members = BTreeMap::new();
        for number in 0..self.parents.len() {
            let root = self.root(number);
            if root != number {
                members
                    .entry(root)
                    .or_insert_with(|| vec![self.place(root)])
                    .push(self.place(number));
            }
        }
        members
    }
}
