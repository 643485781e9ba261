//! What the application's options say about reading its database.
//!
//! RocksDB records them in an `OPTIONS-N` file. The crate can load that, but not show what is in it.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use kithdb_rocksdb::RECORDS_FAMILY;

/// The options without which we would read less than the application does, or other bytes.
#[derive(Default)]
pub struct Recorded {
    /// Where the write-ahead log is, if not in the database's folder.
    pub wal_dir: Option<PathBuf>,
    /// Whether that log may hold prepared transactions.
    pub two_phase_commit: bool,
    /// Whether the database has a time to live, and so a timestamp after every value.
    pub timestamps: bool,
}

impl Recorded {
    /// Reads the latest options file of the database at `path`. RocksDB can do without one.
    pub fn of(path: &Path) -> io::Result<Self> {
        let mut latest = None;
        for entry in fs::read_dir(path)? {
            let entry = entry?;
            let number = entry
                .file_name()
                .to_str()
                .and_then(|name| name.strip_prefix("OPTIONS-")?.parse::<u64>().ok());
            latest = latest.max(number.map(|number| (number, entry.path())));
        }
        let Some((_, file)) = latest else { return Ok(Self::default()) };
        Ok(Self::parse(&String::from_utf8_lossy(&fs::read(file)?)))
    }

    fn parse(text: &str) -> Self {
        let records = format!("[CFOptions \"{RECORDS_FAMILY}\"]");
        let filter = value(text, &records, "compaction_filter_factory").unwrap_or_default();
        let wal_dir = value(text, "[DBOptions]", "wal_dir").filter(|path| !path.is_empty());
        Self {
            wal_dir: wal_dir.map(|path| unescaped(path).into()),
            two_phase_commit: value(text, "[DBOptions]", "allow_2pc") == Some("true"),
            timestamps: filter.contains("TtlCompactionFilterFactory"),
        }
    }
}

fn value<'a>(text: &'a str, section: &str, name: &str) -> Option<&'a str> {
    let lines = text.lines().map(str::trim).skip_while(|&line| line != section).skip(1);
    let mut settings = lines.take_while(|line| !line.starts_with('['));
    settings.find_map(|line| line.strip_prefix(name)?.strip_prefix('='))
}

/// RocksDB writes a backslash before `\`, `#` and `:`, and line breaks as `\n` and `\r`.
fn unescaped(text: &str) -> String {
    let mut characters = text.chars();
    let next = || match characters.next()? {
        '\\' => characters.next().map(|escaped| match escaped {
            'n' => '\n',
            'r' => '\r',
            itself => itself,
        }),
        plain => Some(plain),
    };
    std::iter::from_fn(next).collect()
}
