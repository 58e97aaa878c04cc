//! Correctly rounded steps between binary and decimal, from which the libraries build and read
//! strings. Rust's own conversions are exact and the same on every platform.

use super::format::Format;

/// More places than the seventeenth digit of the least `f64` needs.
const MOST_PLACES: i32 = 350;

/// The power of ten of the first digit of `x`; 0 if it has none.
pub(super) fn exponent(x: f64) -> i32 {
    // No f64 is so close below a power of ten that this many digits round up to it.
    scientific(x, 24).1
}

/// The magnitude of `x` times ten to the `places`, to the nearest integer, ties to even. The caller
/// chooses `places` so that this has at most 18 digits, and at least one if `places` is negative.
pub(super) fn scaled(x: f64, places: i32) -> u64 {
    let places = places.clamp(-MOST_PLACES, MOST_PLACES);
    let digits = if let Ok(places) = usize::try_from(places) {
        format!("{:.places$}", x.abs())
    } else {
        let before = exponent(x);
        let (digits, after) = scientific(x, (before + places).max(0) as usize);
        if after > before { digits + "0" } else { digits }
    };
    digits.replace('.', "").parse().unwrap_or_default()
}

fn scientific(x: f64, places: usize) -> (String, i32) {
    let text = format!("{:.places$e}", x.abs());
    let (digits, exponent) = text.split_once('e').unwrap_or_default();
    (digits.to_owned(), exponent.parse().unwrap_or_default())
}

/// The bits of the real nearest to `digits` times ten to the `exponent`.
pub(super) fn nearest(format: Format, digits: u64, exponent: i32) -> u64 {
    let text = format!("{digits}e{exponent}");
    match format {
        Format::Single => text.parse().map_or(0, f32::to_bits).into(),
        Format::Double => text.parse().map_or(0, f64::to_bits),
    }
}
