use kithdb_formats::MetricKind;
use kithdb_formats::page::PageFile;

use crate::testing::{Segment, Vectors, embedded, gaussian, rng};
use crate::{Build, Guarantee, IndexSpec, Points, Progress, Request};

/// The hardest data for a ratio of 1.2: `k` rows at the distance `near` from the first axis, and a
/// crowd that is just too far to stand in for them.
fn decoys(metric: MetricKind, near: f32, k: usize) -> Segment {
    let (far, mut rng) = (if near > 0.0 { near * 1.21 } else { near / 1.21 }, rng(2));
    let row = |row| {
        let distance = if row < k { near } else { far };
        let (along, across) = match metric {
            MetricKind::L2 | MetricKind::Hamming => (1.0, distance),
            MetricKind::Cosine => (1.0 - distance, (distance * (2.0 - distance)).sqrt()),
            MetricKind::Dot => (-distance, 0.5),
        };
        let aside = gaussian(15, &mut rng);
        let gain = across / aside.iter().map(|x| x * x).sum::<f32>().sqrt();
        std::iter::once(along).chain(aside.iter().map(|x| x * gain)).collect()
    };
    Segment::new(Vectors { rows: (0..500).map(row).collect(), metric })
}

#[test]
fn a_guarantee_holds_with_its_probability_and_little_more() {
    holds_with_its_probability("srs:projections=2");
    holds_with_its_probability("qalsh:lists=2");
}

fn holds_with_its_probability(spec: &str) {
    const SEEDS: u64 = 300;
    let method = spec.parse::<IndexSpec>().unwrap().method();
    let (progress, query) = (Progress::new(), Vec::from_iter((0..16).map(|at| f32::from(at == 0))));
    assert!(method.can_guarantee());
    let cases = [
        (MetricKind::L2, 3.0),
        (MetricKind::Cosine, 0.2),
        (MetricKind::Dot, -2.0),
        (MetricKind::Dot, 2.0),
    ];
    for ((metric, near), k) in cases.into_iter().flat_map(|case| [(case, 1), (case, 4)]) {
        let (segment, mut rows, mut scratch) =
            (decoys(metric, near, k), Vec::new(), <_>::default());
        let mut successes = [(0.6, 0.0), (0.9, 0.0)];
        for seed in 0..SEEDS {
            let build = Build { seed, ..segment.input(&progress) };
            let file = PageFile::in_memory(|sink| method.build(&build, sink)).unwrap();
            let index = method.open(&file, segment.vectors.shape()).unwrap();
            for (probability, share) in &mut successes {
                let guarantee = Some(Guarantee { ratio: 1.2, probability: *probability });
                let request = Request { guarantee, ..segment.request(&query, k, k) };
                index.propose(&request, &mut scratch, &mut rows).unwrap();
                *share += f64::from((0..k as u32).all(|row| rows.contains(&row))) / SEEDS as f64;
            }
        }
        println!("{metric:?} {near}, k = {k}: {successes:.3?}");
        for (probability, share) in successes {
            let deviation = (probability * (1.0 - probability) / SEEDS as f64).sqrt();
            assert!(share > probability - 2.5 * deviation);
        }
        assert!(successes[0].1 < 0.85, "the search goes on for longer than it must");
    }
}

/// An outlier in one coordinate takes up the whole byte, so the codes cannot tell these rows apart.
#[test]
fn a_guarantee_does_not_trust_the_codes() {
    let metrics = [MetricKind::L2, MetricKind::Cosine, MetricKind::Dot];
    for (metric, kind) in metrics.into_iter().flat_map(|it| [(it, "srs"), (it, "qalsh")]) {
        let (mut vectors, mut queries) = embedded(600, 8, metric);
        let all = vectors.rows.iter_mut().chain(&mut queries);
        all.enumerate().for_each(|(at, row)| row[0] = [-3e3, 0.0, 3e3][at % 3]);
        let (segment, mut rows) = (Segment::new(vectors), Vec::new());
        let (index, guarantee) =
            (segment.index(kind), Guarantee { ratio: 1.0, probability: 0.9999 });
        for query in &queries {
            let point = segment.vectors.point(query);
            let request = Request { guarantee: Some(guarantee), ..segment.request(&point, 5, 5) };
            index.propose(&request, &mut <_>::default(), &mut rows).unwrap();
            assert!(
                segment.vectors.ranked(query)[..5].iter().all(|row| rows.contains(row)),
                "{metric:?}"
            );
        }
    }
}
