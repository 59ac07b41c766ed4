//! Links' speeds, as topologies write them.

use dedn_model::MAX_MAGNITUDE;

use super::python;

/// Names for a link's speed, the most exact first.
pub(super) const KEYS: [&str; 6] = [
    "linkspeedraw",
    "speed",
    "bandwidth",
    "bw",
    "capacity",
    "linkspeed",
];

/// SONET's `OC-n` and SDH's `STM-n` are `n` times these base rates, in bits a second.
const CARRIERS: [(&str, f64); 2] = [("oc", 51.84e6), ("stm", 155.52e6)];

/// Ways to write "bits a second" after a prefix such as `G`. The `be` is that of `10GbE`.
const UNITS: [&str; 7] = ["bit/s", "bits/s", "bps", "b/s", "bit", "be", "b"];

/// Ways to write "bytes a second", in this letter case. A bare `GB` is how many people write `Gb`.
const BYTE_UNITS: [&str; 7] = [
    "B/s", "B/S", "Bps", "Byte/s", "Bytes/s", "byte/s", "bytes/s",
];

/// Bits a second, from text such as `2500`, `2.5 Gbps` or `OC-192c`.
pub(super) fn parse(text: &str) -> Option<f64> {
    let written = python::number(text.trim());
    let text = written.to_ascii_lowercase();
    for (prefix, base_rate) in CARRIERS {
        if let Some(rest) = text.strip_prefix(prefix) {
            let digits = rest
                .trim_start_matches(['-', ' '])
                .split(|c: char| !c.is_ascii_digit())
                .next()?;
            let multiple: u16 = digits.parse().ok()?;
            return (multiple > 0).then(|| base_rate * f64::from(multiple));
        }
    }
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '/');
    checked(number.trim().parse::<f64>().ok()? * scale(&written[number.len()..])?)
}

/// `speed`, if it is positive and of a size that can be computed with.
pub(super) fn checked(speed: f64) -> Option<f64> {
    (1.0 / MAX_MAGNITUDE..=MAX_MAGNITUDE)
        .contains(&speed)
        .then_some(speed)
}

/// The speed on one of a label's lines. A bare number there could be anything, such as a length or
/// a serial number.
pub(super) fn in_label(label: &str) -> Option<f64> {
    label
        .lines()
        .filter(|line| python::number(line.trim()).parse::<f64>().is_err())
        .find_map(parse)
}

/// Whether `word` can only be a unit of speed, such as `Gbps` or `G`.
pub(super) fn is_unit(word: &str) -> bool {
    (word.len() > 1 || ["k", "K", "M", "G", "T"].contains(&word)) && scale(word).is_some()
}

/// The bits a second in one `unit`, such as `mbps`, `MB/s` or just `M`. A lone `m` is a metre.
fn scale(unit: &str) -> Option<f64> {
    let of_bytes = BYTE_UNITS
        .iter()
        .find_map(|ending| unit.strip_suffix(ending));
    let lower = of_bytes.unwrap_or(unit).to_ascii_lowercase();
    let prefix = UNITS
        .iter()
        .find_map(|ending| lower.strip_suffix(ending))
        .unwrap_or(&lower);
    let (letter, base): (_, f64) = prefix
        .strip_suffix('i')
        .map_or((prefix, 1000.0), |letter| (letter, 1024.0));
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|&known| known == letter)
        .filter(|_| unit != "m" && prefix != "i")?;
    Some(base.powi(power as i32) * if of_bytes.is_some() { 8.0 } else { 1.0 })
}
