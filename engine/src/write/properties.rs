//! The store's properties: one JSON object in the manifest.

use std::sync::Arc;

use super::Writer;
use crate::metadata::members;
use crate::state::State;
use crate::{Error, Metadata, Result, validate};

/// Every manifest has them twice, and each seal and merge writes one.
const MOST_BYTES: usize = 64 << 10;
/// The property that names the embedding model.
const MODEL: &str = "model";

impl Writer {
    pub fn set_properties(&self, patch: Metadata) -> Result<()> {
        let mut patch = patch.into_text();
        validate::patch(&mut patch).map_err(|problem| {
            Error::InvalidArgument(problem.replace("the metadata", "the patch"))
        })?;
        self.check_usable()?;
        if members::patched(self.state.load().properties.as_deref(), &patch).is_none() {
            return Ok(());
        }
        self.install(self.staging(), |state| state.patch_properties(&patch))
    }
}

impl State {
    fn patch_properties(&mut self, patch: &str) -> Result<()> {
        let Some(text) = members::patched(self.properties.as_deref(), patch) else { return Ok(()) };
        if text.len() > MOST_BYTES {
            return Err(Error::InvalidArgument(format!(
                "the properties would have {} bytes; the limit is {MOST_BYTES} (64 KiB), so keep large values in a record",
                text.len()
            )));
        }
        self.properties = (text != "{}").then(|| Arc::new(Metadata::already_checked(text.into())));
        Ok(())
    }

    /// Takes those of another store's `properties` that this one lacks.
    pub(super) fn adopt_properties(&mut self, properties: &Metadata) -> Result<()> {
        let own = self.properties.replace(Arc::new(properties.clone()));
        self.patch_properties(own.as_deref().map_or("{}", Metadata::as_json))
    }

    /// The JSON of the property that names the embedding model.
    pub(super) fn model(&self) -> Option<&str> {
        members::of(self.properties.as_ref()?.as_json())?.get(MODEL).copied()
    }
}
