//! What all the records of a store have in common.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use half::f16;
use half::slice::HalfFloatSliceExt;

use crate::Packing;

/// The sizes that a store refuses to exceed.
pub mod limits {
    /// The most terms of a search by words: its words, or its pairs of characters in a script without spaces.
    pub const QUERY_TERMS: usize = 1024;
    /// Dimensions of a vector.
    pub const DIMENSIONS: usize = 65_536;
    /// Bytes of a string key.
    pub const KEY_BYTES: usize = 1024;
    /// Bytes of a record's metadata, as compact JSON.
    pub const METADATA_BYTES: usize = 1 << 20;
    /// Levels of arrays and objects in metadata.
    pub const NESTING: usize = 64;
    /// Rows of one segment. A store has as many segments as it needs.
    #[doc(hidden)]
    pub const SEGMENT_ROWS: u32 = 1 << 30;
}

/// A word that names no metric, key type or element type.
#[derive(Clone, Debug, thiserror::Error)]
#[error("unknown {what} {found:?}; choose one of: {}", choices.join(", "))]
pub struct UnknownName {
    what: &'static str,
    found: String,
    choices: &'static [&'static str],
}

/// Bytes that are no vector of a [`Schema`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadPacking(String);

/// Declares an enum whose variants each have a name for people and a code on disk.
macro_rules! named_codes {
    ($(#[$doc:meta])* $type:ident, $what:literal {
        $($(#[$variant_doc:meta])* $variant:ident = $code:literal, $name:literal;)+
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $type {
            $($(#[$variant_doc])* $variant = $code,)+
        }

        impl $type {
            /// The name used on the command line and in Python.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }

            pub(crate) fn from_code(code: u8) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)+
                    _ => None,
                }
            }
        }

        impl FromStr for $type {
            type Err = UnknownName;

            fn from_str(name: &str) -> Result<Self, UnknownName> {
                match name {
                    $($name => Ok(Self::$variant),)+
                    _ => Err(UnknownName { what: $what, found: name.into(), choices: &[$($name),+] }),
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }
    };
}

named_codes! {
    /// How distance is measured. Smaller is always nearer.
    #[non_exhaustive]
    Metric, "metric" {
        /// Euclidean distance (not squared).
        L2 = 1, "l2";
        /// One minus the cosine of the angle, from 0 to 2.
        Cosine = 2, "cosine";
        /// The negated inner product.
        Dot = 3, "dot";
        /// The number of bits that differ. It goes with [`Dtype::Bit`].
        Hamming = 4, "hamming";
    }
}

/// A [`Metric`] as kithdb's own crates decide on it.
///
/// It is exhaustive and has no `==`, so that a new metric does not compile until every place that
/// depends on the metric has said what to do with it.
#[derive(Clone, Copy, Debug)]
pub enum MetricKind {
    /// [`Metric::L2`].
    L2,
    /// [`Metric::Cosine`].
    Cosine,
    /// [`Metric::Dot`].
    Dot,
    /// [`Metric::Hamming`]: the squared Euclidean distance between vectors of zeros and ones.
    Hamming,
}

impl Metric {
    /// The form to match on.
    #[doc(hidden)]
    #[inline]
    pub fn kind(self) -> MetricKind {
        match self {
            Self::L2 => MetricKind::L2,
            Self::Cosine => MetricKind::Cosine,
            Self::Dot => MetricKind::Dot,
            Self::Hamming => MetricKind::Hamming,
        }
    }
}

named_codes! {
    /// The type of a store's keys.
    KeyType, "key type" {
        /// Unsigned 64-bit integers.
        Int = 1, "int";
        /// UTF-8 strings.
        Str = 2, "str";
    }
}

named_codes! {
    /// The type in which vector elements are stored.
    #[non_exhaustive]
    Dtype, "element type" {
        /// IEEE 754 single precision.
        F32 = 1, "f32";
        /// IEEE 754 half precision: half the space, about three decimal digits.
        F16 = 2, "f16";
        /// Whole numbers from 0 to 255.
        U8 = 3, "u8";
        /// Whole numbers from -128 to 127.
        I8 = 4, "i8";
        /// Zeros and ones, eight to a byte. It goes with [`Metric::Hamming`].
        Bit = 5, "bit";
    }
}

impl Dtype {
    /// None for floats.
    #[doc(hidden)]
    #[inline]
    pub fn packing(self) -> Option<Packing> {
        match self {
            Self::F32 | Self::F16 => None,
            Self::U8 => Some(Packing::U8),
            Self::I8 => Some(Packing::I8),
            Self::Bit => Some(Packing::Bit),
        }
    }
}

/// The shape of a store's records, fixed when the store is created.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schema {
    /// Elements of each vector.
    pub dim: usize,
    /// How distance is measured.
    pub metric: Metric,
    /// The type of the keys.
    pub keys: KeyType,
    /// The type of the stored elements.
    pub dtype: Dtype,
}

impl Schema {
    /// Vectors of `dim` elements under integer keys. They are `f32`, or under [`Metric::Hamming`] bits.
    pub fn new(dim: usize, metric: Metric) -> Self {
        let dtype = if metric == Metric::Hamming { Dtype::Bit } else { Dtype::F32 };
        Self { dim, metric, keys: KeyType::Int, dtype }
    }

    /// Chooses the type of the keys.
    #[must_use]
    pub fn keys(self, keys: KeyType) -> Self {
        Self { keys, ..self }
    }

    /// Chooses the type of the stored elements.
    #[must_use]
    pub fn dtype(self, dtype: Dtype) -> Self {
        Self { dtype, ..self }
    }

    /// The bytes of one stored vector.
    pub fn vector_bytes(&self) -> usize {
        match self.dtype {
            Dtype::F32 => self.dim * 4,
            Dtype::F16 => self.dim * 2,
            Dtype::U8 | Dtype::I8 => self.dim,
            Dtype::Bit => self.dim.div_ceil(8),
        }
    }

    /// Whether its metric goes with its element type.
    #[doc(hidden)]
    pub fn is_consistent(&self) -> bool {
        (self.metric == Metric::Hamming) == (self.dtype == Dtype::Bit)
    }

    /// A vector of a record in the element type: little-endian, or with bits as `numpy.packbits` has them.
    pub fn pack(&self, vector: &[f32]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.vector_bytes());
        self.encode_vector(vector, &mut bytes);
        bytes
    }

    /// The reverse, for putting or searching.
    ///
    /// ```
    /// # use kithdb_formats::{Metric, Schema};
    /// let bits = Schema::new(4, Metric::Hamming).unpack(&[0b1010_0000])?;
    /// assert_eq!(bits, [1.0, 0.0, 1.0, 0.0]);
    /// # Ok::<_, kithdb_formats::BadPacking>(())
    /// ```
    pub fn unpack(&self, bytes: &[u8]) -> Result<Vec<f32>, BadPacking> {
        let (Self { dim, dtype, .. }, found, expected) = (self, bytes.len(), self.vector_bytes());
        if found != expected {
            return Err(BadPacking(format!(
                "the vector has {found} bytes, but {dim} elements of {dtype} take {expected}"
            )));
        }
        if *dtype == Dtype::Bit && dim % 8 != 0 && bytes[found - 1] << (dim % 8) != 0 {
            return Err(BadPacking(format!(
                "a bit after the first {dim} is set; the first bit of a byte is its highest"
            )));
        }
        let mut vector = Vec::new();
        self.decode_vector(bytes, &mut vector);
        Ok(vector)
    }

    /// Whether `len` numbers are the bytes of packed bits, which front ends take in place of a number for each bit.
    #[doc(hidden)]
    pub fn takes_as_packed(&self, len: usize) -> bool {
        self.dtype == Dtype::Bit && len == self.vector_bytes()
    }

    /// `numbers` as they are, or their bits if they are [packed](Self::takes_as_packed).
    #[doc(hidden)]
    pub fn expand<'a>(&self, numbers: &'a [f32]) -> Result<Cow<'a, [f32]>, BadPacking> {
        // A single bit is as long as its byte.
        if !self.takes_as_packed(numbers.len()) || (self.dim == 1 && numbers[0] != 128.0) {
            return Ok(numbers.into());
        }
        if let Some(at) = numbers.iter().position(|&x| !Packing::U8.holds(x)) {
            let advice =
                if Packing::I8.holds(numbers[at]) { "; add 128 to signed ones" } else { "" };
            return Err(BadPacking(format!(
                "element {at} is {}, but packed bits are bytes from 0 to 255{advice}",
                numbers[at]
            )));
        }
        self.unpack(&Vec::from_iter(numbers.iter().map(|&x| x as u8))).map(Cow::Owned)
    }

    /// Appends `vector` as it is stored.
    pub(crate) fn encode_vector(&self, vector: &[f32], out: &mut Vec<u8>) {
        match self.dtype.packing() {
            None if self.dtype == Dtype::F32 => out.extend_from_slice(bytemuck::cast_slice(vector)),
            None => out.extend(vector.iter().flat_map(|&x| f16::from_f32(x).to_le_bytes())),
            Some(packing) => {
                let start = out.len();
                out.resize(start + packing.bytes(vector.len()), 0);
                packing.pack(vector, &mut out[start..]);
            }
        }
    }

    /// Replaces the content of `out` with a stored vector, which need not be aligned.
    #[doc(hidden)]
    pub fn decode_vector(&self, bytes: &[u8], out: &mut Vec<f32>) {
        out.resize(self.dim, 0.0);
        match (self.dtype.packing(), bytemuck::try_cast_slice::<u8, f16>(bytes)) {
            (Some(packing), _) => packing.unpack(bytes, out),
            _ if self.dtype == Dtype::F32 => bytemuck::cast_slice_mut(out).copy_from_slice(bytes),
            (None, Ok(aligned)) => aligned.convert_to_f32_slice(out),
            (None, Err(_)) => {
                for (out, &element) in out.iter_mut().zip(bytes.as_chunks().0) {
                    *out = f16::from_le_bytes(element).to_f32();
                }
            }
        }
    }
}
