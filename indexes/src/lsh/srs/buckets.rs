//! What a merge must know of a tree to [insert](super::grow) into it. No search reads this.

use std::io;
use std::ops::Range;

use bytemuck::cast_slice;
use kithdb_formats::Result;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};

use super::tree::{FAN_OUT, LEAF_ROWS};

const ENDS: SectionId = SectionId::new(b"BUCK", 1);
const WAITING: SectionId = SectionId::new(b"WAIT", 1);

/// A larger bucket is dearer to cut again, and a smaller one leaves a greater share of its rows loose.
const MOST_LEAVES: usize = 24;

#[derive(Default)]
pub(super) struct Buckets {
    /// The leaf after each bucket. The loose leaves follow the last.
    pub ends: Vec<u32>,
    /// Rows of the loose leaves, each with the bucket that it belongs to.
    pub waiting: Vec<[u32; 2]>,
}

impl Buckets {
    /// Those of a tree that was packed at once: the nodes above its full leaves.
    pub fn of_packed(rows: usize) -> Self {
        let full = rows / LEAF_ROWS;
        let ends = (0..full).step_by(FAN_OUT).map(|first| full.min(first + FAN_OUT) as u32);
        Self { ends: ends.collect(), waiting: Vec::new() }
    }

    /// Those of a tree of so many `rows`, unless it has none or they make no sense.
    pub fn read(file: &PageFile, rows: usize) -> Result<Option<Self>> {
        let buckets = match file.has(ENDS) {
            true => Self {
                ends: file.list(ENDS)?.all()?.to_vec(),
                waiting: file.list(WAITING)?.all()?.to_vec(),
            },
            false => Self::of_packed(rows),
        };
        let Self { ends, waiting } = &buckets;
        let is_sound = ends.is_sorted()
            && ends.last().is_some_and(|&end| (1..=rows / LEAF_ROWS).contains(&(end as usize)))
            && waiting
                .iter()
                .all(|&[row, bucket]| (row as usize) < rows && (bucket as usize) < ends.len());
        Ok(is_sound.then_some(buckets))
    }

    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(ENDS, cast_slice(&self.ends))?;
        sink.section(WAITING, cast_slice(&self.waiting))
    }

    /// Adds a bucket for which some rows are `waiting`. Too many `leaves` are halved, as their rows were.
    pub fn add(&mut self, leaves: Range<usize>, waiting: &[u32]) {
        match leaves.len() {
            0 => {}
            1..=MOST_LEAVES => {
                self.waiting.extend(waiting.iter().map(|&row| [row, self.ends.len() as u32]));
                self.ends.push(leaves.end as u32);
            }
            count => {
                self.add(leaves.start..leaves.start + count / 2, &[]);
                self.add(leaves.start + count / 2..leaves.end, &[]);
            }
        }
    }
}
