use bytemuck::{cast_slice, cast_slice_mut};
use kithdb_formats::MetricKind;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

const DIMENSIONS: [usize; 18] =
    [1, 2, 3, 15, 17, 31, 63, 64, 65, 100, 127, 128, 129, 384, 777, 1536, 4099, 65_536];

pub fn rng(seed: u64) -> ChaCha8Rng {
    println!("seed {seed}");
    ChaCha8Rng::seed_from_u64(seed)
}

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
        let codes = CodeRows { bytes: &bytes, levels, ahead: &[0, 1, 2, 3, u32::MAX] };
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
    let levels = [0, 10, 20, 32, 38, 46, 52, 60, 66, 74, 82, 90, 100, 108, 118, 126];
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
fn split_rows_give_the_products_of_their_bytes() {
    let mut rng = rng(7);
    for (lines, rows, extreme) in [(1, 150, false), (3, 5, false), (7, 2, true), (512, 1, true)] {
        let mut query = vec![Line([0; LINE]); 2 * lines];
        cast_slice_mut::<_, i8>(&mut query)
            .fill_with(|| if extreme { -127 } else { rng.random_range(-127..=127) });
        let mut draw = || -> Vec<u8> {
            (0..rows * lines * LINE).map(|_| if extreme { 255 } else { rng.random() }).collect()
        };
        let (high, low, picks) = (draw(), draw(), Vec::from_iter((0..rows as u32).rev()));
        let product = |&row: &u32| -> i32 {
            let term = |(at, &q): (usize, &i8)| {
                let byte = (row as usize * lines + at / 128) * LINE + at % LINE;
                let nibble = |half: &[u8]| i32::from(half[byte] >> (at % 128 / LINE * 4) & 15);
                i32::from(q) * (16 * nibble(&high) + nibble(&low))
            };
            cast_slice(&query).iter().enumerate().map(term).sum()
        };
        for isa in Isa::available() {
            let mut found = vec![0; rows];
            isa.split_products(&query, [&high, &low], &picks, &[u32::MAX; 200], &mut found);
            assert_eq!(found, Vec::from_iter(picks.iter().map(product)), "{isa:?}");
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
            (MetricKind::L2, plain(&a, &b, |a, b| (a - b).powi(2)).sqrt()),
            (MetricKind::Cosine, 1.0 - dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt()),
            (MetricKind::Dot, -dot(&a, &b)),
        ] {
            let measure = |isa: Isa| isa.distance(metric, &a, isa.dot(&a, &a), &b);
            let found: Vec<f64> = Isa::available().into_iter().map(measure).collect();
            assert!(
                (found[0] - expected).abs() <= 1e-11 * expected.abs().max(1.0),
                "{metric:?} {dim}"
            );
            assert!(found.iter().all(|other| other.to_bits() == found[0].to_bits()));
        }
    }
}

#[test]
fn sorted_insertion_matches_a_sort() {
    let mut rng = rng(3);
    for isa in Isa::available() {
        for blocks in [1, 2, 3, 4, 5, 6, 8, 12, 13, 40] {
            let (mut sorted, mut cursor) = (vec![[u64::MAX; 8]; blocks], 0);
            let mut expected = sorted.as_flattened().to_vec();
            for round in 0..300 {
                let values: Vec<u64> =
                    (0..round % 4).map(|_| rng.random::<u64>() >> 55 << 55).collect();
                let mut new = 0;
                for &value in &values {
                    if expected.iter().all(|item| item & !FLAG != value) {
                        expected.insert(expected.partition_point(|&item| item < value), value);
                        expected.pop();
                        new += 1;
                    }
                }
                assert_eq!(isa.insert_all(&mut sorted, values.into_iter(), &mut cursor), new);
                assert_eq!(sorted.as_flattened(), expected, "{isa:?}");
                assert!(expected[..cursor].iter().all(|item| item & FLAG == FLAG), "{isa:?}");
                if cursor < expected.len() {
                    expected[cursor] |= FLAG;
                    sorted.as_flattened_mut()[cursor] |= FLAG;
                    cursor += 1;
                }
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

#[test]
fn a_panel_gives_each_query_s_product_with_each_row() {
    let mut rng = rng(4);
    for (dim, extreme) in DIMENSIONS.into_iter().flat_map(|dim| [(dim, false), (dim, true)]) {
        let mut draw = |at: usize| {
            let mut lines = vec![Line([0; LINE]); dim.div_ceil(LINE)];
            let element =
                || if extreme { [127, -127][at % 2] } else { rng.random_range(-127..=127) };
            cast_slice_mut::<_, i8>(&mut lines)[..dim].fill_with(element);
            lines
        };
        let (queries, table) = ([0, 1, 2].map(&mut draw), [0, 1, 2].map(&mut draw).concat());
        let (mut panel, lanes, picks) = (Panel::default(), [0, 17, 31], [2, 0, 1, 1, 0, 2, 2, 0]);
        panel.reset(dim);
        let mut expected = [[0; Panel::QUERIES]; Panel::ROWS];
        for (lane, query) in lanes.into_iter().zip(&queries) {
            panel.set(lane, query);
            let (rows, mut dots) = (CodeRows::of_bytes(cast_slice(&table)), [0; Panel::ROWS]);
            Isa::best().score(Op::Dot, query, rows, &picks, &mut dots);
            expected.iter_mut().zip(dots).for_each(|(row, dot)| row[lane] = dot);
        }
        for isa in Isa::available() {
            let mut tile = [[1; Panel::QUERIES]; Panel::ROWS];
            isa.multiply(&panel, &table, &picks, &mut tile);
            assert_eq!(tile, expected, "{isa:?}, {dim} dimensions");
        }

        let mut nibbles = table.repeat(3)[..Panel::ROWS * panel.lines()].to_vec();
        cast_slice_mut::<_, u8>(&mut nibbles).iter_mut().for_each(|byte| *byte &= 15);
        Isa::available()[0].multiply(&panel, &nibbles, &Panel::IN_ORDER, &mut expected);
        for isa in Isa::available() {
            let mut tile = [[1; Panel::QUERIES]; Panel::ROWS];
            isa.multiply_nibbles(&panel, &nibbles, &mut tile);
            assert_eq!(tile, expected, "{isa:?}, {dim} dimensions");
        }
    }
}

#[test]
fn lanes_are_chosen_as_a_filter_would() {
    let mut rng = rng(5);
    for (isa, limit) in
        Isa::available().into_iter().flat_map(|isa| (-9..9).map(move |at| (isa, at)))
    {
        let scores: [i32; LANES] = std::array::from_fn(|_| rng.random_range(-8..8));
        let (lanes, mut out) = (std::array::from_fn(|lane| lane as u32), [0; LANES]);
        let bits = isa.at_most(&scores, limit);
        isa.compress(&lanes, bits, &mut out);
        let expected = lanes.iter().filter(|&&lane| scores[lane as usize] <= limit);
        assert!(out[..bits.count_ones() as usize].iter().eq(expected), "{isa:?}");
    }
}

#[test]
fn two_bit_codes_are_looked_up_as_their_layout_says() {
    let mut rng = rng(6);
    for (lines, extreme) in [(1, false), (13, false), (300, false), (8192, true)] {
        let mut scores: Vec<PairScores> = vec![Default::default(); lines];
        cast_slice_mut::<_, u8>(&mut scores)
            .fill_with(|| if extreme { TOP_SCORE } else { rng.random_range(0..=TOP_SCORE) });
        let (mut group, mut expected) = (vec![[[0; GROUP]; 2]; lines], [0; GROUP]);
        for (row, pair) in (0..GROUP).flat_map(|row| (0..4 * lines).map(move |pair| (row, pair))) {
            let codes: u8 = rng.random_range(0..16);
            group[pair / 4][pair % 4 / 2][row] |= codes << (pair % 2 * 4);
            expected[row] += i32::from(scores[pair / 4][pair % 4][usize::from(codes)]);
        }
        let (flat, ones) = (vec![[[1; 16]; 4]; lines], [4 * lines as i32; GROUP]);
        for isa in Isa::available() {
            assert_eq!(isa.two_bit_sums([&scores], &group), [expected], "{isa:?}");
            let together = isa.two_bit_sums([&flat, &scores, &scores, &flat], &group);
            assert_eq!(together, [ones, expected, expected, ones], "{isa:?}");
        }
    }
}
