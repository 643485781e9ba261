//! The text index: which rows have a word, how often and where.
//!
//! ```text
//! text  -> analysis -> build -> dictionary + postings
//! query -> analysis -> lookup ---^          -> rank, by BM25
//! ```
//!
//! It knows one run of rows. Deletions, filters and the statistics of a whole store are the engine's.

mod analysis;
mod bm25;
mod build;
mod check;
mod dictionary;
mod file;
mod lookup;
mod phrase;
mod postings;
mod query;
mod rank;
mod snippet;
#[cfg(test)]
mod tests;
mod varint;

pub use self::analysis::SEPARATOR;
pub use self::bm25::{Bm25, Statistics};
pub use self::build::TextWriter;
pub use self::check::Digest;
pub use self::file::TextIndex;
pub use self::lookup::Found;
pub use self::postings::List;
pub use self::query::{Clause, Presence, Query, TooManyTerms};
pub use self::rank::{Collector, Ranker};
pub use self::snippet::Snippet;
pub use crate::spec::text::{Language, TextSpec};
