/// The result of any call of the plug-in.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Everything that can go wrong.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// kithdb refused or failed.
    #[error(transparent)]
    Kithdb(#[from] kithdb::Error),
    /// RocksDB did, as when a transaction meets a conflict.
    #[error(transparent)]
    RocksDb(#[from] rocksdb::Error),
    /// The database was opened without a column family that is needed.
    #[error(
        "the database has no open column family {0:?}; open it with its own families and those of `kithdb_rocksdb::column_families()`"
    )]
    MissingFamily(String),
    /// A row of a family that was being indexed could not be decoded.
    #[error("cannot decode the row \"{}\": {cause}", key.escape_ascii())]
    Undecodable {
        /// The row's key.
        key: Box<[u8]>,
        /// What the decoder said.
        cause: Box<dyn std::error::Error + Send + Sync>,
    },
}
