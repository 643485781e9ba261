use std::ops::Range;

use kithdb::{Impact, Import, Metric, Options, Progress, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

const DIM: usize = 40;

/// The stored vectors have many tight clusters.
fn clustered(store: &Store, keys: Range<u64>) -> kithdb::Result<Import<'_>> {
    let mut import = store.import()?;
    for key in keys {
        let (noise, centre) = (data::vector(key, DIM), data::vector(1_000_000 + key % 1500, DIM));
        import.put(
            key,
            &noise.iter().zip(centre).map(|(x, centre)| 0.2 * x + centre).collect::<Vec<_>>(),
        )?;
    }
    Ok(import)
}

fn import(store: &Store, keys: Range<u64>) -> kithdb::Result<()> {
    clustered(store, keys)?.finish().map(drop)
}

/// The rows examined for all of `queries`.
fn work(store: &Store, queries: &[Vec<f32>], search: &Search) -> kithdb::Result<usize> {
    let snapshot = store.snapshot();
    queries.iter().map(|query| Ok(snapshot.explain(query, search)?.steps[0].examined)).sum()
}

#[test]
fn queries_from_elsewhere_get_their_recall_for_less_work_once_calibrated() -> Outcome {
    // These lie in no cluster.
    let (place, queries, search) =
        (Place::vacant(), data::queries(800, DIM), Search::top(10).recall(0.9));
    let (given, held_out) = queries.split_at(400);
    let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
    import(&store, 0..20_000)?;
    assert!(data::recall(&store, held_out, &search)? >= 0.89);
    let uncalibrated = work(&store, held_out, &search)?;

    assert!(store.calibrate(&given[..23]).is_err_and(|error| error.is_invalid_input()));
    store.calibrate(given)?;
    assert!(data::recall(&store, held_out, &search)? >= 0.89);
    assert!(2 * work(&store, held_out, &search)? < uncalibrated);
    store.close()?;

    let store = Store::open(&place)?;
    import(&store, 20_000..26_000)?;
    store.wait_idle()?;
    assert_eq!((store.info()?.segments.len(), store.info()?.calibration_queries), (1, 400));
    assert!(data::recall(&store, held_out, &search)? >= 0.89);
    let merged = work(&store, held_out, &search)?;

    store.reset_calibration()?;
    assert_eq!(store.info()?.calibration_queries, 0);
    assert!(2 * merged < work(&store, held_out, &search)?, "a merged segment is calibrated too");
    Ok(())
}

/// Calibrates `store` while an import into it builds. Returns whether the calibration really came
/// after the build had begun, and before it was published.
fn calibrate_during_import(store: &Store, queries: &[Vec<f32>]) -> kithdb::Result<bool> {
    let (import, progress) = (clustered(store, 0..20_000)?, Progress::new());
    std::thread::scope(|scope| {
        let importing = scope.spawn(|| import.finish_with(&progress));
        while progress.status().stage.is_empty() && !importing.is_finished() {
            std::thread::yield_now();
        }
        store.calibrate(queries)?;
        let overlapped = store.is_empty();
        importing.join().unwrap().map(|_| overlapped)
    })
}

#[test]
fn an_import_that_began_before_the_calibration_is_covered_by_it() -> Outcome {
    let (queries, search) = (data::queries(800, DIM), Search::top(10).recall(0.9));
    let (given, held_out) = queries.split_at(400);
    for _ in 0..10 {
        let place = Place::vacant();
        let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
        if !calibrate_during_import(&store, given)? {
            continue;
        }
        let recall = data::recall(&store, held_out, &search)?;
        assert!(recall >= data::promised(0.9), "{recall}");
        assert!(data::unscanned(&store, held_out, &search)? >= data::MOSTLY);
        let calibrated = work(&store, held_out, &search)?;
        store.reset_calibration()?;
        assert!(
            2 * calibrated < work(&store, held_out, &search)?,
            "the import missed the calibration"
        );
        return Ok(());
    }
    Err("the import always ended before the calibration did".into())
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
