use kithdb::{Batch, Metric, Options, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

fn searches(k: usize) -> [Search; 4] {
    let top = Search::top(k);
    [top.clone(), top.clone().exact(), top.clone().effort(k), top.effort(usize::MAX)]
}

/// Runs `check` with the vectors in the tail, then in a segment, then reopened; for both kinds.
fn in_every_form(
    metric: Metric,
    dim: usize,
    vectors: &[Vec<f32>],
    check: impl Fn(&Store) -> Outcome,
) -> Outcome {
    for kind in ["graph", "flat"] {
        let place = Place::vacant();
        let store = Options::new().index(kind.parse()?).create(&place, Schema::new(dim, metric))?;
        let mut batch = Batch::new();
        for (key, vector) in vectors.iter().enumerate().rev() {
            batch.put(key as u64, vector);
        }
        store.commit(batch)?;
        check(&store)?;
        store.wait_idle()?;
        check(&store)?;
        store.close()?;
        check(&Store::open_read_only(&place)?)?;
    }
    Ok(())
}

#[test]
fn an_empty_store_finds_nothing() -> Outcome {
    in_every_form(Metric::L2, 3, &[], |store| {
        assert!(
            store.is_empty() && store.get(0)?.is_none() && store.snapshot().records().count() == 0
        );
        for search in searches(10) {
            assert!(store.search(&[1.0; 3], &search)?.is_empty());
            assert!(store.search_many::<&[f32]>(&[], &search)?.is_empty());
        }
        Ok(())
    })
}

#[test]
fn one_record_of_one_dimension() -> Outcome {
    for (metric, distance) in [(Metric::L2, 5.0), (Metric::Cosine, 2.0), (Metric::Dot, 6.0)] {
        in_every_form(metric, 1, &[vec![2.0]], |store| {
            for search in searches(10) {
                let hits = store.search(&[-3.0], &search)?;
                assert_eq!((data::keys(&hits), hits[0].distance), (vec![0], distance));
            }
            Ok(())
        })?;
    }
    Ok(())
}

#[test]
fn any_k_gives_the_lesser_of_k_and_the_count() -> Outcome {
    let line: Vec<_> = (0..700).map(|x| vec![x as f32]).collect();
    in_every_form(Metric::L2, 1, &line, |store| {
        for k in [0, 1, 699, 700, 5000, usize::MAX] {
            for search in searches(k) {
                assert_eq!(store.search(&[-1.0], &search)?.len(), k.min(700));
            }
        }
        assert_eq!(data::keys(&store.search(&[350.25], &Search::top(3).exact())?), [350, 351, 349]);
        Ok(())
    })
}

#[test]
fn equal_vectors_tie_by_key() -> Outcome {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        in_every_form(metric, 4, &vec![vec![0.5, -1.0, 2.0, 0.0]; 1500], |store| {
            assert_eq!(
                data::keys(&store.search(&[1.0; 4], &Search::top(4).exact())?),
                [0, 1, 2, 3]
            );
            for search in searches(50) {
                let keys = data::keys(&store.search(&[1.0; 4], &search)?);
                assert!(keys.len() == 50 && keys.is_sorted_by(|a, b| a < b));
            }
            Ok(())
        })?;
    }
    Ok(())
}

#[test]
fn vectors_come_back_bit_for_bit_under_cosine() -> Outcome {
    let vector = vec![-0.0, 1e-45, 1.5e19, 0.1];
    in_every_form(Metric::Cosine, 4, std::slice::from_ref(&vector), |store| {
        let bits = |vector: &[f32]| vector.iter().map(|x| x.to_bits()).collect::<Vec<_>>();
        assert_eq!(bits(&store.get(0)?.ok_or("missing")?.vector), bits(&vector));
        Ok(())
    })
}

#[test]
fn the_largest_dimension_works() -> Outcome {
    let vectors: Vec<_> = (0..20).map(|key| data::vector(key, 65_536)).collect();
    in_every_form(Metric::L2, 65_536, &vectors, |store| {
        assert_eq!(data::keys(&store.search(&vectors[7], &Search::top(1).effort(10))?), [7]);
        Ok(())
    })
}

#[test]
fn large_keys_come_back_unchanged_and_cost_no_space() -> Outcome {
    let (place, keys) = (Place::vacant(), [1 << 31, (1 << 53) + 1, u64::MAX]);
    let store = Store::create(&place, Schema::new(1, Metric::L2))?;
    let mut batch = Batch::new();
    keys.iter().for_each(|&key| _ = batch.put(key, &[1.0]));
    store.commit(batch)?;
    for _ in 0..2 {
        assert_eq!(
            data::keys(&Store::open_read_only(&place)?.search(&[0.0], &Search::top(3))?),
            keys
        );
        assert!(store.info()?.disk_bytes < 200_000);
        store.wait_idle()?;
    }
    Ok(())
}
