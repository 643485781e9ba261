use bytemuck::{cast_slice, cast_slice_mut};
use kithdb_formats::Metric;
use rand::Rng;

use super::*;
use crate::testing::rng;

const DIMENSIONS: [usize; 18] =
    [1, 2, 3, 15, 17, 31, 63, 64, 65, 100, 127, 128, 129, 384, 777, 1536, 4099, 65_536];

/// Checks every instruction set on rows of the given element values, picked in reverse.
fn check(op: Op, levels: Option<&[u8; 16]>, query: &[i8], rows: &[Vec<i8>]) {
    let per_line = if levels.is_some() { 2 * LINE } else { LINE };
    let lines = query.len().div_ceil(per_line);
    let mut padded = vec![Line([0; LINE]); lines * per_line / LINE];
    cast_slice_mut(&mut padded)[..query.len()].copy_from_slice(query);

    let mut bytes = vec![0u8; rows.len() * lines * LINE];
    for (row, out) in rows.iter().zip(bytes.chunks_mut(lines * LINE)) {
        for (at, &code) in cast_slice::<i8, u8>(row).iter().enumerate() {
            out[at / per_line * LINE + at % LINE] |= code << (at % per_line / LINE * 4);
        }
    }
    let value = |code: i8| levels.map_or(i64::from(code), |levels| levels[code as usize].into());
    let term = |(&q, &x): (&i8, &i8)| match op {
        Op::Dot => i64::from(q) * value(x),
        Op::SquaredL2 => (i64::from(q) - value(x)).pow(2),
    };
    let expected: Vec<i64> =
        rows.iter().rev().map(|row| query.iter().zip(row).map(term).sum()).collect();

    for isa in Isa::available() {
        let mut found = vec![0; rows.len()];
        let codes = CodeRows { bytes: &bytes, levels };
        isa.score(
            op,
            &padded,
            codes,
            &(0..rows.len() as u32).rev().collect::<Vec<_>>(),
            &mut found,
        );
        let mut in_order = vec![0; rows.len()];
        isa.score_all(op, &padded, codes, &mut in_order);
        assert!(in_order.iter().rev().eq(&found));
        let found: Vec<i64> = found.into_iter().map(i64::from).collect();
        assert_eq!(found, expected, "{isa:?}, {op:?}, {} dimensions", query.len());
    }
}

#[test]
fn integer_kernels_match_a_plain_sum() {
    let levels = [0, 9, 20, 31, 38, 45, 52, 60, 67, 74, 82, 90, 99, 108, 118, 127];
    let mut rng = rng(1);
    for (count, dim) in [1100, 0, 1, 2, 3, 4, 5, 6, 7, 9].into_iter().cycle().zip(DIMENSIONS) {
        for (op, levels, query_range, code_range) in [
            (Op::Dot, None, -127..=127, -127..=127),
            (Op::Dot, Some(&levels), -127..=127, 0..=15),
            (Op::SquaredL2, None, 0..=127, 0..=127),
            (Op::SquaredL2, Some(&levels), 0..=127, 0..=15),
        ] {
            let mut draw = |range: &std::ops::RangeInclusive<i8>| -> Vec<i8> {
                (0..dim).map(|_| rng.random_range(range.clone())).collect()
            };
            let rows: Vec<_> = (0..count).map(|_| draw(&code_range)).collect();
            check(op, levels, &draw(&query_range), &rows);
            // The extremes are where a kernel would saturate or overflow.
            let extremes = [vec![*code_range.start(); dim], vec![*code_range.end(); dim]];
            check(op, levels, &vec![*query_range.start(); dim], &extremes);
            check(op, levels, &vec![*query_range.end(); dim], &extremes);
        }
    }
}

#[test]
fn float_kernels_match_a_plain_sum_and_each_other() {
    let mut rng = rng(2);
    for dim in DIMENSIONS {
        let mut draw = || -> Vec<f32> { (0..dim).map(|_| rng.random_range(-3.0..5.0)).collect() };
        let (a, b) = (draw(), draw());
        let plain = |a: &[f32], b: &[f32], term: fn(f64, f64) -> f64| -> f64 {
            a.iter().zip(b).map(|(&a, &b)| term(a.into(), b.into())).sum()
        };
        let dot = |a: &[f32], b: &[f32]| plain(a, b, |a, b| a * b);
        for (metric, expected) in [
            (Metric::L2, plain(&a, &b, |a, b| (a - b).powi(2)).sqrt()),
            (Metric::Cosine, 1.0 - dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt()),
            (Metric::Dot, -dot(&a, &b)),
        ] {
            let measure = |isa: Isa| isa.distance(metric, &a, isa.dot(&a, &a), &b);
            let found: Vec<f64> = Isa::available().into_iter().map(measure).collect();
            assert!(
                (found[0] - expected).abs() <= 1e-11 * expected.abs().max(1.0),
                "{metric} {dim}"
            );
            assert!(found.iter().all(|other| other.to_bits() == found[0].to_bits()));
        }
    }
}

#[test]
fn sorted_insertion_matches_a_sort() {
    let mut rng = rng(3);
    for isa in Isa::available() {
        for blocks in [1, 2, 5, 12, 13, 40] {
            let mut sorted = vec![[u64::MAX; 8]; blocks];
            let mut expected = sorted.as_flattened().to_vec();
            for _ in 0..1000 {
                let value = rng.random::<u64>() >> 56 << 56;
                let smaller = expected.iter().filter(|&&item| item < value).count();
                expected.insert(smaller, value);
                expected.pop();
                assert_eq!(isa.insert_sorted(&mut sorted, value), smaller);
                assert_eq!(sorted.as_flattened(), expected, "{isa:?}");
            }
        }
    }
}

#[test]
fn nibbles_expand_low_halves_first() {
    let levels: [u8; 16] = std::array::from_fn(|level| 100 + level as u8);
    let row = [std::array::from_fn(|at| (at as u8).wrapping_mul(37)), [0xF1; LINE]];
    let expected =
        row.map(|line| [line.map(|x| 100 + x % 16), line.map(|x| 100 + x / 16)].map(Line));
    for isa in Isa::available() {
        let mut found = [[Line([0; LINE]); 2]; 2];
        isa.expand_nibbles(&row, &levels, &mut found);
        assert_eq!(found, expected, "{isa:?}");
    }
}
