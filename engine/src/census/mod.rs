//! What the metadata of a state holds: its fields, the values of one, and so what a filter cannot match.

mod advice;
mod facets;
mod fields;

pub(crate) use self::advice::{advice, has_field, path_named, unknown};
pub use self::facets::Facet;
pub(crate) use self::facets::facets;
pub(crate) use self::fields::fields;
pub use self::fields::{FieldInfo, JsonType};
