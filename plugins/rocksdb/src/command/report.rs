//! What the command says of a collection, in words and as JSON.

use kithdb_rocksdb::Fault;
use kithdb_rocksdb::kithdb::host::{Checkup, Mismatch};
use kithdb_rocksdb::kithdb::{Info, Key};
use serde_json::{Value, json};

const EXAMPLES_SHOWN: usize = 10;

pub struct Outcome {
    pub exit: u8,
    lines: Vec<String>,
    fields: Value,
}

#[derive(Clone, Copy)]
pub enum Status {
    Clean,
    Rebuilt,
    Emptied,
    Unfit,
}

impl Outcome {
    pub fn render(mut self, collection: &str, json: bool) -> String {
        self.fields["collection"] = collection.into();
        let lines: Vec<_> = self.lines.iter().map(|line| printable(line)).collect();
        if json {
            printable(&self.fields.to_string())
        } else {
            format!("{collection}: {}", lines.join("\n  "))
        }
    }
}

pub fn compacted([before, after]: [Info; 2]) -> Outcome {
    let size =
        |info: &Info| json!({ "segments": info.segments.len(), "disk_bytes": info.disk_bytes });
    let words = |info: &Info| {
        format!("{:.1} MB in {} segment(s)", info.disk_bytes as f64 / 1e6, info.segments.len())
    };
    Outcome {
        exit: 0,
        lines: vec![format!(
            "{} records, from {} to {}",
            after.records,
            words(&before),
            words(&after)
        )],
        fields: json!({ "records": after.records, "before": size(&before), "after": size(&after) }),
    }
}

pub fn checked(Checkup { fault, files, comparison, .. }: &Checkup, status: Status) -> Outcome {
    let (exit, name, advice) = match status {
        Status::Clean => (0, "clean", None),
        Status::Rebuilt => (1, "rebuilt", Some("It has been rebuilt from the database.")),
        Status::Emptied => {
            (1, "emptied", Some("It has been emptied, and attaching it will rebuild it."))
        }
        Status::Unfit => {
            (4, "unfit", Some("The database has every record. Run again with --repair."))
        }
    };
    let mut lines = vec![fault.map_or_else(|| "clean".to_owned(), |fault| fault.to_string())];
    let damage = files.iter().flat_map(|files| &files.findings).filter(|it| it.impact.is_damage());
    let damage: Vec<_> = damage.map(ToString::to_string).collect();
    lines.extend(damage.iter().take(EXAMPLES_SHOWN).cloned());
    let comparison = comparison.as_ref().map(|it| {
        lines.push(format!(
            "{} records in the database; {} keys disagree, and {} wait in the journal",
            it.records, it.mismatches, it.pending
        ));
        let examples = it.examples.iter().map(|(key, mismatch)| (key_value(key), mismatch_name(*mismatch)));
        let shown = examples.clone().take(EXAMPLES_SHOWN);
        lines.extend(shown.map(|(key, what)| format!("key {key}: {}", what.replace('_', " "))));
        let examples: Vec<_> = examples.map(|(key, what)| json!({ "key": key, "mismatch": what })).collect();
        json!({ "records": it.records, "pending": it.pending, "mismatches": it.mismatches, "examples": examples })
    });
    lines.extend(advice.map(str::to_owned));
    let fault = fault.map(|fault| match fault {
        Fault::Missing => "missing",
        Fault::OutOfStep => "out_of_step",
        _ => "damaged",
    });
    let fields =
        json!({ "status": name, "fault": fault, "damage": damage, "comparison": comparison });
    Outcome { exit, lines, fields }
}

fn key_value(key: &Key) -> Value {
    key.as_int().map_or_else(|| key.as_str().into(), Value::from)
}

fn mismatch_name(mismatch: Mismatch) -> &'static str {
    match mismatch {
        Mismatch::OnlyInHost => "only_in_database",
        Mismatch::OnlyInIndex => "only_in_index",
        _ => "differs",
    }
}

/// Keeps stored text from steering the terminal. The escapes are JSON's own.
pub fn printable(text: &str) -> String {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| if steers(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() })
        .collect()
}
