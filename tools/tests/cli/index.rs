//! Named indexes, the list of kinds, and the guarantee.

use kithdb::IndexSpec;
use serde_json::json;

use crate::support::Sandbox;
use crate::support::files::rows;

#[test]
fn an_index_is_added_searched_and_dropped() {
    let sandbox = Sandbox::with_store(&rows(500, 8));
    let added = &sandbox.json("index add s wide graph:degree=48")[0];
    let wide = json!({"name": "wide", "spec": "graph:degree=48"});
    assert_eq!(added["indexes"], json!([{"name": "default", "spec": "graph"}, wide]));
    assert!(added["disk_bytes"].as_u64() > added["disk_bytes_before"].as_u64(), "{added}");
    let found = &sandbox.json("search s --like 7 --index wide --effort 50 --explain")[0];
    assert!(found["hits"][0]["key"] == 7 && found["plan"][0]["strategy"] == "index", "{found}");

    let dropped = sandbox.ok("index drop s default");
    assert!(dropped.contains("\"default\" over 500 records was dropped"), "{dropped}");
    assert_eq!(sandbox.json("info s")[0]["indexes"], json!([wide]));
    assert_eq!(sandbox.store_files("index").len(), 1);
    sandbox.ok("fsck s");
}

#[test]
fn mistakes_are_named_and_change_nothing() {
    let sandbox = Sandbox::with_store(&rows(20, 4));
    for (line, word) in [
        ("index add s default srs", "already has an index"),
        ("index add s a/b srs", "cannot name an index"),
        ("index add s x tree", "choose one of"),
        ("index add s x graph:degree=1", "degree"),
        ("index add s srs", "KIND"),
        ("index drop s x", "no index \"x\""),
        ("index drop s default", "only index"),
        ("index kinds tree", "choose one of"),
        ("search s --like 1 --guarantee 2,0.9", "kind srs"),
        ("search s --like 1 --guarantee 2", "such as 1.5,0.99"),
        ("search s --like 1 --guarantee 0.9,2", "ratio must be"),
        ("search s --like 1 --guarantee 2,0.9 --exact", "cannot be used with"),
        ("search s --like 1 --guarantee 2,0.9 --radius 1", "add -k"),
    ] {
        sandbox.refuses(line, 2, &[word]);
    }
    sandbox.refuses("index add nowhere x srs", 1, &["no store"]);
}

#[test]
fn every_kind_is_listed_with_its_parameters() {
    let sandbox = Sandbox::new();
    let (table, listed) = (sandbox.ok("index kinds"), sandbox.json("index kinds").remove(0));
    for (at, kind) in IndexSpec::kinds().enumerate() {
        assert!(table.lines().nth(at + 1).unwrap().starts_with(kind.name), "{table}");
        let line = format!("index kinds {}", kind.name);
        assert_eq!(sandbox.json(&line)[0], listed["kinds"][at]);
        let page = sandbox.ok(&line);
        assert!(kind.parameters.iter().all(|it| page.contains(it.about)), "{page}");
    }
    assert_eq!(listed["kinds"][0]["parameters"][0]["values"], "a whole number from 4 to 256");
}

#[test]
fn an_srs_index_gives_a_guarantee() {
    let sandbox = Sandbox::with_store(&rows(500, 8));
    sandbox.ok("index add s small srs");
    let found = &sandbox.json("search s --like 7 --index small --guarantee 1,0.999 --explain")[0];
    assert_eq!(found["plan"][0]["strategy"], "index");
    assert_eq!(found["hits"], sandbox.json("search s --like 7 --exact")[0]["hits"]);
    let measured = &sandbox.json("recall s --index small --guarantee 1,0.9")[0];
    assert!(measured["mean"].as_f64() >= Some(0.9), "{measured}");
}
