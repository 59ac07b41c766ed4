//! Rows and their tags in few bytes, with no loss.
//!
//! Readings are short decimals that change little from row to row, and tags are mostly times. So each column
//! becomes whole numbers, and their differences take only as many bits as the widest needs.

use std::io;

use bitstream_io::{BitRead, BitReader, BitWrite, BitWriter, LittleEndian};

use crate::limits::MAX_TAG_BYTES;

type Writer = BitWriter<Vec<u8>, LittleEndian>;
type Reader<'a> = BitReader<&'a [u8], LittleEndian>;

const DOUBLE: usize = size_of::<f64>();

/// Each is exact, so a whole number divided by one is rounded just as a parser rounds that decimal.
const POWERS_OF_TEN: [f64; 14] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13,
];
/// A column's kind takes this many bits. It is a number of decimal places, or one of the two below.
const KIND_BITS: u32 = 4;
const SINGLES: u8 = 14;
const DOUBLES: u8 = 15;
/// With more digits, a decimal saves little on its double.
const LARGEST_WHOLE: f64 = 1e13;

/// A run of up to this many digits in a tag fits a number.
const LONGEST_DIGITS: usize = 18;

/// The forms that tags can take, in two bits.
const NO_TAGS: u8 = 0;
/// They differ only in their digits.
const TEMPLATE: u8 = 1;
/// Each shares its start with the one before.
const PREFIXES: u8 = 2;

/// Packs `numbers`, which are rows of `width` little-endian doubles, and their `tags`. Gives `None` where the
/// first row shows that little would be saved, as with simulated samples.
pub(super) fn pack(numbers: &[u8], tags: &[String], width: usize) -> Option<Vec<u8>> {
    let (doubles, _) = numbers.as_chunks::<DOUBLE>();
    let column = |place: usize| {
        doubles[place..]
            .iter()
            .step_by(width)
            .map(|&bytes| f64::from_le_bytes(bytes))
    };
    let first_row = doubles
        .get(..width)?
        .iter()
        .take(16)
        .map(|&bytes| f64::from_le_bytes(bytes));
    let short = first_row
        .clone()
        .filter(|&value| kind_of(&[value]) != DOUBLES)
        .count();
    if 3 * short < first_row.len() && tags.is_empty() {
        return None;
    }
    let mut out = Writer::new(Vec::new());
    write_number(&mut out, (doubles.len() / width) as u64).ok()?;
    for place in 0..width {
        write_column(&mut out, &Vec::from_iter(column(place))).ok()?;
    }
    write_tags(&mut out, tags)
        .and_then(|()| out.byte_align())
        .ok()?;
    Some(out.into_writer())
}

/// The inverse of [`pack`]. It takes what the rows and tags need from `room`, and fails if that is too little.
pub(super) fn unpack(
    packed: &[u8],
    width: usize,
    room: &mut usize,
) -> io::Result<(Vec<u8>, Vec<String>)> {
    let mut input = Reader::new(packed);
    let rows = usize::try_from(read_number(&mut input)?).map_err(io::Error::other)?;
    if rows == 0 {
        return Err(malformed());
    }
    take_room(room, rows.saturating_mul(width * DOUBLE))?;
    let mut numbers = vec![0; rows * width * DOUBLE];
    for place in 0..width {
        let cells = numbers.as_chunks_mut::<DOUBLE>().0[place..]
            .iter_mut()
            .step_by(width);
        for (cell, value) in cells.zip(read_column(&mut input, rows)?) {
            *cell = value.to_le_bytes();
        }
    }
    Ok((numbers, read_tags(&mut input, rows, room)?))
}

fn malformed() -> io::Error {
    io::ErrorKind::InvalidData.into()
}

fn take_room(room: &mut usize, bytes: usize) -> io::Result<()> {
    *room = room.checked_sub(bytes).ok_or_else(malformed)?;
    Ok(())
}

/// `value` times ten to the power of `places`, if that is a whole number which gives back the same bits.
fn whole(value: f64, places: u8) -> Option<i64> {
    let power = POWERS_OF_TEN[usize::from(places)];
    let whole = (value * power + 0.5_f64.copysign(value)) as i64;
    let is_exact = (whole as f64 / power).to_bits() == value.to_bits();
    (is_exact && (whole as f64).abs() < LARGEST_WHOLE).then_some(whole)
}

/// The shortest kind that gives back all of `values`.
fn kind_of(values: &[f64]) -> u8 {
    let all = |holds: &dyn Fn(f64) -> bool| values.iter().all(|&value| holds(value));
    let is_single = |value: f64| f64::from(value as f32).to_bits() == value.to_bits();
    // Loggers write -0.0 for a small negative reading, and no whole number stands for that.
    let places = (0..SINGLES).find(|&places| all(&|value| whole(value + 0.0, places).is_some()));
    places.unwrap_or_else(|| if all(&is_single) { SINGLES } else { DOUBLES })
}

fn is_negative_zero(value: f64) -> bool {
    value == 0.0 && value.is_sign_negative()
}

fn write_column(out: &mut Writer, values: &[f64]) -> io::Result<()> {
    let kind = kind_of(values);
    out.write_var(KIND_BITS, kind)?;
    let as_integer = |&value: &f64| match kind {
        DOUBLES => value.to_bits() as i64,
        SINGLES => (value as f32).to_bits().into(),
        places => whole(value, places).unwrap_or(0),
    };
    write_integers(out, &Vec::from_iter(values.iter().map(as_integer)))?;
    if kind < SINGLES {
        let has_signs = values.iter().any(|&value| is_negative_zero(value));
        out.write_bit(has_signs)?;
        for value in values.iter().filter(|&&value| has_signs && value == 0.0) {
            out.write_bit(value.is_sign_negative())?;
        }
    }
    Ok(())
}

fn read_column(input: &mut Reader<'_>, rows: usize) -> io::Result<Vec<f64>> {
    let kind: u8 = input.read_var(KIND_BITS)?;
    let as_value = |integer: i64| match kind {
        DOUBLES => f64::from_bits(integer as u64),
        SINGLES => f32::from_bits(integer as u32).into(),
        places => integer as f64 / POWERS_OF_TEN[usize::from(places)],
    };
    let mut values = Vec::from_iter(read_integers(input, rows)?.into_iter().map(as_value));
    if kind < SINGLES && input.read_bit()? {
        for value in values.iter_mut().filter(|value| **value == 0.0) {
            *value = if input.read_bit()? { -0.0 } else { 0.0 };
        }
    }
    Ok(values)
}

/// The first, and then each one's difference from the one before: the least of those, and what each is over it.
fn write_integers(out: &mut Writer, integers: &[i64]) -> io::Result<()> {
    write_signed(out, integers[0])?;
    let differences = integers
        .windows(2)
        .map(|pair| pair[1].wrapping_sub(pair[0]));
    let Some(least) = differences.clone().min() else {
        return Ok(());
    };
    let mut excesses = differences.map(|difference| difference.abs_diff(least));
    let bits = bits_of(excesses.clone().max().unwrap_or(0));
    write_signed(out, least)?;
    out.write_var(LENGTH_BITS, bits)?;
    excesses.try_for_each(|excess| out.write_var(bits, excess))
}

fn read_integers(input: &mut Reader<'_>, count: usize) -> io::Result<Vec<i64>> {
    let mut integers = vec![read_signed(input)?; count];
    if count > 1 {
        let (least, bits) = (read_signed(input)?, input.read_var(LENGTH_BITS)?);
        for place in 1..count {
            let difference = least.wrapping_add_unsigned(input.read_var(bits)?);
            integers[place] = integers[place - 1].wrapping_add(difference);
        }
    }
    Ok(integers)
}

/// Enough to count the bits of any number.
const LENGTH_BITS: u32 = 7;

fn bits_of(number: u64) -> u32 {
    u64::BITS - number.leading_zeros()
}

/// The count of its bits, and then those.
fn write_number(out: &mut Writer, number: u64) -> io::Result<()> {
    out.write_var(LENGTH_BITS, bits_of(number))?;
    out.write_var(bits_of(number), number)
}

fn read_number(input: &mut Reader<'_>) -> io::Result<u64> {
    let bits = input.read_var(LENGTH_BITS)?;
    input.read_var(bits)
}

/// In zigzag order: 0, -1, 1, -2 and so on.
fn write_signed(out: &mut Writer, number: i64) -> io::Result<()> {
    write_number(out, ((number << 1) ^ (number >> 63)) as u64)
}

fn read_signed(input: &mut Reader<'_>) -> io::Result<i64> {
    let zigzag = read_number(input)?;
    Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
}

/// The places of the runs of digits in a tag.
fn digit_runs(tag: &[u8]) -> Vec<std::ops::Range<usize>> {
    let (mut runs, mut start) = (Vec::new(), 0);
    for run in tag
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
        .flat_map(|run| run.chunks(LONGEST_DIGITS))
    {
        if run[0].is_ascii_digit() {
            runs.push(start..start + run.len());
        }
        start += run.len();
    }
    runs
}

fn write_tags(out: &mut Writer, tags: &[String]) -> io::Result<()> {
    let Some(first) = tags.first().map(String::as_bytes) else {
        return out.write_var(2, NO_TAGS);
    };
    let is_alike = |(a, b): (&u8, u8)| *a == b || (a.is_ascii_digit() && b.is_ascii_digit());
    let fits_template =
        |tag: &String| tag.len() == first.len() && first.iter().zip(tag.bytes()).all(is_alike);
    if tags.len() == 1 || !tags.iter().all(fits_template) {
        out.write_var(2, PREFIXES)?;
        let mut before: &[u8] = &[];
        return tags
            .iter()
            .map(String::as_bytes)
            .try_for_each(|tag| write_text(out, tag, std::mem::replace(&mut before, tag)));
    }
    out.write_var(2, TEMPLATE)?;
    write_text(out, first, &[])?;
    for run in digit_runs(first) {
        let value = |tag: &String| {
            tag.as_bytes()[run.clone()]
                .iter()
                .fold(0, |value, digit| 10 * value + i64::from(digit - b'0'))
        };
        let from_first = tags.iter().map(|tag| value(tag) - value(&tags[0]));
        write_integers(out, &Vec::from_iter(from_first))?;
    }
    Ok(())
}

fn read_tags(input: &mut Reader<'_>, rows: usize, room: &mut usize) -> io::Result<Vec<String>> {
    let mut tags: Vec<Vec<u8>> = Vec::new();
    match input.read_var(2)? {
        NO_TAGS => {}
        PREFIXES => {
            for _ in 0..rows {
                let tag = read_text(input, tags.last().map_or(&[], Vec::as_slice))?;
                take_room(room, size_of::<String>() + tag.len())?;
                tags.push(tag);
            }
        }
        TEMPLATE => {
            let first = read_text(input, &[])?;
            take_room(room, rows * (size_of::<String>() + first.len()))?;
            tags = vec![first.clone(); rows];
            for run in digit_runs(&first) {
                for (tag, change) in tags.iter_mut().zip(read_integers(input, rows)?) {
                    add_to_digits(&mut tag[run.clone()], change);
                }
            }
        }
        _ => return Err(malformed()),
    }
    tags.into_iter()
        .map(|tag| String::from_utf8(tag).map_err(io::Error::other))
        .collect()
}

fn add_to_digits(digits: &mut [u8], change: i64) {
    let mut carry = i128::from(change);
    for digit in digits.iter_mut().rev() {
        let sum = i128::from(*digit - b'0') + carry;
        (*digit, carry) = (b'0' + sum.rem_euclid(10) as u8, sum.div_euclid(10));
    }
}

/// The length of the start that it shares with the text `before`, and then the rest with its length.
fn write_text(out: &mut Writer, text: &[u8], before: &[u8]) -> io::Result<()> {
    let shared = text.iter().zip(before).take_while(|(a, b)| a == b).count();
    out.write_var(bits_of(before.len() as u64), shared as u64)?;
    write_number(out, (text.len() - shared) as u64)?;
    out.write_bytes(&text[shared..])
}

fn read_text(input: &mut Reader<'_>, before: &[u8]) -> io::Result<Vec<u8>> {
    let shared: u64 = input.read_var(bits_of(before.len() as u64))?;
    let mut text = before
        .get(..shared as usize)
        .ok_or_else(malformed)?
        .to_vec();
    let rest = read_number(input)?;
    if rest > (MAX_TAG_BYTES - text.len()) as u64 {
        return Err(malformed());
    }
    text.extend(input.read_to_vec(rest as usize)?);
    Ok(text)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn bytes(values: &[f64]) -> Vec<u8> {
        values
            .iter()
            .flat_map(|value| value.to_le_bytes())
            .collect()
    }

    fn column(rows: usize) -> impl Strategy<Value = Vec<f64>> {
        let decimal = (-99_999..99_999, 0..7)
            .prop_map(|(whole, places)| format!("{whole}e-{places}").parse().unwrap());
        let small = prop::sample::select(vec![0.0, -0.0, 0.1, -0.1]);
        let single = any::<f32>().prop_map(f64::from);
        let double = any::<u64>().prop_map(f64::from_bits);
        let kinds = [
            decimal.boxed(),
            small.boxed(),
            single.boxed(),
            double.boxed(),
        ];
        prop::sample::select(kinds.to_vec())
            .prop_flat_map(move |value| prop::collection::vec(value, rows))
    }

    fn table() -> impl Strategy<Value = (Vec<Vec<f64>>, Vec<String>)> {
        let patterns = vec![
            "[0-9]{4}-[01][0-9]T[0-9]{2}é",
            "[0-9]{40}",
            "r[0-9]{1,3}",
            "\\PC{0,60}",
            "",
        ];
        (1..20_usize, prop::sample::select(patterns)).prop_flat_map(|(rows, pattern)| {
            (
                prop::collection::vec(column(rows), 1..5),
                prop::collection::vec(pattern, rows),
            )
        })
    }

    proptest! {
        #[test]
        fn every_bit_comes_back((columns, tags) in table()) {
            let cells = (0..tags.len()).flat_map(|row| columns.iter().map(move |column| column[row]));
            let numbers = bytes(&Vec::from_iter(cells));
            let packed = pack(&numbers, &tags, columns.len()).unwrap();
            prop_assert_eq!(unpack(&packed, columns.len(), &mut 100_000).unwrap(), (numbers, tags));
        }

        #[test]
        fn any_bytes_unpack_within_the_room_or_fail(packed in prop::collection::vec(any::<u8>(), 0..40)) {
            if let Ok((numbers, tags)) = unpack(&packed, 2, &mut 10_000) {
                prop_assert!(numbers.len() + tags.concat().len() <= 10_000);
            }
        }
    }

    #[test]
    fn slow_readings_and_their_times_take_a_few_bits() {
        let rows =
            (0..60).flat_map(|row| [f64::from(10_225 + row % 7) / 10.0, 1.0, f64::from(row % 4)]);
        let tags = Vec::from_iter((0..60).map(|minute| format!("2017-01-01T03:{minute:02}")));
        let packed = pack(&bytes(&Vec::from_iter(rows)), &tags, 3).unwrap();
        // Differences of 3, 0 and 3 bits, and a start of under 60 bytes.
        assert!(packed.len() <= 60 * 6 / 8 + 60, "{}", packed.len());
        assert!(unpack(&packed, 3, &mut 1000).is_err());
    }

    #[test]
    fn simulated_samples_are_left_as_they_are() {
        let row = [0.3_f64.sin(), 0.4_f64.sin(), 1.0, 0.5_f64.sin()];
        assert_eq!(pack(&bytes(&row), &[], 4), None);
    }
}
