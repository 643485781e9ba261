//! What a small memory budget changes, and what it must not. bench/ measures the memory itself.

use kithdb::{Metric, Options, Progress, Schema, Search, Store};
use kithdb_tests::data::{self, queries, vector};
use kithdb_tests::folder::Place;

use crate::Outcome;

fn frugal() -> Options {
    Options::new().memory(64_000_000).background(false)
}

fn sizes(store: &Store) -> kithdb::Result<Vec<usize>> {
    Ok(store.info()?.segments.iter().map(|segment| segment.records).collect())
}

#[test]
fn a_kind_that_needs_more_gets_smaller_segments_that_are_never_merged_back() -> Outcome {
    let place = Place::vacant();
    let store = frugal().index("flat".parse()?).create(&place, Schema::new(8, Metric::L2))?;
    data::import(&store, 0..6000)?;
    assert_eq!(sizes(&store)?, [6000]);
    // Its trees take some ten kilobytes for each row.
    store.add_index("forest", "flann-kd:trees=24,leaf=1".parse()?)?;
    let split = sizes(&store)?;
    assert!(split.len() > 1 && split[0] - split[split.len() - 1] < split.len(), "{split:?}");

    assert_eq!(data::import(&store, 5000..11_000)?.replaced, 1000);
    data::delete(&store, (0..11_000).step_by(11))?;
    store.wait_idle()?;
    store.compact()?;
    assert!(sizes(&store)?.iter().all(|&rows| rows < 5000));
    let keys =
        store.records().map(|record| record.map(|it| it.key)).collect::<Result<Vec<_>, _>>()?;
    assert!(keys.into_iter().eq((0..11_000).filter(|key| key % 11 > 0).map(kithdb::Key::Int)));
    assert!(data::recall(&store, &queries(50, 8), &Search::top(10).index("forest"))? >= 0.94);
    store.close()?;

    let roomy = Store::open(&place)?;
    roomy.drop_index("forest")?;
    roomy.compact()?;
    assert_eq!(sizes(&roomy)?, [10_000]);
    Ok(())
}

#[test]
fn spooled_metadata_gives_the_same_files_and_a_frugal_fsck_the_same_findings() -> Outcome {
    let build = |options: Options| -> kithdb::Result<Place> {
        let place = Place::vacant();
        let store = options.index("flat".parse()?).create(&place, Schema::new(4, Metric::L2))?;
        let mut import = store.import()?;
        for key in 0..4000 {
            let metadata = serde_json::json!({ "text": kithdb_tests::data::text(key, 3000), "tags": Vec::from_iter(key..key + 60) });
            import.put_with_metadata(key, &vector(key, 4), metadata)?;
        }
        import.finish().map(|_| place)
    };
    let (spooled, plain) = (build(frugal())?, build(Options::new())?);
    assert_eq!(spooled.names(), plain.names());
    // All but the header and the trailers, the spare one included, which name the store.
    let body = |place: &Place, kind| {
        std::fs::read(place.file(kind)).map(|it| it[4096..it.len() - 32_768].to_vec())
    };
    for kind in [".records", ".columns"] {
        assert!(body(&spooled, kind)? == body(&plain, kind)?, "{kind}");
    }
    assert!(frugal().fsck(&spooled, &Progress::new())?.is_ok());
    spooled.edit(".records", |bytes| bytes[5_000_000] ^= 1);
    let found = frugal().fsck(&spooled, &Progress::new())?.findings;
    assert!(!found.is_empty() && found == kithdb::fsck(&spooled)?.findings);
    Ok(())
}
