//! Counting what the metadata holds: its fields, and the values of one.

mod facets;
mod fields;

pub use self::facets::Facet;
pub(crate) use self::facets::facets;
pub use self::fields::{FieldInfo, JsonType};
pub(crate) use self::fields::{fields, sample_of_fields};
