//! Where a table's index is: `DATABASE.kithdb/NAME`.

use std::fs;
use std::path::{Path, PathBuf};

/// Leaves room for a checksum within the 255 bytes that file systems allow.
const LONGEST_NAME: usize = 100;

#[derive(Clone, Debug)]
pub struct Place {
    database: PathBuf,
    pub folder: PathBuf,
}

impl Place {
    /// None unless `database` is a file of the operating system.
    pub fn new(database: PathBuf, table: &str) -> Option<Self> {
        let mut indexes = database.clone().into_os_string();
        indexes.push(".kithdb");
        let folder = Path::new(&indexes).join(folder_name(table));
        (database.is_absolute() && database.is_file()).then_some(Self { database, folder })
    }

    /// Makes the folder of the database's indexes, for those who may read the database and nobody else.
    /// If that fails, so does whatever comes next, with a better account.
    pub fn prepare(&self) {
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        if let Ok(database) = fs::metadata(&self.database) {
            use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
            let mode = database.permissions().mode() & 0o666;
            builder.mode(0o700 | mode | (mode & 0o444) >> 2);
        }
        let _ = builder.recursive(false).create(self.indexes());
    }

    /// Removes that folder, if the last index has gone.
    pub fn tidy(&self) {
        let _ = fs::remove_dir(self.indexes());
    }

    fn indexes(&self) -> &Path {
        self.folder.parent().expect("it was joined to one")
    }
}

/// A name from a schema can be anything. This has only lower-case letters, digits, `_`, `%` and `-`.
fn folder_name(table: &str) -> String {
    let table = table.to_ascii_lowercase();
    let escaped = |byte: u8| match byte {
        b'a'..=b'z' | b'0'..=b'9' | b'_' => char::from(byte).to_string(),
        _ => format!("%{byte:02x}"),
    };
    let name: String = table.bytes().map(escaped).collect();
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    // Windows keeps these for devices.
    let is_reserved = ["", "con", "prn", "aux", "nul", "com", "lpt"].contains(&stem);
    if is_reserved || name.len() > LONGEST_NAME {
        format!("{name:.LONGEST_NAME$}-{:08x}", crc32fast::hash(table.as_bytes()))
    } else {
        name
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_one_plain_component_and_no_two_are_alike() {
        let (long, longer) = ("é".repeat(300), "é".repeat(301));
        let tables = [
            "notes", "", ".", "..", "../x", "/etc", "a\\b", "C:", "nul", "COM1", "%2e", &long,
            &longer,
        ];
        let names = tables.map(folder_name);
        for (at, name) in names.iter().enumerate() {
            assert!(
                name.bytes().all(|it| it.is_ascii_alphanumeric() || b"_%-".contains(&it)),
                "{name}"
            );
            assert!((1..=255).contains(&name.len()) && !names[..at].contains(name), "{name}");
        }
        assert_eq!(folder_name("Notes"), "notes");
    }
}
