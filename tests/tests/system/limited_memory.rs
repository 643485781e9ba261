//! A process under `ulimit -v` or `ulimit -d` gets errors, and is never aborted.
#![cfg(target_os = "linux")]

use std::path::Path;
use std::process::Command;

use kithdb::{Metric, Options, Schema, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

const LIMITS: [&str; 2] = ["-v", "-d"];

/// The result of `job` in a process with so many `mebibytes`, or why it ran out of memory.
fn run(limit: &str, mebibytes: usize, job: &str, store: impl AsRef<Path>) -> Result<usize, String> {
    let script = format!(r#"ulimit {limit} {} && exec "$@""#, mebibytes << 10);
    let mut command = Command::new("sh");
    command.args(["-c", &script, "sh", env!("CARGO_BIN_EXE_hungry"), job]).arg(store.as_ref());
    let output = command.env("RUST_BACKTRACE", "0").output().unwrap();
    assert!(output.status.success(), "{job} under {limit} {mebibytes} MiB: {output:?}");
    let text = String::from_utf8(output.stdout).unwrap();
    text.trim().parse().map_err(|_| text)
}

#[test]
fn the_default_budget_is_half_of_what_is_left() {
    for limit in LIMITS {
        let budget = run(limit, 400, "budget", "unused").unwrap();
        assert!((150 << 20..200 << 20).contains(&budget), "{limit}: {budget}");
    }
}

#[test]
fn what_cannot_fit_is_refused_with_the_way_out_and_harms_nothing() -> Outcome {
    let place = Place::vacant();
    let store = Options::new().index("flat".parse()?).create(&place, Schema::new(4, Metric::L2))?;
    let mut import = store.import()?;
    for key in 0..100_000 {
        let text = "x".repeat(if key < 1000 { 5000 } else { 20 });
        import.put_with_metadata(
            key,
            &data::vector(key, 4),
            serde_json::json!({ "text": text }),
        )?;
    }
    import.finish()?;
    store.close()?;
    for limit in LIMITS {
        for job in ["forest", "huge-k", "huge-radius", "many-queries", "many-records"] {
            let refusal = run(limit, 200, job, &place).expect_err(job);
            assert!(refusal.contains("raise its limit"), "{job} under {limit}: {refusal}");
        }
    }
    assert!(kithdb::fsck(&place)?.is_ok());
    assert_eq!(data::index_names(&Store::open(&place)?)?, ["default"]);
    Ok(())
}

#[test]
fn metadata_beyond_the_heap_goes_to_scratch_files_if_there_is_address_space() {
    assert_eq!(run("-d", 80, "long-metadata", Place::vacant()), Ok(1000));
    assert!(run("-v", 80, "long-metadata", Place::vacant()).is_err());
}

#[test]
fn under_any_limit_a_store_s_life_ends_well_or_with_an_error() {
    for limit in LIMITS {
        let mut sizes = std::iter::successors(Some(24), |size| Some(size * 5 / 4)).take(20);
        let enough = sizes.find(|&size| run(limit, size, "life", Place::vacant()) == Ok(96_000));
        assert!(enough.is_some_and(|size| size > 24), "{limit}: {enough:?}");
    }
}
