//! Loading memory before it is needed.

use crate::LINE;

/// The nominal nanoseconds that it takes to fetch and score a row of `lines` lines from anywhere.
pub fn fetch_cost(lines: usize) -> u64 {
    12 + 4 * lines as u64
}

/// Starts loading `items` into the second-level cache, without waiting. That cache can have two to
/// three times as many lines on their way as the first.
#[inline(always)]
pub fn prefetch<T>(items: &[T]) {
    let start = items.as_ptr().cast::<u8>();
    // Items that do not start on a line can reach into one more.
    let bytes = size_of_val(items) + if items.is_empty() { 0 } else { start.addr() % LINE };
    (0..bytes.div_ceil(LINE)).for_each(|line| request(start.wrapping_add(line * LINE)));
}

/// Starts loading `length` bytes of `table` from `start` on, at least one. They need not exist.
#[inline(always)]
pub(crate) fn prefetch_span(table: &[u8], start: usize, length: usize) {
    let (start, last) = (table.as_ptr().wrapping_add(start), length - 1);
    request(start);
    request(start.wrapping_add(last));
    // As many for every row, wherever it starts, so that no branch is a surprise.
    let mut offset = LINE;
    while offset < last {
        request(start.wrapping_add(offset));
        offset += LINE;
    }
}

/// Starts loading line `line` of `table`. One that does not exist does no harm.
#[inline(always)]
pub(crate) fn prefetch_line(table: &[[u8; LINE]], line: usize) {
    request(table.as_ptr().wrapping_add(line).cast());
}

#[inline(always)]
fn request(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has the instruction.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and changes nothing that a program can see.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Starts loading row `row` of `table`, whose rows have `width` items. It need not exist.
#[inline(always)]
pub fn prefetch_row<T>(table: &[T], row: u32, width: usize) {
    let start = table.as_ptr().wrapping_add(row as usize * width).cast::<u8>();
    (0..(width * size_of::<T>()).div_ceil(LINE))
        .for_each(|line| request(start.wrapping_add(line * LINE)));
}

/// Starts loading item `at` of `table`, which may lie across two lines. It need not exist.
#[inline(always)]
pub fn prefetch_item<T>(table: &[T], at: u32) {
    let start = table.as_ptr().wrapping_add(at as usize).cast::<u8>();
    request(start);
    request(start.wrapping_add(size_of::<T>() - 1));
}
