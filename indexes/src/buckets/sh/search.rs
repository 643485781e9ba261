//! Searching and checking an `sh` index.
//!
//! The paper looks into each level once, from the narrowest up. That finds a fixed set of rows, and
//! misses the neighbours that lie in denser regions than the query. So on moving up, this search
//! also widens its buckets in the levels below, by ignoring the last functions of their keys. Past
//! the top it goes on widening, which lets effort take the recall to 1.

use std::ops::Range;

use kithdb_formats::Result;

use super::{Selective, entry};
use crate::codes::ByteCode;
use crate::lsh::projection::check_positions;
use crate::lsh::{Shortlist, is_over_budget};
use crate::visited::Visited;
use crate::{Index, PointCheck, Proposal, Request, Scratch};

/// At the least effort, a search ends before buckets so many times as wide as the k-th distance: a
/// row that near would have been stored in narrower ones.
const WIDEST: f64 = 8.0;
/// The nominal nanoseconds of a step of a binary search, of looking into a bucket, and of an entry.
const SEEK_COST: u64 = 8;
const BUCKET_COST: u64 = 25;
const ENTRY_COST: u64 = 5;

#[derive(Default)]
struct ShScratch {
    position: Vec<f32>,
    projection: Vec<f32>,
    code: ByteCode,
    levels: Vec<Level>,
    keys: Vec<u32>,
    found: Found,
    shortlist: Shortlist,
}

/// The query's bucket in each table of one level; none until the level is reached.
#[derive(Default)]
struct Level {
    buckets: Vec<Bucket>,
    /// The bits of a key that the rows which have been read agree in.
    mask: u32,
}

struct Bucket {
    key: u32,
    /// The entries that have been read.
    read: Range<usize>,
}

#[derive(Default)]
struct Found {
    visited: Visited,
    /// The rows of one bucket.
    listed: Vec<u32>,
    /// The new, eligible rows of one level.
    fresh: Vec<u32>,
}

impl Selective {
    /// Finds where `keys` belong in the tables of `level`, and returns the cost. The tables have
    /// one size, so their binary searches run in step and their cache misses overlap.
    fn seek(&self, level: usize, keys: &[u32], buckets: &mut Vec<Bucket>) -> Result<u64> {
        buckets.extend(keys.iter().enumerate().map(|(table, &key)| {
            let start = self.postings.place(self.hasher.list(table, level)).start;
            Bucket { key, read: start..start }
        }));
        let (mut size, mut steps) = (self.rows_at(level), 0);
        while size > 0 {
            let half = size.div_ceil(2);
            for Bucket { key, read } in buckets.iter_mut() {
                let is_before = self.postings.entries.get(read.start + half - 1)? < entry(*key, 0);
                read.start += half * usize::from(is_before);
                read.end = read.start;
            }
            (size, steps) = (size - half, steps + 1);
        }
        Ok(self.hasher.keys_cost() + steps * keys.len() as u64 * SEEK_COST)
    }

    /// Appends to `rows` those of `list` that are not yet read and have the bucket's key in `mask`.
    fn read(&self, list: usize, bucket: &mut Bucket, mask: u32, rows: &mut Vec<u32>) -> Result<()> {
        let (place, Bucket { key, read }) = (self.postings.place(list), bucket);
        let mut take = |at: usize| -> Result<bool> {
            let entry = self.postings.entries.get(at)?;
            let is_inside = ((entry >> 32) as u32 ^ *key) & mask == 0;
            if is_inside {
                rows.push(self.postings.row_of(entry, at)?);
            }
            Ok(is_inside)
        };
        while read.end < place.end && take(read.end)? {
            read.end += 1;
        }
        while read.start > place.start && take(read.start - 1)? {
            read.start -= 1;
        }
        Ok(())
    }

    /// Reads the buckets of `level` until `wanted` rows are fresh, and returns the cost.
    fn gather(
        &self,
        level: usize,
        Level { buckets, mask }: &mut Level,
        wanted: usize,
        request: &Request<'_>,
        Found { visited, listed, fresh }: &mut Found,
    ) -> Result<u64> {
        let mut cost = 0;
        fresh.clear();
        for (table, bucket) in buckets.iter_mut().enumerate() {
            listed.clear();
            self.read(self.hasher.list(table, level), bucket, *mask, listed)?;
            let known = visited.nodes().len();
            visited.extend(listed);
            fresh.extend(
                visited.nodes()[known..].iter().filter(|&&row| request.eligible.contains(row)),
            );
            cost += BUCKET_COST + listed.len() as u64 * ENTRY_COST;
            // With no bits to agree in, one table has given the whole level.
            if fresh.len() >= wanted || *mask == 0 {
                break;
            }
        }
        Ok(cost)
    }
}

impl Index for Selective {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let ShScratch { position, projection, code, levels, keys, found, shortlist } = scratch.of();
        let (hasher, distances) =
            (&self.hasher, self.space.distances(request.codes, request.query, code));
        self.space.place_query(request.query, position);
        hasher.pool.products(position, projection);
        levels.resize_with(levels.len().max(hasher.levels()), Level::default);
        levels.iter_mut().for_each(|level| level.buckets.clear());
        found.visited.reset(self.space.shape.rows);
        shortlist.reset(request);

        let mut cost = hasher.pool.cost();
        let widest = WIDEST * (request.effort as f64 / request.k as f64).sqrt();
        'search: for (step, width) in hasher.search_widths().enumerate() {
            if width > widest * shortlist.kth_distance() {
                break;
            }
            // The level that this step reaches comes first.
            for (number, level) in
                levels[..hasher.levels().min(step + 1)].iter_mut().enumerate().rev()
            {
                if shortlist.vacancies() == 0 || is_over_budget(request, cost) {
                    break 'search;
                }
                let mask = hasher.mask_for(number, width);
                if self.rows_at(number) == 0 || (number < step && mask == level.mask) {
                    continue;
                }
                if number == step {
                    hasher.keys(projection, number, keys);
                    cost += self.seek(number, keys, &mut level.buckets)?;
                }
                level.mask = mask;
                cost += self.gather(number, level, shortlist.vacancies(), request, found)?;
                cost += shortlist.measure(&distances, &found.fresh)?;
            }
        }
        Ok(shortlist.propose(request, cost, rows))
    }

    fn check(&self) -> Result<()> {
        self.postings.check()
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        let (levels, digests) = (self.levels_by_row()?, self.postings.digests()?);
        Ok(Box::new(move |first, points| {
            let (hasher, mut projection, mut keys) = (&self.hasher, Vec::new(), Vec::new());
            check_positions(&self.space, first, points, |row, position| {
                let level = levels[row as usize].into();
                hasher.pool.products(position, &mut projection);
                hasher.keys(&projection, level, &mut keys);
                let listed = |(table, &key)| (hasher.list(table, level), entry(key, row));
                digests.check(row, keys.iter().enumerate().map(listed))
            })
        }))
    }

    fn describe(&self) -> String {
        let (tables, functions, levels) =
            (self.hasher.tables(), self.hasher.functions(), self.hasher.levels());
        let used = (0..levels).filter(|&level| self.rows_at(level) > 0).count();
        format!("{tables} tables of {functions} functions, with rows at {used} of {levels} widths")
    }
}
