//! How the input of the kernels lies in memory.

use bytemuck::{Pod, Zeroable, cast_slice};

/// The bytes of a cache line. A row of codes is a whole number of lines.
pub const LINE: usize = 64;

/// One aligned cache line of codes.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line(pub [u8; LINE]);

/// The 32-bit numbers in a cache line.
pub const LANES: usize = 16;

/// Rows of codes, end to end.
#[derive(Clone, Copy)]
pub struct CodeRows<'a> {
    /// The rows.
    pub bytes: &'a [u8],
    /// If present, a row holds 4-bit codes that stand for these values, which must be even for a
    /// squared distance. The low halves of a line's bytes are 64 elements and the high halves the
    /// next 64, so a query is twice as long as a row.
    pub levels: Option<&'a [u8; 16]>,
    /// Rows to start loading meanwhile. Requested all at once, they would fill the queue to memory
    /// and stall the processor; spread over the arithmetic, they cost nearly nothing.
    pub ahead: &'a [u32],
}

impl<'a> CodeRows<'a> {
    /// Rows of whole bytes, with none to load ahead.
    pub fn of_bytes(bytes: &'a [u8]) -> Self {
        Self { bytes, levels: None, ahead: &[] }
    }

    /// The lines of a row that matches `query`.
    #[inline(always)]
    pub(crate) fn lines(&self, query: &[Line]) -> usize {
        if self.levels.is_some() { query.len() / 2 } else { query.len() }
    }
}

/// Rows of bits, end to end.
#[derive(Clone, Copy)]
pub struct BitRows<'a> {
    /// The rows.
    pub bytes: &'a [u8],
    /// The bytes from one row to the next.
    pub stride: usize,
    /// The bits that count, from the highest of a row's first byte on. Those after them need not be zero.
    pub bits: usize,
}

/// Rows of bytes, end to end.
#[derive(Clone, Copy)]
pub struct ByteRows<'a> {
    /// The rows.
    pub bytes: &'a [u8],
    /// The bytes of a row.
    pub stride: usize,
    /// What they stand for.
    pub signing: Signing,
}

/// How a stored byte becomes a signed one.
#[derive(Clone, Copy, PartialEq)]
pub enum Signing {
    /// It is one.
    AsTheyAre,
    /// Less 128.
    Centred,
    /// Half of it, rounded down.
    Halved,
}

impl Signing {
    /// The signed byte that `stored` stands for.
    #[inline(always)]
    pub fn apply(self, stored: u8) -> i8 {
        (stored >> self.shift() ^ self.flip()).cast_signed()
    }

    #[inline(always)]
    pub(crate) fn shift(self) -> u8 {
        u8::from(self == Self::Halved)
    }

    #[inline(always)]
    pub(crate) fn flip(self) -> u8 {
        u8::from(self == Self::Centred) << 7
    }
}

impl BitRows<'_> {
    /// The bytes that hold the bits.
    #[inline(always)]
    pub(crate) fn length(&self) -> usize {
        self.bits.div_ceil(8)
    }

    /// The bits that count in the last of those.
    #[inline(always)]
    pub(crate) fn last_mask(&self) -> u8 {
        u8::MAX << (8 * self.length() - self.bits)
    }
}

/// Up to [`QUERIES`](Self::QUERIES) vectors of signed bytes, each from -127 to 127.
#[derive(Default)]
pub struct Panel {
    /// For each four elements, those of every query. Padded with zeros to whole half lines.
    pub(crate) steps: Vec<[Line; 2]>,
    /// For each query, -128 times the sum of its elements.
    pub(crate) debts: [i32; Self::QUERIES],
}

/// For each of some rows, its product with each query of a panel.
pub type Tile = [[i32; Panel::QUERIES]; Panel::ROWS];

impl Panel {
    /// Its lanes.
    pub const QUERIES: usize = 2 * LANES;
    /// With fewer queries, a whole panel costs more than taking them one by one.
    pub const FEWEST_QUERIES: usize = 10;
    /// The rows that are multiplied at once.
    pub const ROWS: usize = 8;
    /// Picks the first rows of a table.
    pub const IN_ORDER: [u32; Self::ROWS] = [0, 1, 2, 3, 4, 5, 6, 7];

    /// Makes every query the zero vector of `dim` elements.
    pub fn reset(&mut self, dim: usize) {
        self.steps.clear();
        self.steps.resize(dim.next_multiple_of(LINE / 2) / 4, Zeroable::zeroed());
        self.debts.fill(0);
    }

    /// Puts `query` in a lane.
    pub fn set(&mut self, lane: usize, query: &[Line]) {
        for (step, four) in self.steps.iter_mut().zip(cast_slice::<_, [u8; 4]>(query)) {
            step[lane / LANES].0.as_chunks_mut().0[lane % LANES] = *four;
        }
        let sum: i32 = cast_slice::<_, i8>(query).iter().map(|&x| i32::from(x)).sum();
        self.debts[lane] = -128 * sum;
    }

    /// The lines of a row.
    #[inline(always)]
    pub fn lines(&self) -> usize {
        self.steps.len().div_ceil(LANES)
    }
}

/// Eight elements of each row of a group: one cache line.
pub type TwoBitLine = [[u8; GROUP]; 2];

/// For each pair of those elements, the score of each value of its four bits.
pub type PairScores = [[u8; 16]; 4];

/// The most that a pair may score, so that the four of a line add up in a byte.
pub const TOP_SCORE: u8 = 63;

/// The rows of a group.
pub const GROUP: usize = 2 * LANES;

/// One byte for each row of a block.
pub(crate) type Lanes = [u8; LINE];

/// A bit that marks an item of a sorted array. Two items that differ only in it are the same.
pub const FLAG: u64 = 1;
