//! Joining stores by adopting their segments.

use kithdb::{Keep, Metric, Options, Progress, Schema, Search, Store};
use kithdb_tests::crash::options;
use kithdb_tests::data::{self, queries, rng};
use kithdb_tests::disk::{Act, Disk, Loss};
use kithdb_tests::folder::Place;
use kithdb_tests::model::{self, Model};
use parking_lot::Mutex;

use crate::Outcome;

fn schema() -> Schema {
    Schema::new(8, Metric::L2)
}

/// Gives `store` a segment with deleted rows, and a tail. Returns its records.
fn fill(store: &Store, seed: u64) -> kithdb::Result<Model> {
    let mut rng = rng(seed);
    store.commit(model::batch(&model::random_changes(&schema(), 300, 200, 0.0, &mut rng)))?;
    store.wait_idle()?;
    store.commit(model::batch(&model::random_changes(&schema(), 300, 40, 0.5, &mut rng)))?;
    Model::of(&store.snapshot())
}

#[test]
fn the_chosen_record_of_each_key_stays() -> Outcome {
    let sources = [Place::vacant(), Place::vacant()];
    // One is still open, and has another index.
    let live = Options::new().index("srs".parse()?).create(&sources[1], schema())?;
    let models = [fill(&Store::create(&sources[0], schema())?, 1)?, fill(&live, 2)?];
    let before = sources[0].contents();
    for keep in [Keep::First, Keep::Last].map(Some) {
        let to = Place::vacant();
        let own = fill(&Store::create(&to, schema())?, 3)?;
        assert!(Options::new().merge(&to, &sources, None, &Progress::new()).is_err());
        assert_eq!(Model::of(&Store::open(&to)?.snapshot())?, own);

        let mut all: Vec<_> =
            [&own, &models[0], &models[1]].iter().flat_map(|it| it.0.clone()).collect();
        if keep == Some(Keep::First) {
            all.reverse();
        }
        let merged = Options::new().merge(&to, &sources, keep, &Progress::new())?;
        assert_eq!(merged.records + merged.clashes, all.len());
        assert_eq!(Model::of(&Store::open(&to)?.snapshot())?, Model(all.into_iter().collect()));
        assert!(kithdb::fsck(&to)?.is_ok());
    }
    assert!(sources[0].contents() == before);
    Ok(())
}

#[test]
fn a_new_store_takes_the_files_as_they_are_and_outlives_its_sources() -> Outcome {
    let (sources, to) = ([Place::vacant(), Place::vacant()], Place::vacant());
    for (place, keys) in sources.iter().zip([0..1500, 1500..3000]) {
        let store = Store::create(place, schema())?;
        store.add_index("small", "srs".parse()?)?;
        store.calibrate(&queries(30, 8))?;
        data::import(&store, keys)?;
    }
    Options::new().merge(&to, &sources, None, &Progress::new())?;
    let adopted = to.contents();
    for (name, bytes) in sources.iter().flat_map(Place::contents) {
        let is_kept = [".records", ".codes", ".index"].iter().any(|kind| name.ends_with(kind));
        assert!(!is_kept || adopted.values().any(|other| *other == bytes), "{name}");
    }
    drop(sources);
    let store = Store::open(&to)?;
    assert_eq!((store.len(), store.info()?.calibration_queries), (3000, 30));
    assert_eq!(data::index_names(&store)?, ["default", "small"]);
    assert!(data::recall(&store, &queries(100, 8), &Search::top(10))? >= 0.94);
    Ok(())
}

#[test]
fn a_power_cut_leaves_all_of_a_merge_or_none() -> Outcome {
    let (disk, mut rng) = (Disk::default(), rng(1));
    let theirs = fill(&options(&disk).create("/data/a", schema())?, 1)?;
    let before = fill(&options(&disk).create("/data/all", schema())?, 2)?;
    let after = Model(before.0.clone().into_iter().chain(theirs.0).collect());
    disk.record();
    options(&disk).merge("/data/all", &["/data/a"], Some(Keep::Last), &Progress::new())?;
    let history = disk.take_history().into_iter().map(|image| (image, false));
    for (image, is_done) in history.chain([(disk.image(), true)]) {
        for loss in Loss::ALL {
            let crashed = Disk::with(image.after_power_cut(loss, &mut rng));
            let found = Model::of(&options(&crashed).open("/data/all")?.snapshot())?;
            assert!(found == after || (!is_done && found == before), "{loss:?}");
        }
    }
    Ok(())
}

#[test]
fn a_merge_into_a_new_store_that_is_cut_off_and_run_again_loses_nothing_and_leaves_nothing()
-> Outcome {
    let (disk, mut rng) = (Disk::default(), rng(2));
    let source = options(&disk).create("/data/a", schema())?;
    let model = fill(&source, 1)?;
    source.calibrate(&queries(24, 8))?;
    source.close()?;
    let merge = |disk: &Disk| {
        options(disk).merge("/data/all", &["/data/a"], Some(Keep::Last), &Progress::new())
    };
    disk.record();
    merge(&disk)?;
    for image in disk.take_history() {
        let crashed = Disk::with(image.after_power_cut(Loss::Zero, &mut rng));
        merge(&crashed)?;
        assert_eq!(options(&crashed).fsck("/data/all", &Progress::new())?.findings, []);
        let store = options(&crashed).open("/data/all")?;
        assert!(Model::of(&store.snapshot())? == model && store.info()?.calibration_queries == 24);
    }
    Ok(())
}

#[test]
fn a_source_that_is_compacted_during_the_merge_is_taken_as_it_was() -> Outcome {
    let disk = Disk::default();
    let source = options(&disk).create("/data/a", schema())?;
    let model = fill(&source, 1)?;
    source.wait_idle()?;
    let source = Mutex::new(Some(source));
    disk.set_hook(move |act, _| {
        if let Some(source) = (act == Act::Link).then(|| source.lock().take()).flatten() {
            data::put(&source, 9000..9001).and_then(|()| source.compact()).expect("a compaction");
        }
        Ok(())
    });
    options(&disk).merge("/data/all", &["/data/a"], None, &Progress::new())?;
    assert!(Model::of(&options(&disk).open("/data/all")?.snapshot())? == model);
    assert!(options(&disk).open("/data/a")?.contains(9000)?);
    Ok(())
}
