//! What all the records of a store have in common.

use std::fmt;
use std::str::FromStr;

use half::f16;
use half::slice::HalfFloatSliceExt;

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
    /// Vectors of `dim` `f32` elements under integer keys.
    pub fn new(dim: usize, metric: Metric) -> Self {
        Self { dim, metric, keys: KeyType::Int, dtype: Dtype::F32 }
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
    #[doc(hidden)]
    pub fn vector_bytes(&self) -> usize {
        match self.dtype {
            Dtype::F32 => self.dim * 4,
            Dtype::F16 => self.dim * 2,
        }
    }

    /// Appends `vector` as it is stored.
    pub(crate) fn encode_vector(&self, vector: &[f32], out: &mut Vec<u8>) {
        match self.dtype {
            Dtype::F32 => out.extend_from_slice(bytemuck::cast_slice(vector)),
            Dtype::F16 => out.extend(vector.iter().flat_map(|&x| f16::from_f32(x).to_le_bytes())),
        }
    }

    /// Replaces the content of `out` with a stored vector, which need not be aligned.
    #[doc(hidden)]
    pub fn decode_vector(&self, bytes: &[u8], out: &mut Vec<f32>) {
        out.resize(self.dim, 0.0);
        match (self.dtype, bytemuck::try_cast_slice::<u8, f16>(bytes)) {
            (Dtype::F32, _) => bytemuck::cast_slice_mut(out).copy_from_slice(bytes),
            (Dtype::F16, Ok(aligned)) => aligned.convert_to_f32_slice(out),
            (Dtype::F16, Err(_)) => {
                for (out, &element) in out.iter_mut().zip(bytes.as_chunks().0) {
                    *out = f16::from_le_bytes(element).to_f32();
                }
            }
        }
    }
}
