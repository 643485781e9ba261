use kithdb::{Error, Metric, Options, Progress, Schema, Search, Store, Strategy};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

const DIM: usize = 24;

fn store(place: &Place) -> kithdb::Result<Store> {
    let store = Options::new().background(false).create(place, Schema::new(DIM, Metric::L2))?;
    data::import(&store, 0..8000)?;
    data::put(&store, 7900..8200).map(|()| store)
}

#[test]
fn measured_recall_is_the_share_of_exact_hits_and_probes_are_as_hard() -> Outcome {
    let (place, queries, search) =
        (Place::vacant(), data::queries(1000, DIM), Search::top(10).effort(10));
    let store = store(&place)?;
    let real = store.measure_recall(&queries, &search)?;
    assert!((real.mean - data::recall(&store, &queries, &search)?).abs() < 1e-9);
    assert!(
        real.low < real.mean && real.mean < real.high && real.high < 0.95 && real.probes.is_empty()
    );

    let probed = store.probe_recall(&search)?;
    assert!(
        probed.low <= real.high && probed.mean > real.mean - 0.03 && probed.probes.len() > 450,
        "{} for {}",
        probed.mean,
        real.mean
    );
    assert_eq!(store.probe_recall(&Search::top(10).exact())?.mean, 1.0);
    Ok(())
}

#[test]
fn a_single_search_is_told_its_true_and_missed_neighbours() -> Outcome {
    let (place, search) = (Place::vacant(), Search::top(10).effort(10));
    let (snapshot, mut missed) = (store(&place)?.snapshot(), 0);
    for query in data::queries(30, DIM) {
        let verified = snapshot.verify(&query, &search)?;
        let mut rebuilt = [&verified.hits[..verified.true_hits], &verified.missed].concat();
        rebuilt.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        assert_eq!(rebuilt, snapshot.search(&query, &Search::top(10).exact())?);
        missed += verified.missed.len();
    }
    assert!(missed > 0);
    Ok(())
}

#[test]
fn an_explanation_accounts_for_each_part() -> Outcome {
    let (place, query) = (Place::vacant(), data::vector(1 << 40, DIM));
    let (snapshot, search) =
        (store(&place)?.snapshot(), Search::top(5).effort(20).filter("$key >= 4000".parse()?));
    let explained = snapshot.explain(&query, &search)?;
    assert_eq!(explained.hits, snapshot.search(&query, &search)?);
    let [segment, tail] = explained.steps[..] else { panic!("{:?}", explained.steps) };
    assert_eq!((segment.segment, segment.records, segment.eligible), (Some(0), 7900, 3900));
    assert!(
        segment.strategy == Strategy::Index { effort: 20 }
            && (40..3000).contains(&segment.examined)
    );
    assert!((5..=20).contains(&segment.measured));
    assert_eq!((tail.segment, tail.strategy, tail.examined), (None, Strategy::Srs, 300));
    assert!(tail.measured < 150, "SRS should spare most true distances");

    let exact = snapshot.explain(&query, &Search::top(5).exact())?.steps[0];
    assert!(exact.strategy == Strategy::Scan && exact.examined == 8000 && exact.measured < 30);
    Ok(())
}

#[test]
fn what_cannot_be_measured_is_refused() -> Outcome {
    let (place, empty, queries) = (Place::vacant(), Place::vacant(), data::queries(40, DIM));
    let store = store(&place)?;
    assert!(store.snapshot().truth(&queries, &Search::top(3))?.measure(&Search::top(4)).is_err());
    assert!(store.measure_recall(&queries[..0], &Search::top(3)).is_err());
    assert!(Store::create(&empty, store.schema())?.probe_recall(&Search::top(3)).is_err());
    let progress = Progress::new();
    progress.cancel();
    assert!(matches!(
        store.measure_recall(&queries, &Search::top(3).progress(&progress)),
        Err(Error::Cancelled)
    ));
    Ok(())
}
