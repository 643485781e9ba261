//! Changing the records.

use std::ffi::c_char;

use kithdb::Metadata;

use crate::pointers::{self, required};
use crate::record::Key;
use crate::status::{Status, guarded};
use crate::store::Store;

/// Changes that are committed in order, all or none.
#[derive(Default)]
pub struct Batch(kithdb::Batch);

/// An empty batch.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_batch_new() -> Box<Batch> {
    Box::default()
}

/// Frees the batch, and commits nothing.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_batch_free(batch: Option<Box<Batch>>) {
    drop(batch);
}

/// Adds a record, which replaces any that has its key. `metadata` is a JSON object, or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_batch_put(
    batch: Option<&mut Batch>,
    key: Key,
    vector: *const f32,
    dim: usize,
    metadata: *const c_char,
) -> Status {
    guarded(|| {
        let Batch(batch) = required(batch, "batch")?;
        // SAFETY: the header's rules.
        let (key, vector, metadata) = unsafe {
            (
                key.checked()?,
                pointers::array(vector, dim, "vector")?,
                pointers::text(metadata, "metadata")?,
            )
        };
        match metadata {
            Some(json) => batch.put_with_metadata(key, vector, json.parse::<Metadata>()?),
            None => batch.put(key, vector),
        };
        Ok(())
    })
}

/// Changes the fields that the JSON object `patch` names in a record's metadata. A null removes one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_batch_update_metadata(
    batch: Option<&mut Batch>,
    key: Key,
    patch: *const c_char,
) -> Status {
    guarded(|| {
        // SAFETY: the header's rules.
        let (key, patch) =
            unsafe { (key.checked()?, required(pointers::text(patch, "patch")?, "patch")?) };
        required(batch, "batch")?.0.update_metadata(key, patch.parse::<Metadata>()?);
        Ok(())
    })
}

/// Removes the record with this key. It is no error if there is none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_batch_delete(batch: Option<&mut Batch>, key: Key) -> Status {
    guarded(|| {
        // SAFETY: the header's rules.
        required(batch, "batch")?.0.delete(unsafe { key.checked() }?);
        Ok(())
    })
}

/// Removes every record that matches `filter` at this point of the batch.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_batch_delete_where(
    batch: Option<&mut Batch>,
    filter: *const c_char,
) -> Status {
    guarded(|| {
        // SAFETY: the header's rules.
        let filter = required(unsafe { pointers::filter(filter) }?, "filter")?;
        required(batch, "batch")?.0.delete_where(filter);
        Ok(())
    })
}

/// Applies the batch atomically. On success it is durable and searchable, and the batch is empty again.
/// After a failure the batch is as it was, and but for KITHDB_OUTCOME_UNKNOWN nothing was written.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_commit(store: Option<&Store>, batch: Option<&mut Batch>) -> Status {
    guarded(|| {
        let batch = required(batch, "batch")?;
        required(store, "store")?.0.commit(batch.0.clone()).map(|()| *batch = Batch::default())
    })
}
