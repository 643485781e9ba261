//! One file, imported or refused. A name may be followed by flags.

use super::Sandbox;
use super::files::rows;

/// A line for each record that the file gives: the key as JSON, the vector, and any metadata.
#[track_caller]
pub fn imported(name_and_flags: &str, file: impl AsRef<[u8]>) -> Vec<String> {
    let sandbox = Sandbox::new();
    sandbox.write(name(name_and_flags), file);
    sandbox.ok(&format!("import s {name_and_flags} --index flat"));
    sandbox.lines("s")
}

/// The file must leave no new store, and an old one of three dimensions byte for byte.
#[track_caller]
pub fn refused(name_and_flags: &str, file: impl AsRef<[u8]>, words: &[&str]) {
    let (sandbox, name) = (Sandbox::with_store(&rows(4, 3)), name(name_and_flags));
    sandbox.write(name, file);
    let words = [words, &[name]].concat();
    sandbox.refuses(&format!("import new/nested/s {name_and_flags}"), 1, &words);
    let is_packed = ["vecs", "npy", "bin"].iter().any(|format| name.contains(format));
    if is_packed {
        sandbox.refuses(&format!("import s rows.fvecs {name_and_flags}"), 1, &words);
    } else {
        sandbox.refuses(&format!("import s {name_and_flags}"), 1, &[name]);
    }
}

fn name(name_and_flags: &str) -> &str {
    name_and_flags.split(' ').next().unwrap()
}

impl Sandbox {
    pub fn lines(&self, store: &str) -> Vec<String> {
        let line = |record: kithdb::Record| {
            let key = record.key.as_str().map_or(record.key.to_string(), |key| format!("{key:?}"));
            let metadata = record.metadata.map_or(String::new(), |metadata| format!(" {metadata}"));
            format!("{key} {:?}{metadata}", record.vector)
        };
        self.records(store).into_iter().map(line).collect()
    }
}
