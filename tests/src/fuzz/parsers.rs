//! Text that users write, parsed and then put to use.

use std::sync::LazyLock;

use kithdb::{
    Audit, Batch, Cursor, Filter, IndexSpec, Language, Metadata, Metric, Schema, Search, Snapshot,
    TextQuery,
};
use serde_json::json;

use super::samples::{TEXT_FIELD, with_text_index};
use crate::crash::{STORE, options};
use crate::disk::Disk;

static SNAPSHOT: LazyLock<Snapshot> = LazyLock::new(|| {
    let disk = Disk::with(with_text_index().image.clone());
    options(&disk).read_only(true).open(STORE).expect("a sound store").snapshot()
});

/// A filter, a query of words, the name of a field, a cursor, a setting, metadata, or a text to index.
pub fn parsers(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else { return };
    let (text, top) = (&*String::from_utf8_lossy(input), Search::top(3));
    match choice % 8 {
        0 | 1 => {
            if let Ok(filter) = text.parse::<Filter>() {
                let _ = (SNAPSHOT.count(&filter), SNAPSHOT.advice(&filter));
            }
        }
        2 => drop(SNAPSHOT.search_text(TextQuery::new(text).with_snippet(40), &top)),
        3 => {
            let _ = SNAPSHOT.facets(text, None);
            let _ = SNAPSHOT.search(&[0.5, 0.5], &top.group_by(text).with_fields([text]));
        }
        4 => {
            if let Ok(cursor) = text.parse::<Cursor>() {
                let next = top.after(cursor);
                let _ = SNAPSHOT.search(&[0.5, 0.5], &next);
                let _ = SNAPSHOT.search_hybrid(&[0.5, 0.5], "a", &next);
            }
        }
        5 => {
            let _ = text.parse::<Audit>();
            if let Ok(spec) = text.parse::<IndexSpec>() {
                // A manifest holds it in this form.
                assert_eq!(spec.to_string().parse::<IndexSpec>().ok(), Some(spec));
            }
        }
        6 => text.parse().into_iter().for_each(|metadata| store_and_find(metadata, text)),
        _ => store_and_find(json!({ TEXT_FIELD: text }).into(), text),
    }
}

fn store_and_find(metadata: Metadata, text: &str) {
    let store = options(&Disk::default()).create(STORE, Schema::new(1, Metric::L2));
    let store = store.expect("a new store");
    store.add_text_index(TEXT_FIELD, Language::ENGLISH).expect("an empty index");
    let mut batch = Batch::new();
    batch.put_with_metadata(0, &[0.0], metadata.clone());
    store.commit(batch).expect("a commit");
    assert_eq!(store.get(0).expect("a read").and_then(|record| record.metadata), Some(metadata));
    let _ = store.search_text(TextQuery::plain(text).with_snippet(20), &Search::top(1));
}
