//! Bytes into lines of text, as they arrive.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::time::Instant;

use encoding_rs::{Decoder, UTF_16BE, UTF_16LE, WINDOWS_1252};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// The bytes taken in at a time, which is as much as a pipe holds on Linux.
const CHUNK_BYTES: usize = 64 << 10;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// How a zip archive starts, and so a spreadsheet's workbook too.
const ZIP_SIGNATURE: &str = "PK\x03\x04";

/// Western words have an accent here and there. This many bytes in a row outside ASCII are more
/// likely to be another script, in an encoding of its own.
const FOREIGN_BYTES: usize = 5;

/// The result of waiting for a line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Awaited {
    Line,
    End,
    Nothing,
}

/// The lines of a file or a pipe. It may be in UTF-8, UTF-16 or Windows-1252, with any line ending.
pub(crate) struct Lines {
    input: BufReader<io::Chain<io::Cursor<Vec<u8>>, File>>,
    has_ended: bool,
    /// The input ended within a line, which was given its `\n` here.
    ended_within_line: bool,
    /// What comes up to the next `\n` is the rest of a line that was too long.
    is_skipping: bool,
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
    pub fn new(mut input: File, max_line_bytes: usize) -> io::Result<Self> {
        // Two bytes tell the encoding, and a live pipe may not have sent more yet.
        let mut head = Vec::new();
        Read::by_ref(&mut input).take(2).read_to_end(&mut head)?;
        // UTF-16 starts with its byte-order mark, or with a Latin character, half of which is zero.
        let utf16 = match head[..] {
            [0xff, 0xfe] | [1..=0xff, 0] => Some(UTF_16LE.new_decoder_without_bom_handling()),
            [0xfe, 0xff] | [0, 1..=0xff] => Some(UTF_16BE.new_decoder_without_bom_handling()),
            [0x1f, 0x8b] => return Err(invalid("this is a gzip file: unpack it first")),
            _ => None,
        };
        let whole = io::Cursor::new(head).chain(input);
        Ok(Self {
            input: BufReader::with_capacity(CHUNK_BYTES, whole),
            has_ended: false,
            ended_within_line: false,
            is_skipping: false,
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

    /// Whether the line that was last given out had no line end.
    pub fn lacked_line_end(&self) -> bool {
        self.ended_within_line && self.start == self.buffer.len()
    }

    /// Waits until [`Self::next`] can return at once, but not beyond `deadline`.
    pub fn wait_for_line(&mut self, deadline: Option<Instant>) -> io::Result<Awaited> {
        while !self.has_line_ready() && self.buffer.len() - self.start <= self.max_line_bytes {
            if self.has_ended {
                return Ok(Awaited::End);
            }
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            let left = left.and_then(|left| Timespec::try_from(left).ok());
            let (_, file) = self.input.get_ref().get_ref();
            match poll(&mut [PollFd::new(file, PollFlags::IN)], left.as_ref()) {
                Ok(0) => return Ok(Awaited::Nothing),
                Ok(_) => self.fill()?,
                Err(rustix::io::Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(Awaited::Line)
    }

    /// The next line, without its ending or a byte-order mark. One that is too long gives
    /// [`io::ErrorKind::FileTooLarge`], and the line after it comes next.
    pub fn next(&mut self) -> io::Result<Option<Cow<'_, str>>> {
        let Some(end) = self.read_to_line_end()? else {
            return Ok(None);
        };
        let line = &self.buffer[self.start..end];
        self.start = end + 1;
        self.number += 1;
        // Files that were joined end to end have a mark on a later line too.
        let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
        if let Ok(text) = str::from_utf8(line) {
            return Ok(Some(text.into()));
        }
        self.saw_windows_1252 = true;
        self.saw_unknown_encoding |= line
            .windows(FOREIGN_BYTES)
            .any(|window| window.iter().all(|byte| !byte.is_ascii()));
        Ok(Some(decode_mixed(line).into()))
    }

    /// Reads until the buffer holds a whole line, and gives the offset of its `\n`.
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
                self.start = self.buffer.len();
                self.number += 1;
                self.is_skipping = true;
                let limit = self.max_line_bytes >> 20;
                let cause = format!("a line is longer than the limit of {limit} MiB");
                return Err(io::Error::new(io::ErrorKind::FileTooLarge, cause));
            }
            if self.has_ended {
                return Ok(None);
            }
            self.fill()?;
        }
    }

    /// Adds what has arrived to the buffer. The input's last line is given a `\n` if it has none.
    fn fill(&mut self) -> io::Result<()> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let raw = match self.input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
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
        if self.is_skipping {
            let line_end = self.buffer.iter().position(|&byte| byte == b'\n');
            self.is_skipping = line_end.is_none();
            self.buffer
                .drain(..line_end.map_or(self.buffer.len(), |end| end + 1));
        }
        self.has_ended = length == 0;
        if self.has_ended && self.buffer.last().is_some_and(|&last| last != b'\n') {
            self.buffer.push(b'\n');
            self.ended_within_line = true;
        }
        Ok(())
    }
}

pub(super) fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

/// Why a file with `line`, which holds a zero byte, is refused.
pub(crate) fn not_text(line: &str) -> &'static str {
    if line.starts_with(ZIP_SIGNATURE) {
        "this is a workbook or a zip archive, not text: save the sheet as CSV, or unpack it"
    } else {
        "this is not text in UTF-8, UTF-16 or Windows-1252: it holds a zero byte"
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
