use std::collections::BTreeSet;

use kithdb::{IndexSpec, Metric, Schema, Search, Store};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::Disk;

use crate::Outcome;

const DIM: usize = 16;

fn store(spec: &str) -> kithdb::Result<Store> {
    options(&Disk::default()).index(spec.parse()?).create(STORE, Schema::new(DIM, Metric::L2))
}

/// What the searches look at, which shows every random choice.
fn work(store: &Store, search: &Search) -> kithdb::Result<Vec<(usize, usize, Vec<u64>)>> {
    let explained = |query: &Vec<f32>| {
        let it = store.snapshot().explain(query, search)?;
        Ok((it.steps[0].examined, it.steps[0].measured, data::keys(&it.hits)))
    };
    data::queries(10, DIM).iter().map(explained).collect()
}

#[test]
fn every_random_kind_has_a_seed_whose_default_is_zero() -> Outcome {
    // `flann` finds that a scan of so few rows is best.
    for kind in
        IndexSpec::kinds().map(|kind| kind.name).filter(|name| !["flat", "flann"].contains(name))
    {
        let built = |settings| {
            let store = store(&format!("{kind}{settings}"))?;
            data::import(&store, 0..600)?;
            work(&store, &Search::top(5).effort(5))
        };
        let usual = built("")?;
        assert!(usual == built(":seed=0")? && usual != built(":seed=1")?, "{kind}");
    }
    Ok(())
}

#[test]
fn a_tail_takes_the_seed_of_the_indexes_also_of_one_that_is_added_later() -> Outcome {
    let (search, mut seen) = (Search::top(5).recall(0.5), BTreeSet::new());
    for seed in 0..4 {
        let (early, late) = (store(&format!("srs:seed={seed}"))?, store("flat")?);
        data::put(&early, 0..200)?;
        data::put(&late, 0..200)?;
        work(&late, &search)?;
        late.add_index("small", format!("srs:seed={seed}").parse()?)?;
        assert_eq!(work(&early, &search)?, work(&late, &search)?);
        seen.insert(work(&early, &search)?);
    }
    assert_eq!(seen.len(), 4);
    Ok(())
}

#[test]
fn a_store_that_names_a_seed_names_the_feature_until_that_index_is_dropped() -> Outcome {
    let store = store("graph")?;
    store.add_index("small", "srs:seed=5".parse()?)?;
    assert_eq!(store.info()?.format_version, 2);
    store.drop_index("small")?;
    assert_eq!(store.info()?.format_version, 1);
    Ok(())
}
