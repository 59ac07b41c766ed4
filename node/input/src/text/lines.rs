//! Bytes into lines of text, as they arrive.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::invalid;

/// The bytes taken in at a time, which is as much as a pipe holds on Linux.
const CHUNK_BYTES: usize = 64 << 10;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// How a zip archive starts, and so a spreadsheet's workbook too.
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";

/// Western words have an accent here and there. This many bytes in a row outside ASCII are more
/// likely to be another script, in an encoding of its own.
const FOREIGN_RUN: usize = 5;

/// The lines of a file or a pipe. It may be in UTF-8, UTF-16 or Windows-1252, with any line ending.
pub(crate) struct Lines {
    input: BufReader<Box<dyn Read + Send>>,
    utf16: Option<Decoder>,
    /// What has arrived, with UTF-16 turned into UTF-8 and every line ending into `\n`.
    buffer: Vec<u8>,
    /// The lines in the buffer before this offset have been given out.
    start: usize,
    /// The last byte was `\r`, so a `\n` that comes next belongs to the same line ending.
    after_return: bool,
    max_line_bytes: usize,
    /// The number of the last line given out.
    pub number: usize,
    /// Some line was not UTF-8, and was read as Windows-1252.
    pub saw_windows_1252: bool,
    /// Such a line did not look like Windows-1252 either.
    pub(super) saw_unknown_encoding: bool,
}

impl Lines {
    pub fn new(mut input: Box<dyn Read + Send>, max_line_bytes: usize) -> io::Result<Self> {
        // Two bytes tell the encoding, and a live pipe may not have sent more yet.
        let mut head = Vec::new();
        input.by_ref().take(2).read_to_end(&mut head)?;
        // UTF-16 starts with its byte-order mark, or with a Latin character, half of which is zero.
        let utf16 = match head[..] {
            [0xff, 0xfe] | [1..=0xff, 0] => Some(UTF_16LE.new_decoder_without_bom_handling()),
            [0xfe, 0xff] | [0, 1..=0xff] => Some(UTF_16BE.new_decoder_without_bom_handling()),
            [0x1f, 0x8b] => return Err(invalid("this is a gzip file: unpack it first")),
            _ => None,
        };
        let whole: Box<dyn Read + Send> = Box::new(io::Cursor::new(head).chain(input));
        Ok(Self {
            input: BufReader::with_capacity(CHUNK_BYTES, whole),
            utf16,
            buffer: Vec::new(),
            start: 0,
            after_return: false,
            max_line_bytes,
            number: 0,
            saw_windows_1252: false,
            saw_unknown_encoding: false,
        })
    }

    /// Whether a whole line can be had without waiting.
    pub fn has_line_ready(&self) -> bool {
        self.buffer[self.start..].contains(&b'\n')
    }

    /// The next line, without its ending or a byte-order mark.
    pub fn next(&mut self) -> io::Result<Option<Cow<'_, str>>> {
        let Some(end) = self.read_to_line_end()? else {
            return Ok(None);
        };
        let line = &self.buffer[self.start..end];
        self.start = end + 1;
        self.number += 1;
        if line.contains(&0) {
            return Err(not_text(line));
        }
        // Files that were joined end to end have a mark on a later line too.
        let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
        if let Ok(text) = str::from_utf8(line) {
            return Ok(Some(text.into()));
        }
        self.saw_windows_1252 = true;
        self.saw_unknown_encoding |= line
            .windows(FOREIGN_RUN)
            .any(|run| run.iter().all(|byte| !byte.is_ascii()));
        Ok(Some(decode_mixed(line).into()))
    }

    /// Reads until the buffer holds a whole line, and gives the offset of its `\n`. The input's
    /// last line is given one if it has none.
    fn read_to_line_end(&mut self) -> io::Result<Option<usize>> {
        // Counted from `start`, which moves when the buffer is filled.
        let mut searched = 0;
        loop {
            let mut rest = &self.buffer[self.start + searched..];
            searched += rest.skip_until(b'\n')?;
            if searched > 0 && self.buffer[self.start + searched - 1] == b'\n' {
                return Ok(Some(self.start + searched - 1));
            }
            if searched > self.max_line_bytes {
                let limit = self.max_line_bytes >> 20;
                return Err(invalid(format!(
                    "a line is longer than the limit of {limit} MiB"
                )));
            }
            let has_more = self.fill()?;
            if !has_more {
                if searched == 0 {
                    return Ok(None);
                }
                self.buffer.push(b'\n');
            }
        }
    }

    /// Adds what has arrived to the buffer. Gives false at the end of the input.
    fn fill(&mut self) -> io::Result<bool> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let raw = match self.input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(true),
            other => other?,
        };
        let length = raw.len();
        let decoded = self
            .utf16
            .as_mut()
            .map(|decoder| decode_utf16(decoder, raw));
        let mut bytes = decoded.as_ref().map_or(raw, String::as_bytes);
        while let Some(&first) = bytes.first() {
            let ends_the_same_line = self.after_return && first == b'\n';
            self.after_return = false;
            if ends_the_same_line {
                bytes = &bytes[1..];
                continue;
            }
            bytes.read_until(b'\r', &mut self.buffer)?;
            if let Some(last @ b'\r') = self.buffer.last_mut() {
                *last = b'\n';
                self.after_return = true;
            }
        }
        self.input.consume(length);
        Ok(length > 0)
    }
}

fn not_text(line: &[u8]) -> io::Error {
    if line.starts_with(ZIP_SIGNATURE) {
        invalid(
            "this is a workbook or a zip archive, not text: save the sheet as CSV, or unpack it",
        )
    } else {
        invalid("this is not text in UTF-8, UTF-16 or Windows-1252: it holds a zero byte")
    }
}

fn decode_utf16(decoder: &mut Decoder, bytes: &[u8]) -> String {
    // Two bytes become at most three, and the decoder holds back at most one character from the
    // last chunk. So there is room for everything, and the decoder has nothing to report.
    let mut text = String::with_capacity(2 * bytes.len() + 16);
    let _ = decoder.decode_to_string(bytes, &mut text, false);
    text
}

/// Keeps what is UTF-8, and reads the other bytes as Windows-1252.
fn decode_mixed(line: &[u8]) -> String {
    let mut text = String::new();
    for chunk in line.utf8_chunks() {
        let (legacy, _) = WINDOWS_1252.decode_without_bom_handling(chunk.invalid());
        text.extend([chunk.valid(), &legacy]);
    }
    text
}
