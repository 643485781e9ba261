//! Opening a database without the application's code.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use kithdb_rocksdb::rocksdb::{
    ColumnFamilyDescriptor, DBRecoveryMode, DBWithThreadMode, DEFAULT_COLUMN_FAMILY_NAME, Options,
    SingleThreaded,
};
use kithdb_rocksdb::{Host, RECORDS_FAMILY, column_families};

use crate::Result;
use crate::recorded::Recorded;

type Plain = DBWithThreadMode<SingleThreaded>;

/// Keeps the application out until the result is dropped. RocksDB takes no lock to read, and beside
/// a writer it would give a stale view, or report a file that has just been compacted as corruption.
pub fn exclude_writers(path: &Path) -> Result<Option<File>> {
    let refusal =
        |error, advice| format!("cannot lock {} ({error}); {advice}", path.display()).into();
    match File::open(path.join("LOCK")) {
        // A checkpoint has no such file until it is first opened.
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        // Only here is it about rights: `fcntl` may report a lock that is held in the same way.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err(refusal(error, "run this as a user who may read the database"))
        }
        opened => opened
            .and_then(share)
            .map(Some)
            .map_err(|error| refusal(error, "stop the application that has it open")),
    }
}

/// RocksDB locks with `fcntl`, which the standard library's `flock` does not see. On Windows it
/// opens the file unshared, so having opened it is enough.
fn share(lock: File) -> io::Result<File> {
    #[cfg(unix)]
    rustix::fs::fcntl_lock(&lock, rustix::fs::FlockOperation::NonBlockingLockShared)?;
    Ok(lock)
}

/// Opens our families, and the default one because RocksDB insists. Writing could harm the
/// application's families, whose merge operators and comparators we do not have.
pub fn read_only(path: &Path, wal_dir: Option<&Path>) -> Result<Host<Plain>> {
    let (mut options, shown) = (Options::default(), path.display());
    let families = Plain::list_cf(&options, path)
        .map_err(|error| format!("{shown} is not a RocksDB database ({error}); check the path"))?;
    if !families.iter().any(|name| name == RECORDS_FAMILY) {
        return Err(format!("{shown} has no kithdb collection; check the path").into());
    }
    let recorded = Recorded::of(path)
        .map_err(|error| format!("cannot read the options file of {shown} ({error})"))?;
    options.set_wal_dir(log_folder(path, wal_dir, recorded.wal_dir.as_deref())?);
    if recorded.two_phase_commit {
        options = options.get_options_from_string("allow_2pc=true")?;
    }
    // The default mode would stop without a word at a record that it cannot apply.
    options.set_wal_recovery_mode(DBRecoveryMode::TolerateCorruptedTailRecords);
    // The log may hold merges, and replaying them needs some operator. It is never run.
    options.set_merge_operator_associative("unused", |_, _, _| None);
    let default = ColumnFamilyDescriptor::new(DEFAULT_COLUMN_FAMILY_NAME, options.clone());
    let families = [default].into_iter().chain(column_families());
    let db = Plain::open_cf_descriptors_read_only(&options, path, families, false).map_err(|error| {
        format!(
            "cannot open {shown} ({error}); if it needs a codec, install this command with `--features codecs`, and if it needs its own options, call `Host::offline` from the application"
        )
    })?;
    let host = Host::new(Arc::new(db))?;
    Ok(if recorded.timestamps { host.with_timestamps() } else { host })
}

/// The folder of the write-ahead log. From the wrong one RocksDB would read too little or too much
/// without a word, and a sound index would seem unfit.
fn log_folder<'a>(
    database: &'a Path,
    given: Option<&'a Path>,
    recorded: Option<&'a Path>,
) -> Result<&'a Path> {
    let folder = match (given, recorded) {
        (None, None) => return Ok(database),
        // A checkpoint that was flushed has no log at all.
        (Some(given), _) if given == database => return Ok(database),
        (Some(given), _) => given,
        (None, Some(recorded)) if database.join("LOCK").exists() => recorded,
        // A checkpoint has its own logs, beside options that name those of its original.
        (None, Some(_)) => database,
    };
    let is_log = |entry: fs::DirEntry| entry.path().extension() == Some("log".as_ref());
    if fs::read_dir(folder).is_ok_and(|entries| entries.flatten().any(is_log)) {
        return Ok(folder);
    }
    Err(format!(
        "cannot find the write-ahead log of {} in {}; name its folder with --wal-dir, which for a checkpoint is the checkpoint",
        database.display(),
        folder.display()
    ).into())
}
