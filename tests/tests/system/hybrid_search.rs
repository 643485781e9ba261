//! Fusing the rankings by words and by vector.

use std::collections::{BTreeMap, BTreeSet};

use kithdb::{Batch, Filter, Fusion, Language, Metric, Schema, Search, Store, TextQuery};
use kithdb_tests::folder::Place;
use kithdb_tests::{data, words};
use serde_json::json;

use crate::Outcome;
use crate::text_search::keys;

const ROWS: u64 = 1500;
const FAR: u64 = 1234;

/// The nearer a record is to 0, the more often it has "common". `FAR` alone has a code.
fn filled(place: &Place) -> kithdb::Result<Store> {
    let (store, mut rng) = (Store::create(place, Schema::new(1, Metric::L2))?, data::rng(1));
    store.add_text_index("body", Language::ENGLISH)?;
    let mut batch = Batch::new();
    for key in 0..ROWS {
        let common = "common words ".repeat(20usize.saturating_sub(key as usize / 5));
        let rare =
            if key == FAR { format!("XJ-9 {}", "filler ".repeat(400)) } else { String::new() };
        let body = format!("{common} {rare} {}", words::text(&mut rng).join(" "));
        batch.put_with_metadata(key, &[key as f32], json!({ "body": body, "n": key % 40 }));
    }
    store.commit(batch)?;
    store.wait_idle().map(|()| store)
}

#[test]
fn a_score_is_the_sum_of_what_each_side_gives() -> Outcome {
    let (place, search) = (Place::vacant(), Search::top(100).exact().filter("n < 30".parse()?));
    let store = filled(&place)?;
    let (by_words, by_vector) =
        (store.search_text("w5 w9", &search)?, store.search(&[70.2], &search)?);
    for (fusion, weight) in [(Fusion::Rank, 0.5), (Fusion::Rank, 0.9), (Fusion::Score, 0.3)] {
        let mut expected = BTreeMap::<u64, f64>::new();
        let mut add = |key, rank: usize, weight: f64, scaled: f64| {
            *expected.entry(key).or_default() +=
                weight * if fusion == Fusion::Rank { 1.0 / (61 + rank) as f64 } else { scaled };
        };
        for (rank, (key, hit)) in keys(&by_words).into_iter().zip(&by_words).enumerate() {
            add(key, rank, weight, hit.score / by_words[0].score);
        }
        let (least, most) = (by_vector[0].distance, by_vector[99].distance);
        for (rank, (key, hit)) in data::keys(&by_vector).into_iter().zip(&by_vector).enumerate() {
            add(key, rank, 1.0 - weight, (most - hit.distance) / (most - least));
        }
        let hits = store.search_hybrid(
            &[70.2],
            TextQuery::new("w5 w9").fusion(fusion).text_weight(weight),
            &search,
        )?;
        for (key, hit) in keys(&hits).into_iter().zip(&hits) {
            assert!((expected.remove(&key).ok_or("no candidate")? - hit.score).abs() < 1e-15);
            let shares: f64 = [hit.text, hit.vector].iter().flatten().map(|side| side.share).sum();
            assert_eq!((shares, hit.boost), (hit.score, 0.0));
            let own = by_words
                .iter()
                .position(|it| it.key == key)
                .map(|at| (Some(at + 1), by_words[at].score));
            assert_eq!(hit.text.map(|side| (side.rank, side.value)), own);
        }
        assert!(expected.values().all(|&left| left <= hits[99].score + 1e-15));
    }
    let alone =
        |weight| store.search_hybrid(&[70.2], TextQuery::new("w5 w9").text_weight(weight), &search);
    assert_eq!((keys(&alone(1.0)?), keys(&alone(0.0)?)), (keys(&by_words), data::keys(&by_vector)));
    Ok(())
}

#[test]
fn a_record_that_alone_has_a_rare_word_is_among_the_first() -> Outcome {
    let place = Place::vacant();
    let store = filled(&place)?;
    for fusion in [Fusion::Rank, Fusion::Score] {
        let place_of_far = |text, search: &Search| {
            let hits = store.search_hybrid(&[0.0], TextQuery::new(text).fusion(fusion), search)?;
            Ok::<_, kithdb::Error>(hits.iter().position(|hit| hit.key == FAR))
        };
        assert_eq!(place_of_far("common words xj-9", &Search::top(5))?, Some(2));
        assert_eq!(place_of_far("xj-9", &Search::top(1))?, Some(0));
        assert_eq!(place_of_far("common xj-9 -filler", &Search::top(500))?, None);
        assert_eq!(place_of_far("xj-9", &Search::top(500).filter(!Filter::keys([FAR])))?, None);
    }
    Ok(())
}

#[test]
fn required_and_excluded_words_hold_for_the_vector_s_hits_too() -> Outcome {
    let place = Place::vacant();
    let store = filled(&place)?;
    data::put(&store, 5000..5001)?;
    let all =
        |text| store.search_hybrid(&[0.0], text, &Search::top(usize::MAX)).map(|hits| hits.len());
    assert_eq!(
        [all("+common w1")?, all("-common")?, all("")?, all("+absent")?],
        [100, 1401, 1501, 0]
    );
    Ok(())
}

#[test]
fn pages_go_through_every_record_or_group_once() -> Outcome {
    let place = Place::vacant();
    let store = filled(&place)?;
    for (first, expected) in
        [(Search::top(64).exact(), ROWS), (Search::top(3).exact().group_by("n").per_group(2), 80)]
    {
        let (mut search, mut paged) = (first.clone(), Vec::new());
        loop {
            let page = store.search_hybrid(&[700.2], "w3 xj-9", &search)?;
            let Some(cursor) = search.cursor_after(&page) else { break };
            (search, paged) = (search.after(cursor.to_string().parse()?), [paged, page].concat());
        }
        assert_eq!(
            (paged.len(), BTreeSet::from_iter(keys(&paged)).len()),
            (expected as usize, expected as usize)
        );
        if expected == ROWS {
            let at_once = Search::top(usize::MAX).exact();
            assert_eq!(
                paged,
                store.search_hybrid(
                    &[700.2],
                    TextQuery::new("w3 xj-9").candidates(100),
                    &at_once
                )?
            );
        }
    }
    Ok(())
}
