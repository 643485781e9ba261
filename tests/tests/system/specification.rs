use kithdb::{Batch, Metric, Schema, Store};
use kithdb_tests::folder::Place;

use crate::Outcome;

#[test]
fn the_example_in_the_specification_is_what_is_written() -> Outcome {
    let place = Place::vacant();
    let mut batch = Batch::new();
    batch.put_with_metadata(7, &[1.0, -2.0], serde_json::json!({}));
    Store::create(&place, Schema::new(2, Metric::L2))?.commit(batch)?;
    let log = std::fs::read(place.file(".wal"))?;

    let (_, example) = include_str!("../../../SPEC.md")
        .split_once("After the header come:")
        .ok_or("no example")?;
    let expected: Vec<_> = example
        .lines()
        .take_while(|line| !line.starts_with("## "))
        .filter_map(|line| line.get(4..28))
        .flat_map(str::split_whitespace)
        .collect();
    assert_eq!((log.len(), expected.len()), (103, 103 - 48));
    for (byte, expected) in log[48..].iter().zip(expected) {
        assert!(expected == ".." || expected == format!("{byte:02x}"), "{byte:02x} for {expected}");
    }
    Ok(())
}
