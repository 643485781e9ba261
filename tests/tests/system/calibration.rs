use kithdb::{Impact, Metric, Options, Progress, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

const DIM: usize = 40;

/// The stored vectors have many tight clusters.
fn import(store: &Store, keys: std::ops::Range<u64>) -> kithdb::Result<()> {
    let mut import = store.import()?;
    for key in keys {
        let (noise, centre) = (data::vector(key, DIM), data::vector(1_000_000 + key % 1500, DIM));
        import.put(
            key,
            &noise.iter().zip(centre).map(|(x, centre)| 0.2 * x + centre).collect::<Vec<_>>(),
        )?;
    }
    import.finish().map(drop)
}

#[test]
fn queries_from_elsewhere_get_their_recall_once_calibrated_and_keep_it() -> Outcome {
    // These lie in no cluster.
    let (place, queries, search) =
        (Place::vacant(), data::queries(800, DIM), Search::top(10).recall(0.9));
    let (given, held_out) = queries.split_at(400);
    let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
    import(&store, 0..20_000)?;
    let uncalibrated = data::recall(&store, held_out, &search)?;
    assert!(uncalibrated < 0.8, "{uncalibrated}");

    assert!(store.calibrate(&given[..23]).is_err_and(|error| error.is_invalid_input()));
    store.calibrate(given)?;
    assert!(data::recall(&store, held_out, &search)? >= 0.89);
    store.close()?;

    let store = Store::open(&place)?;
    import(&store, 20_000..26_000)?;
    store.wait_idle()?;
    assert_eq!((store.info()?.segments.len(), store.info()?.calibration_queries), (1, 400));
    assert!(data::recall(&store, held_out, &search)? >= 0.89, "a merged segment is calibrated too");

    store.reset_calibration()?;
    assert!(
        store.info()?.calibration_queries == 0 && data::recall(&store, held_out, &search)? < 0.8
    );
    Ok(())
}

#[test]
fn an_import_that_began_before_the_calibration_is_covered_by_it() -> Outcome {
    let (place, queries) = (Place::vacant(), data::queries(200, DIM));
    let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
    std::thread::scope(|scope| {
        let importing = scope.spawn(|| import(&store, 0..15_000));
        while !importing.is_finished() && !place.names().iter().any(|name| name.ends_with(".codes"))
        {
            std::thread::yield_now();
        }
        store.calibrate(&queries).and(importing.join().unwrap())
    })?;
    assert!(data::recall(&store, &queries, &Search::top(10).recall(0.9))? >= 0.89);
    Ok(())
}

#[test]
fn lost_queries_are_reported_and_cost_no_record() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
    import(&store, 0..100)?;
    store.calibrate(&data::queries(30, DIM))?;
    store.close()?;
    for (byte, lost) in [(3, false), (4100, true)] {
        place.edit(".queries", |bytes| bytes[byte] ^= 1);
        let report = Options::new().repair(&place, &Progress::new())?;
        assert_eq!(report.findings[0].impact == Impact::CalibrationLoss, lost);
        assert_eq!(
            report.repair.map(|repair| (repair.lost_calibration, repair.records)),
            Some((lost, 100))
        );
        assert_eq!(Store::open(&place)?.info()?.calibration_queries, if lost { 0 } else { 30 });
    }
    Ok(())
}
