//! Sets of row numbers, and the deletion file that stores one.

use std::sync::Arc;
use std::{io, iter};

use once_cell::race::OnceBox;

use crate::Result;
use crate::page::{PageFile, SectionId, SectionSink};

/// The bitmap is stored twice: it cannot be derived, and losing a page of it would bring deleted
/// records back.
const COPIES: [SectionId; 2] = [SectionId::new(b"BITS", 1), SectionId::new(b"BIT2", 1)];
const BLOCK_WORDS: usize = 512;
const BLOCK_ROWS: usize = BLOCK_WORDS * 64;

/// A bitmap of rows whose clones share their blocks.
///
/// Every commit makes a new snapshot, so deleting a row must copy one block and not the whole
/// bitmap, while a search still tests a row in constant time.
#[derive(Clone, Debug, Default)]
pub struct RowSet {
    blocks: Arc<Vec<Arc<[u64; BLOCK_WORDS]>>>,
    len: u32,
}

impl RowSet {
    /// The set of no rows.
    pub fn empty() -> &'static Self {
        // Unlike a `LazyLock`, this has no lock that a `fork` could leave held.
        static EMPTY: OnceBox<RowSet> = OnceBox::new();
        EMPTY.get_or_init(Box::default)
    }

    /// The rows below `rows` whose bits are set, 64 to a word and the lowest bit first.
    pub fn from_words(words: impl IntoIterator<Item = u64>, rows: u32) -> Self {
        let mut blocks = vec![[0; BLOCK_WORDS]; (rows as usize).div_ceil(BLOCK_ROWS)];
        let (slots, mut len) = (blocks.as_flattened_mut().iter_mut(), 0);
        for ((slot, word), first) in slots.zip(words).zip((0..rows).step_by(64)) {
            *slot = word & !u64::MAX.unbounded_shl(rows - first);
            len += slot.count_ones();
        }
        Self { blocks: Arc::new(blocks.into_iter().map(Arc::new).collect()), len }
    }

    /// The number of rows in the set.
    pub fn len(&self) -> u32 {
        self.len
    }

    /// Whether the set has no row.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether `row` is in the set.
    #[inline]
    pub fn contains(&self, row: u32) -> bool {
        self.word(row as usize / 64) >> (row % 64) & 1 == 1
    }

    /// Whether `other` is a clone of this set, and neither has changed since.
    pub fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.blocks, &other.blocks)
    }

    /// Adds `row`.
    pub fn insert(&mut self, row: u32) {
        if self.contains(row) {
            return;
        }
        let (block, bit) = (row as usize / BLOCK_ROWS, row as usize % BLOCK_ROWS);
        let blocks = Arc::make_mut(&mut self.blocks);
        if blocks.len() <= block {
            blocks.resize(block + 1, Arc::new([0; BLOCK_WORDS]));
        }
        Arc::make_mut(&mut blocks[block])[bit / 64] |= 1 << (bit % 64);
        self.len += 1;
    }

    /// The rows below `rows` that are not in the set, ascending.
    pub fn absent(&self, rows: u32) -> impl Iterator<Item = u32> + '_ {
        let of_word =
            |first: u32| set_bits(!self.word(first as usize / 64)).map(move |bit| first + bit);
        (0..rows).step_by(64).flat_map(of_word).take_while(move |&row| row < rows)
    }

    /// The rows of this set that are not in `other`, ascending. Blocks that they share cost nothing.
    pub fn without<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = u32> + 'a {
        let is_own =
            |&at: &usize| other.blocks.get(at).is_none_or(|it| !Arc::ptr_eq(it, &self.blocks[at]));
        let words = (0..self.blocks.len())
            .filter(is_own)
            .flat_map(|at| at * BLOCK_WORDS..(at + 1) * BLOCK_WORDS);
        words.flat_map(|at| {
            set_bits(self.word(at) & !other.word(at)).map(move |bit| 64 * at as u32 + bit)
        })
    }

    /// The bits of the 64 rows from `64 * index` on.
    #[inline]
    pub fn word(&self, index: usize) -> u64 {
        self.blocks.get(index / BLOCK_WORDS).map_or(0, |block| block[index % BLOCK_WORDS])
    }

    /// Writes the deletion file of a segment of `rows` rows.
    pub fn write(&self, rows: u32, sink: &mut dyn SectionSink) -> io::Result<()> {
        let words: Vec<u64> = (0..rows.div_ceil(64) as usize).map(|at| self.word(at)).collect();
        COPIES.iter().try_for_each(|&id| sink.section(id, bytemuck::cast_slice(&words)))
    }

    /// Reads the deletion file of a segment of `rows` rows, of which `deleted` must be marked.
    pub fn read(file: &PageFile, rows: u32, deleted: u32) -> Result<Self> {
        let [first, second] = Self::read_copies(file, rows, deleted);
        first.or_else(|error| second.map_err(|_| error))
    }

    /// The rows that a deletion file marks, if it can be that of a segment of `rows` rows.
    pub fn count_in(file: &PageFile, rows: u32) -> Option<u32> {
        COPIES.into_iter().find_map(|id| {
            let marked = file
                .list::<u64>(id)
                .ok()?
                .all()
                .ok()?
                .iter()
                .map(|word| u64::from(word.count_ones()))
                .sum::<u64>();
            Self::read_copy(file, id, rows, marked.try_into().ok()?).ok().map(|set| set.len)
        })
    }

    /// Reads each of the two copies in a deletion file.
    pub fn read_copies(file: &PageFile, rows: u32, deleted: u32) -> [Result<Self>; 2] {
        COPIES.map(|id| Self::read_copy(file, id, rows, deleted))
    }

    fn read_copy(file: &PageFile, id: SectionId, rows: u32, deleted: u32) -> Result<Self> {
        let section = file.array::<u64>(id, rows.div_ceil(64) as usize)?;
        let words = section.all()?;
        let set = Self::from_words(words.iter().copied(), rows);
        if set.len != deleted || words.last() != Some(&set.word(words.len().saturating_sub(1))) {
            return Err(section.corrupt(0, format!("expected {deleted} of {rows} rows marked")));
        }
        Ok(set)
    }
}

/// The positions of the bits that are set in `word`, ascending.
#[inline]
pub fn set_bits(word: u64) -> impl Iterator<Item = u32> {
    let nonzero = |bits: u64| (bits != 0).then_some(bits);
    iter::successors(nonzero(word), move |bits| nonzero(bits & (bits - 1))).map(u64::trailing_zeros)
}

impl PartialEq for RowSet {
    fn eq(&self, other: &Self) -> bool {
        let words = self.blocks.len().max(other.blocks.len()) * BLOCK_WORDS;
        (0..words).all(|at| self.word(at) == other.word(at))
    }
}

impl FromIterator<u32> for RowSet {
    fn from_iter<I: IntoIterator<Item = u32>>(rows: I) -> Self {
        let mut set = Self::default();
        rows.into_iter().for_each(|row| set.insert(row));
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clone_does_not_see_later_rows() {
        let mut set: RowSet = [3, 70_000, 3].into_iter().collect();
        let before = set.clone();
        assert!(set.is_clone_of(&before));
        set.insert(4);
        assert!(!set.is_clone_of(&before));
        assert_eq!((before.len(), set.len()), (2, 3));
        assert!(set.contains(4) && !before.contains(4) && before.contains(70_000));
        assert!(set.without(&before).eq([4]) && before.without(RowSet::empty()).eq([3, 70_000]));
        assert_eq!(set.absent(6).collect::<Vec<_>>(), [0, 1, 2, 5]);
    }

    #[test]
    fn the_file_must_agree_with_the_manifest() {
        let set: RowSet = [0, 64, 40_001].into_iter().collect();
        let file = PageFile::in_memory(|sink| set.write(40_002, sink)).unwrap();
        let read = RowSet::read(&file, 40_002, 3).unwrap();
        assert!((0..50_000).all(|row| read.contains(row) == set.contains(row)));
        assert!(RowSet::read(&file, 40_002, 2).is_err(), "wrong count");
        assert!(RowSet::read(&file, 40_001, 3).is_err(), "a mark past the last row");
    }
}
