//! Kernels in plain Rust, for the compiler to vectorise as the target allows.

use super::{CodeRows, FLAG, LANES, LINE, Line, prefetch_row};

pub fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
    let levels = rows.levels.unwrap_or(&[0; 16]);
    let (table, lines) = (rows.bytes.as_chunks().0, rows.lines(query));
    rows.ahead.iter().for_each(|&row| prefetch_row(table, row, lines));
    for (&row, out) in picks.iter().zip(out) {
        *out = 0;
        for (line, codes) in table[row as usize * lines..][..lines].iter().enumerate() {
            let sum = if NIBBLES {
                let [Line(low), Line(high)] = expand(codes, levels);
                compare::<DOT>(&query[2 * line], &low) + compare::<DOT>(&query[2 * line + 1], &high)
            } else {
                compare::<DOT>(&query[line], codes)
            };
            // Codes from a damaged file can be out of range. They must not panic.
            *out = out.wrapping_add(sum);
        }
    }
}

#[inline(always)]
pub fn expand(codes: &[u8; LINE], levels: &[u8; 16]) -> [Line; 2] {
    [0, 4].map(|shift| Line(codes.map(|code| levels[usize::from(code >> shift & 15)])))
}

#[inline(always)]
fn compare<const DOT: bool>(query: &Line, codes: &[u8; LINE]) -> i32 {
    let pairs = query.0.iter().zip(codes).map(|(&q, &x)| (i16::from(q as i8), i16::from(x as i8)));
    let factors = pairs.map(|(q, x)| if DOT { (q, x) } else { (q - x, q - x) });
    factors.map(|(a, b)| i32::from(a) * i32::from(b)).sum()
}

#[inline(always)]
pub fn insert_sorted(sorted: &mut [u64], value: u64) -> Option<usize> {
    let at = sorted.partition_point(|&item| item < value);
    if at < sorted.len() {
        if sorted[at] & !FLAG == value {
            return None;
        }
        sorted.copy_within(at..sorted.len() - 1, at + 1);
        sorted[at] = value;
    }
    Some(at)
}

pub fn sum<const DOT: bool>(
    a: &[[f32; LANES]],
    b: &[[f32; LANES]],
    ahead: &[[u8; 64]],
) -> [f64; 4] {
    let mut lanes = [0.0; LANES];
    for (line, (a, b)) in a.iter().zip(b).enumerate() {
        if line < ahead.len() {
            super::prefetch_line(ahead, line);
        }
        for ((lane, &a), &b) in lanes.iter_mut().zip(a).zip(b) {
            *lane += term::<DOT>(a, b);
        }
    }
    std::array::from_fn(|at| (lanes[at] + lanes[at + 8]) + (lanes[at + 4] + lanes[at + 12]))
}

#[inline(always)]
pub fn term<const DOT: bool>(a: f32, b: f32) -> f64 {
    let (a, b) = (f64::from(a), f64::from(b));
    if DOT { a * b } else { (a - b) * (a - b) }
}
