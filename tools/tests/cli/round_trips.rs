//! An export imports back to the same keys, vectors and metadata.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::Sandbox;

const METADATA: [Option<&str>; 4] = [
    None,
    Some("{}"),
    Some(r#"{"z":18446744073709551616,"a":1.10,"id":1,"embedding":[1,2],"metadata":{"a":null}}"#),
    Some(r#"{"t":"=1+1,\"a\";\n\u001b é","é":[{"vector":[1]},{"vector":[2]}]}"#),
];
const TRICKY_KEYS: [&str; 24] = [
    "",
    " ",
    "a ",
    "007",
    "7",
    "-1",
    "1e5",
    "1,5",
    "2.5",
    "=1+1",
    "+a",
    "@a",
    "\t=a",
    "\r=a",
    "'",
    "'tis",
    "'=a",
    "a\"b,c;d",
    "a\r\nb\0",
    "TRUE",
    "Mar-1",
    "[1, 2]",
    "NA",
    "\u{feff}é\u{1b}",
];

#[track_caller]
fn assert_round_trips(sandbox: &Sandbox) {
    let exact = |store: &str| -> Vec<_> {
        let records = sandbox.records(store).into_iter();
        records
            .map(|it| {
                (it.key, it.vector.iter().map(|x| x.to_bits()).collect::<Vec<_>>(), it.metadata)
            })
            .collect()
    };
    for format in ["parquet", "jsonl", "csv"] {
        sandbox.ok(&format!("export s a.{format}"));
        sandbox.ok(&format!("import {format} a.{format} --index flat"));
        assert_eq!(exact(format), exact("s"), "{format}");
    }
}

#[test]
fn large_integer_keys_and_any_metadata() {
    let keys = [0, 1 << 31, (1 << 53) + 1, u64::MAX];
    assert_round_trips(&Sandbox::with_records(&keys.into_iter().zip(METADATA).collect::<Vec<_>>()));
    for metadata in METADATA {
        assert_round_trips(&Sandbox::with_records(&[(0u64, metadata)]));
    }
}

#[test]
fn any_string_keys_together_and_alone() {
    assert_round_trips(&Sandbox::with_records(&TRICKY_KEYS.map(|key| (key, None))));
    for key in TRICKY_KEYS {
        assert_round_trips(&Sandbox::with_records(&[(key, METADATA[3])]));
    }
}

#[test]
fn every_bit_of_every_vector() {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let mut number = || f32::from_bits(random.random::<u32>() & !(1 << 30));
    for dim in [1, 300] {
        let mut rows: Vec<Vec<_>> =
            (0..1100).map(|_| (0..dim).map(|_| number()).collect()).collect();
        rows.extend([-0.0, 1e-45, 1e17].map(|x| vec![x; dim]));
        let sandbox = Sandbox::new();
        sandbox.write("a.fvecs", crate::support::files::fvecs(&rows));
        sandbox.ok("import s a.fvecs --index flat");
        assert_round_trips(&sandbox);
    }
}

#[test]
fn an_empty_store_keeps_its_dimension_in_parquet() {
    let sandbox = Sandbox::with_records(&[(1u64, None)]);
    for line in ["delete s 1", "export s a.parquet"] {
        sandbox.ok(line);
    }
    let summary = &sandbox.json("import again a.parquet")[0];
    assert!(summary["dim"] == 2 && summary["records"] == 0, "{summary}");
}

#[test]
fn no_cell_of_a_csv_is_a_formula_or_text_that_looks_like_a_number() {
    let sandbox = Sandbox::with_records(&TRICKY_KEYS.map(|key| (key, METADATA[3])));
    sandbox.ok("export s a.csv");
    let rows = csv::Reader::from_path(sandbox.path("a.csv")).unwrap().into_records();
    let rows: Vec<_> = rows.map(Result::unwrap).collect();
    assert_eq!(rows.len(), TRICKY_KEYS.len());
    for row in &rows {
        assert!(row[0].starts_with(['\'', 'a', 'N']), "{row:?}");
        assert!(row[1].starts_with('[') && row[2].starts_with('{'), "{row:?}");
    }
}
