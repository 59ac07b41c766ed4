//! Formats that are not read as CSV, so that a refusal can name them.

use super::records::is_json_start;
use crate::message::is_line_protocol;

/// How each of some binary formats starts, as text.
const SIGNATURES: [(&str, &str); 7] = [
    ("PAR1", "a Parquet file"),
    ("ARROW1", "an Arrow or Feather file"),
    ("SQLite format", "an SQLite database"),
    ("\u{2030}HDF", "an HDF5 or NetCDF file"),
    ("CDF\u{1}", "a NetCDF file"),
    ("CDF\u{2}", "a NetCDF file"),
    ("\u{d0}\u{cf}\u{11}\u{e0}", "a workbook"),
];

/// Why a file whose `first` line this is cannot be read, if that shows its format.
pub(super) fn refusal(first: &str) -> Option<String> {
    let text = first.trim();
    let format = match SIGNATURES
        .iter()
        .find(|(start, _)| first.starts_with(start))
    {
        Some((_, format)) => format,
        None if is_json_start(text) || text == "{" => {
            return Some("this is JSON: save it as CSV, or publish it to a live source".into());
        }
        None if is_line_protocol(text) => "Influx line protocol",
        None if ["<?xml", "<!DOCTYPE", "<html"]
            .iter()
            .any(|start| text.starts_with(start)) =>
        {
            "XML or HTML"
        }
        None => return None,
    };
    Some(format!(
        "this is {format}, which is not read: save it as CSV"
    ))
}
