//! The life of a store, and its upkeep.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::path::PathBuf;
use std::ptr::NonNull;

use kithdb::{Dtype, Error, KeyType, Metric, Result};

use crate::options::{Options, or_default};
use crate::pointers::{self, making, required};
use crate::progress::{Progress, or_unwatched};
use crate::status::{Status, guarded};

/// A folder that holds one collection of records.
pub struct Store(pub(crate) kithdb::Store);

/// Euclidean distance, not squared.
pub const KITHDB_L2: u32 = 0;
/// One minus the cosine of the angle.
pub const KITHDB_COSINE: u32 = 1;
/// The negated inner product.
pub const KITHDB_DOT: u32 = 2;
/// The number of bits that differ. It goes with KITHDB_BIT.
pub const KITHDB_HAMMING: u32 = 3;

/// Keys are unsigned 64-bit integers.
pub const KITHDB_INT_KEYS: u32 = 0;
/// Keys are text of at most 1 KiB.
pub const KITHDB_TEXT_KEYS: u32 = 1;

/// Vectors are stored as floats.
pub const KITHDB_F32: u32 = 0;
/// Vectors are rounded to half precision.
pub const KITHDB_F16: u32 = 1;
/// Whole numbers from 0 to 255.
pub const KITHDB_U8: u32 = 2;
/// Whole numbers from -128 to 127.
pub const KITHDB_I8: u32 = 3;
/// Zeros and ones. It goes with KITHDB_HAMMING.
pub const KITHDB_BIT: u32 = 4;

const METRICS: [(u32, Metric); 4] = [
    (KITHDB_L2, Metric::L2),
    (KITHDB_COSINE, Metric::Cosine),
    (KITHDB_DOT, Metric::Dot),
    (KITHDB_HAMMING, Metric::Hamming),
];
const KEY_TYPES: [(u32, KeyType); 2] =
    [(KITHDB_INT_KEYS, KeyType::Int), (KITHDB_TEXT_KEYS, KeyType::Str)];
const DTYPES: [(u32, Dtype); 5] = [
    (KITHDB_F32, Dtype::F32),
    (KITHDB_F16, Dtype::F16),
    (KITHDB_U8, Dtype::U8),
    (KITHDB_I8, Dtype::I8),
    (KITHDB_BIT, Dtype::Bit),
];

/// The shape of a store's records. But for `dim`, zeros are the defaults.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Schema {
    /// The elements of each vector.
    pub dim: usize,
    /// KITHDB_L2, KITHDB_COSINE, KITHDB_DOT or KITHDB_HAMMING.
    pub metric: u32,
    /// KITHDB_INT_KEYS or KITHDB_TEXT_KEYS.
    pub keys: u32,
    /// KITHDB_F32, KITHDB_F16, KITHDB_U8, KITHDB_I8 or KITHDB_BIT.
    pub dtype: u32,
}

impl Schema {
    fn of(schema: kithdb::Schema) -> Self {
        fn code<T: PartialEq>(all: &[(u32, T)], value: T) -> u32 {
            all.iter().find(|it| it.1 == value).expect("each has a constant").0
        }
        let (metric, keys) = (code(&METRICS, schema.metric), code(&KEY_TYPES, schema.keys));
        Self { dim: schema.dim, metric, keys, dtype: code(&DTYPES, schema.dtype) }
    }

    fn checked(self) -> Result<kithdb::Schema> {
        fn named<T: Copy>(all: &[(u32, T)], code: u32, field: &str) -> Result<T> {
            let problem =
                || format!("the schema's {field} is {code}; use one of the header's constants");
            all.iter()
                .find(|it| it.0 == code)
                .map(|it| it.1)
                .ok_or_else(|| Error::InvalidArgument(problem()))
        }
        let schema = kithdb::Schema::new(self.dim, named(&METRICS, self.metric, "metric")?);
        Ok(schema
            .keys(named(&KEY_TYPES, self.keys, "keys")?)
            .dtype(named(&DTYPES, self.dtype, "dtype")?))
    }
}

/// `path` must be null or end with a NUL.
unsafe fn opening(
    path: *const c_char,
    out: Option<&mut MaybeUninit<*mut Store>>,
    open: impl FnOnce(PathBuf) -> Result<kithdb::Store>,
) -> Status {
    // SAFETY: the caller's promise.
    making(out, || open(unsafe { pointers::path(path) }?).map(Store).map(Some))
}

/// Creates a store in a folder that is new or empty.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_create(
    path: *const c_char,
    schema: Schema,
    options: Option<&Options>,
    out: Option<&mut MaybeUninit<*mut Store>>,
) -> Status {
    // SAFETY: the header's rules.
    unsafe { opening(path, out, |path| or_default(options).create(path, schema.checked()?)) }
}

/// Opens a store, and recovers it if its last writer did not close it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_open(
    path: *const c_char,
    options: Option<&Options>,
    out: Option<&mut MaybeUninit<*mut Store>>,
) -> Status {
    // SAFETY: the header's rules.
    unsafe { opening(path, out, |path| or_default(options).open(path)) }
}

/// Opens the store at `path`, or creates it if there is none. One with another schema is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_open_or_create(
    path: *const c_char,
    schema: Schema,
    options: Option<&Options>,
    out: Option<&mut MaybeUninit<*mut Store>>,
) -> Status {
    // SAFETY: the header's rules.
    unsafe {
        opening(path, out, |path| or_default(options).open_or_create(path, schema.checked()?))
    }
}

/// Closes the store and frees it, whatever this returns. No other call may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_close(store: Option<Box<Store>>) -> Status {
    guarded(|| store.map_or(Ok(()), |store| store.0.close()))
}

/// Removes the store at `path`. Any other folder is refused, and so is a store that a writer has open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_destroy(path: *const c_char, options: Option<&Options>) -> Status {
    // SAFETY: the header's rules.
    guarded(|| or_default(options).destroy(unsafe { pointers::path(path) }?))
}

/// The shape of the store's records.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_get_schema(
    store: Option<&Store>,
    out: Option<&mut MaybeUninit<Schema>>,
) -> Status {
    guarded(|| {
        required(out, "out")?.write(Schema::of(required(store, "store")?.0.schema()));
        Ok(())
    })
}

/// Turns `length` bytes of the store's element type into the `dim` floats that the other calls take.
/// The first of eight bits is the highest of its byte.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_unpack(
    store: Option<&Store>,
    bytes: *const u8,
    length: usize,
    out: *mut f32,
) -> Status {
    guarded(|| {
        // SAFETY: the header's rules.
        let bytes = unsafe { pointers::array(bytes, length, "bytes") }?;
        let vector = required(store, "store")?.0.schema().unpack(bytes)?;
        // SAFETY: the header's rules, by which `out` has room for `dim` floats.
        unsafe {
            required(NonNull::new(out), "out")?.as_ptr().copy_from(vector.as_ptr(), vector.len())
        };
        Ok(())
    })
}

/// The number of records that match `filter`, or with NULL of all.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_count(
    store: Option<&Store>,
    filter: *const c_char,
    out: Option<&mut MaybeUninit<usize>>,
) -> Status {
    guarded(|| {
        let snapshot = required(store, "store")?.0.try_snapshot()?;
        // SAFETY: the header's rules.
        let filter = unsafe { pointers::filter(filter) }?;
        required(out, "out")?
            .write(filter.map_or(Ok(snapshot.len()), |filter| snapshot.count(&filter))?);
        Ok(())
    })
}

/// Indexes all that is committed and finishes the merges that are due, so that searches run at full speed.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_wait_idle(store: Option<&Store>, progress: Option<&Progress>) -> Status {
    guarded(|| required(store, "store")?.0.wait_idle_with(&or_unwatched(progress)))
}

/// Merges everything into the fewest segments, without the deleted rows. Other calls can go on meanwhile.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_compact(store: Option<&Store>, progress: Option<&Progress>) -> Status {
    guarded(|| required(store, "store")?.0.compact_with(&or_unwatched(progress)))
}

/// Makes a verified copy of the store in a folder that is new or empty.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_backup(
    store: Option<&Store>,
    path: *const c_char,
    progress: Option<&Progress>,
) -> Status {
    guarded(|| {
        // SAFETY: the header's rules.
        let path = unsafe { pointers::path(path) }?;
        required(store, "store")?.0.backup_with(path, &or_unwatched(progress)).map(drop)
    })
}
