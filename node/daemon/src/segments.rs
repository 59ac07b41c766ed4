//! Logs on disk: numbered files of records, which are only ever appended to.
//!
//! A file starts with the magic and the version. Each record is its length, its CRC-32 and a message
//! of `state.proto`. A record that is cut short or damaged ends its file, so a writer begins a new
//! file after any trouble, and at each start.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use prost::Message;

const MAGIC: &[u8; 8] = b"DEDNSLOG";

/// The magic and the version.
pub(crate) const HEADER_BYTES: u64 = (MAGIC.len() + size_of::<u32>()) as u64;

/// The length and the checksum.
const FRAME_BYTES: usize = 2 * size_of::<u32>();

/// One kind of log.
#[derive(Clone, Copy)]
pub(crate) struct Format {
    pub extension: &'static str,
    /// The one that is written. Earlier ones are read too.
    pub version: u32,
}

impl Format {
    /// The bytes that a file starts with.
    pub fn header(self) -> Vec<u8> {
        [MAGIC.as_slice(), &self.version.to_le_bytes()].concat()
    }
}

/// The files of one log: `STEM.NUMBER-START.EXTENSION`.
#[derive(Clone)]
pub(crate) struct Segments {
    pub directory: PathBuf,
    pub stem: String,
    pub format: Format,
}

/// One of those files.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Segment {
    pub number: u64,
    /// Where it begins, in whatever the log counts.
    pub start: u64,
    pub path: PathBuf,
}

impl Segments {
    /// The oldest first.
    pub fn list(&self) -> io::Result<Vec<Segment>> {
        let entries = match fs::read_dir(&self.directory) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let mut segments = Vec::new();
        for entry in entries {
            segments.extend(self.parse(entry?.path()));
        }
        segments.sort();
        Ok(segments)
    }

    fn parse(&self, path: PathBuf) -> Option<Segment> {
        let name = path.file_name()?.to_str()?.strip_prefix(&self.stem)?;
        let numbers = name
            .strip_suffix(self.format.extension)?
            .strip_prefix('.')?;
        let (number, start) = numbers.strip_suffix('.')?.split_once('-')?;
        // Far below the limit, so that there is always a next one.
        let in_range = |text: &str| text.parse().ok().filter(|&number| number < u64::MAX / 2);
        Some(Segment {
            number: in_range(number)?,
            start: in_range(start)?,
            path,
        })
    }

    /// Begins the file after the one numbered `last` with one record. After an error there is no such file.
    pub fn begin(
        &self,
        last: u64,
        start: u64,
        record: &impl Message,
    ) -> io::Result<(Segment, Writer)> {
        let number = last + 1;
        let name = format!("{}.{number}-{start}.{}", self.stem, self.format.extension);
        let path = self.directory.join(name);
        let mut writer = Writer {
            file: File::create_new(&path)?,
            new_in: Some(self.directory.clone()),
            bytes: 0,
        };
        if let Err(error) = writer.write(&frame(self.format.header(), record)) {
            let _ = fs::remove_file(path);
            return Err(error);
        }
        let segment = Segment {
            number,
            start,
            path,
        };
        Ok((segment, writer))
    }
}

/// Adds a record to `bytes`, as a file holds it.
pub(crate) fn frame(mut bytes: Vec<u8>, record: &impl Message) -> Vec<u8> {
    let payload = record.encode_to_vec();
    let numbers = [payload.len() as u32, crc32fast::hash(&payload)];
    bytes.extend(numbers.map(u32::to_le_bytes).as_flattened());
    bytes.extend(payload);
    bytes
}

/// What it has written outlasts the process. It outlasts a power cut once it has been synced.
pub(crate) struct Writer {
    file: File,
    /// The file's directory, until the file's name has been synced.
    new_in: Option<PathBuf>,
    /// The size of the file's whole records.
    pub bytes: u64,
}

impl Writer {
    pub fn append(&mut self, record: &impl Message) -> io::Result<()> {
        self.write(&frame(Vec::new(), record))
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)?;
        self.bytes += bytes.len() as u64;
        Ok(())
    }

    /// Another handle, by which another thread can sync the file, and its name if that is still to do.
    pub fn split_off(&mut self) -> io::Result<Self> {
        Ok(Self {
            file: self.file.try_clone()?,
            new_in: self.new_in.take(),
            bytes: self.bytes,
        })
    }

    /// Brings the file and its name to the disk.
    ///
    /// After a failure the kernel may drop what it could not write, and report success the next time. So
    /// what was written since the last success must then be written again elsewhere.
    pub fn sync(&mut self) -> io::Result<()> {
        self.file.sync_data()?;
        if let Some(directory) = &self.new_in {
            File::open(directory)?.sync_all()?;
        }
        self.new_in = None;
        Ok(())
    }
}

/// It may follow a file that is still being written.
pub(crate) struct Reader<R = File> {
    file: BufReader<R>,
    /// Where the next record starts.
    pub position: u64,
}

impl Reader {
    /// Reads from `position` on, or from the first record.
    pub fn open(path: &Path, format: Format, position: u64) -> io::Result<Self> {
        Self::new(File::open(path)?, format, position)
    }

    /// Brings what has been read to the disk, so that a power cut cannot take it back.
    pub fn sync(&self) -> io::Result<()> {
        self.file.get_ref().sync_data()
    }
}

impl<R: Read + Seek> Reader<R> {
    /// A file whose start never reached the disk has no records. One of a later version is an error.
    pub fn new(file: R, format: Format, position: u64) -> io::Result<Self> {
        let mut reader = Self {
            file: BufReader::new(file),
            position: position.max(HEADER_BYTES),
        };
        if position > HEADER_BYTES {
            reader.file.seek(SeekFrom::Start(position))?;
            return Ok(reader);
        }
        let header = reader.take(HEADER_BYTES)?;
        let version = header.strip_prefix(MAGIC).and_then(<[u8]>::first_chunk);
        match version.copied().map(u32::from_le_bytes) {
            Some(version) if version > format.version => Err(io::Error::other(format!(
                "it has format version {version}, and this release reads up to version {}",
                format.version
            ))),
            _ => Ok(reader),
        }
    }

    /// Up to `count` bytes. A damaged length costs no more memory than the file has bytes.
    fn take(&mut self, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.file.by_ref().take(count).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Whether what has ended the records is damage, and not the end of the file or a record that a crash
    /// or a full disk has cut short.
    pub fn is_at_damage(&mut self) -> io::Result<bool> {
        let frame = self.take(FRAME_BYTES as u64)?;
        let [length, _] = *frame.as_chunks().0 else {
            return Ok(false);
        };
        let end = self.position + FRAME_BYTES as u64 + u64::from(u32::from_le_bytes(length));
        Ok(length != [0; 4] && end < self.file.seek(SeekFrom::End(0))?)
    }

    /// The next record, if it is there and whole.
    pub fn next<M: Message + Default>(&mut self) -> io::Result<Option<M>> {
        let frame = self.take(FRAME_BYTES as u64)?;
        if let [length, checksum] = *frame.as_chunks().0 {
            let length = u32::from_le_bytes(length);
            let payload = self.take(length.into())?;
            // A power cut leaves zeros, which would pass for empty records.
            let is_whole = length > 0
                && payload.len() == length as usize
                && crc32fast::hash(&payload) == u32::from_le_bytes(checksum);
            if is_whole && let Ok(record) = M::decode(&*payload) {
                self.position += (FRAME_BYTES + payload.len()) as u64;
                return Ok(Some(record));
            }
        }
        self.file.seek(SeekFrom::Start(self.position))?;
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use dedn_proto::current::Position;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const FORMAT: Format = Format {
        extension: "log",
        version: 1,
    };

    fn read(path: &Path) -> Vec<u64> {
        let Ok(mut reader) = Reader::open(path, FORMAT, 0) else {
            return Vec::new();
        };
        let records = std::iter::from_fn(|| reader.next::<Position>().unwrap());
        records.map(|record| record.next).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_cut_or_damaged_file_gives_only_records_that_were_written(
            values in prop::collection::vec(1..u64::MAX, 1..20),
            place: prop::sample::Index,
            flip in 1..=255u8,
        ) {
            let directory = tempfile::tempdir().unwrap();
            let segments = Segments { directory: directory.path().into(), stem: "s".into(), format: FORMAT };
            let record = |next| Position { series: 0, next };
            let (segment, mut writer) = segments.begin(0, 7, &record(values[0])).unwrap();
            values[1..].iter().for_each(|&value| writer.append(&record(value)).unwrap());
            prop_assert_eq!(&read(&segment.path), &values);
            prop_assert!(segments.list().unwrap() == [segment.clone()]);

            let whole = fs::read(&segment.path).unwrap();
            let at = HEADER_BYTES as usize + place.index(whole.len() - HEADER_BYTES as usize);
            let mut flipped = whole.clone();
            flipped[at] ^= flip;
            for bytes in [whole[..at].to_vec(), flipped] {
                fs::write(&segment.path, [bytes, vec![0; 64]].concat()).unwrap();
                let found = read(&segment.path);
                prop_assert!(found.len() < values.len() && values.starts_with(&found));
            }
        }
    }
}
