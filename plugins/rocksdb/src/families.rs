//! The two column families that all collections share.

use kithdb::host::Table;
use rocksdb::{
    BlockBasedOptions, ColumnFamilyDescriptor, ColumnFamilyTtl, DBCompressionType, Options,
};

/// The column family that holds vectors and their metadata.
pub const RECORDS_FAMILY: &str = "kithdb.records";

/// The column family that describes the collections, and lists what their indexes have not sealed.
pub const JOURNAL_FAMILY: &str = "kithdb.journal";

/// The families to open a database with, beside its own.
///
/// They do not share the database's time to live, so no vector expires. Other options will do too,
/// but not another comparator, a time to live or a compaction filter.
pub fn column_families() -> [ColumnFamilyDescriptor; 2] {
    let (mut options, mut tables) = (Options::default(), BlockBasedOptions::default());
    // Vectors hardly compress, and this way any build of RocksDB can read them.
    options.set_compression_type(DBCompressionType::None);
    tables.set_bloom_filter(10.0, false);
    options.set_block_based_table_factory(&tables);

    // Nearly every note is deleted soon, and a refresh would have to step over the tombstones.
    let mut journal = options.clone();
    journal.set_write_buffer_size(4 << 20);
    journal.add_compact_on_deletion_collector_factory(1024, 512, 0.5);
    [(RECORDS_FAMILY, options), (JOURNAL_FAMILY, journal)].map(|(name, options)| {
        ColumnFamilyDescriptor::new_with_ttl(name, options, ColumnFamilyTtl::Disabled)
    })
}

pub(crate) fn name_of(table: Table) -> &'static str {
    match table {
        Table::Records => RECORDS_FAMILY,
        Table::Journal => JOURNAL_FAMILY,
    }
}
