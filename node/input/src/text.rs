//! Text as editors and spreadsheets save it. Shared with `dedn-network`; not a stable interface.

use std::{
    borrow::Cow,
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::Path,
};

use encoding_rs::{Decoder, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

use crate::InputError;

/// The largest file that is read whole: a configuration, a network or a topology.
pub const MAX_FILE_BYTES: u64 = 256 << 20;

const CHUNK_BYTES: usize = 64 << 10;

/// The lines of a file or a pipe. It may be in UTF-8, UTF-16 or Windows-1252, with any line ending.
pub(crate) struct Lines {
    input: BufReader<Box<dyn Read + Send>>,
    utf16: Option<Decoder>,
    /// What has arrived, with UTF-16 already turned into UTF-8. Lines before `start` have been given out.
    buffer: Vec<u8>,
    start: usize,
    after_return: bool,
    max_line: usize,
    /// The number of the last line given out.
    pub number: usize,
    /// Some line was not UTF-8.
    pub legacy: bool,
    /// Some line was not Windows-1252 either, by the look of it.
    foreign: bool,
}

impl Lines {
    pub fn new(mut input: Box<dyn Read + Send>, max_line: usize) -> io::Result<Self> {
        // Two bytes tell the encoding, and a live pipe may not have sent more yet.
        let mut head = Vec::new();
        input.by_ref().take(2).read_to_end(&mut head)?;
        let utf16 = match head[..] {
            [0xff, 0xfe] | [1..=0xff, 0] => Some(UTF_16LE.new_decoder_without_bom_handling()),
            [0xfe, 0xff] | [0, 1..=0xff] => Some(UTF_16BE.new_decoder_without_bom_handling()),
            [0x1f, 0x8b] => return Err(invalid("this is a gzip file: unpack it first")),
            _ => None,
        };
        let input = BufReader::with_capacity(
            CHUNK_BYTES,
            Box::new(io::Cursor::new(head).chain(input)) as Box<_>,
        );
        Ok(Self {
            input,
            utf16,
            buffer: Vec::new(),
            start: 0,
            after_return: false,
            max_line,
            number: 0,
            legacy: false,
            foreign: false,
        })
    }

    /// Whether a whole line can be had without waiting.
    pub fn buffered(&self) -> bool {
        self.buffer[self.start..].contains(&b'\n')
    }

    /// The next line, without its ending or a byte-order mark.
    pub fn next(&mut self) -> io::Result<Option<Cow<'_, str>>> {
        let mut searched = 0;
        let end = loop {
            let mut rest = &self.buffer[self.start + searched..];
            searched += rest.skip_until(b'\n')?;
            if searched > 0 && self.buffer[self.start + searched - 1] == b'\n' {
                break self.start + searched - 1;
            } else if searched > self.max_line {
                return Err(invalid(format!(
                    "a line is longer than the limit of {} MiB",
                    self.max_line >> 20
                )));
            } else if !self.fill()? {
                if searched == 0 {
                    return Ok(None);
                }
                self.buffer.push(b'\n');
            }
        };
        let line = &self.buffer[self.start..end];
        (self.start, self.number) = (end + 1, self.number + 1);
        if line.contains(&0) {
            return Err(invalid(match line.starts_with(b"PK\x03\x04") {
                true => {
                    "this is a workbook or a zip archive, not text: save the sheet as CSV, or unpack it"
                }
                false => "this is not text in UTF-8, UTF-16 or Windows-1252: it holds a zero byte",
            }));
        }
        // Files that were joined end to end have a mark on a later line too.
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        Ok(Some(
            str::from_utf8(line).map(Cow::Borrowed).unwrap_or_else(|_| {
                self.legacy = true;
                // Western words have accents here and there. Other scripts are runs of high bytes.
                self.foreign |= line
                    .windows(5)
                    .any(|run| run.iter().all(|byte| !byte.is_ascii()));
                let legacy = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
                line.utf8_chunks()
                    .flat_map(|chunk| [chunk.valid().into(), legacy(chunk.invalid())])
                    .collect::<String>()
                    .into()
            }),
        ))
    }

    /// Takes in what has arrived, with every line ending as `\n`. False at the end of the input.
    fn fill(&mut self) -> io::Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let raw = match self.input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(true),
            other => other?,
        };
        let (length, mut decoded) = (raw.len(), String::new());
        let mut bytes = raw;
        if let Some(decoder) = &mut self.utf16 {
            // Two bytes become at most three, so there is room for all of them.
            decoded.reserve(2 * length + 16);
            let _ = decoder.decode_to_string(raw, &mut decoded, false);
            bytes = decoded.as_bytes();
        }
        while let Some(&first) = bytes.first() {
            if std::mem::take(&mut self.after_return) && first == b'\n' {
                bytes = &bytes[1..];
            } else {
                bytes.read_until(b'\r', &mut self.buffer)?;
                if let Some(last @ b'\r') = self.buffer.last_mut() {
                    (*last, self.after_return) = (b'\n', true);
                }
            }
        }
        self.input.consume(length);
        Ok(length > 0)
    }
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

pub(crate) fn unreadable(path: &Path, error: io::Error) -> InputError {
    InputError::new(path, format!("cannot be read: {error}"))
}

/// A whole file, decoded, with `\n` after every line.
pub fn read(path: &Path) -> Result<String, InputError> {
    let read = || {
        let too_large = || {
            invalid(format!(
                "it is larger than the limit of {} MiB",
                MAX_FILE_BYTES >> 20
            ))
        };
        let file = File::open(path)?;
        if file.metadata()?.len() > MAX_FILE_BYTES {
            return Err(too_large());
        }
        let (mut lines, mut text) = (
            Lines::new(Box::new(file), MAX_FILE_BYTES as usize)?,
            String::new(),
        );
        while let Some(line) = lines.next()? {
            text.extend([&line, "\n"]);
            // A pipe has no length to ask for.
            if text.len() as u64 > MAX_FILE_BYTES {
                return Err(too_large());
            } else if lines.foreign {
                return Err(invalid(format!(
                    "line {} is in an unknown encoding: save the file as UTF-8",
                    lines.number
                )));
            }
        }
        Ok(text)
    };
    read().map_err(|error| unreadable(path, error))
}

/// The line, counted from 1, that holds byte `offset` of `text`.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset.min(text.len().saturating_sub(1)))
        .filter(|&byte| byte == b'\n')
        .count()
}

/// `text` in Unicode's composed form (NFC), in which an accented letter has one spelling.
pub fn composed(text: &str) -> String {
    text.nfc().collect()
}

/// What is left of a name when letter case, spacing and Unicode's look-alike forms are set aside.
pub fn folded(text: &str) -> String {
    let visible =
        |c: &char| !c.is_whitespace() && !matches!(c, '\u{200b}'..='\u{200f}' | '\u{feff}');
    text.nfkc()
        .filter(visible)
        .flat_map(char::to_lowercase)
        .collect()
}

/// `text` in quotes, cut to a length that suits a message.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// `; did you mean "x"?` where one of `known` is close to `word`, and otherwise nothing.
pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let short = |text: &str| folded(text).chars().take(64).collect::<String>();
    let word = short(word);
    let scored = known
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word, &short(candidate)), candidate));
    let best = scored
        .filter(|(score, _)| *score > 0.8)
        .min_by(|a, b| b.0.total_cmp(&a.0));
    best.map_or_else(String::new, |(_, candidate)| {
        format!("; did you mean {}?", quoted(candidate))
    })
}
