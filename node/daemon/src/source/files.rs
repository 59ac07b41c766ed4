//! The files of a source's log: adding records, bringing them to the disk, and finding rows again.
//!
//! Memory holds only a sparse index of the rows, and the few records that were read last.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Cursor};
use std::sync::Arc;
use std::{fs, path::PathBuf};

use dedn_model::Terms;
use dedn_proto::current::SourceRecord;
use dedn_protocol::Row;

use super::layout::{Layout, LoggedRows};
use crate::segments::{self, Format, Reader, Segments, Writer};

pub(super) const FORMAT: Format = Format {
    extension: "rows",
    version: 1,
};

/// A log has about this many files, so it holds nearly as much as it may.
const FILES: u64 = 16;

/// The index has about this many entries for each stream, but none for fewer bytes than a read takes.
const INDEX_ENTRIES: u64 = 4096;
const READ_BYTES: u64 = 32 << 10;

/// A file's number, and a place in it.
type Place = (u64, u64);

enum Medium {
    Disk(PathBuf),
    /// For a daemon with no `state` directory.
    Memory(Vec<u8>),
}

pub(super) struct LogFile {
    number: u64,
    medium: Medium,
    bytes: u64,
    /// Its first record.
    header: SourceRecord,
    layout: Arc<Layout>,
    /// The number of its last record.
    pub last_record: u64,
    /// For each series with rows here, the number after the last.
    pub ends: BTreeMap<u64, u64>,
}

impl LogFile {
    /// Gives `visit` each record from `position` on and the position after it, for as long as it returns true.
    fn scan(
        &self,
        position: u64,
        mut visit: impl FnMut(SourceRecord, u64) -> bool,
    ) -> io::Result<()> {
        fn all<R: io::Read + io::Seek>(
            mut reader: Reader<R>,
            visit: &mut dyn FnMut(SourceRecord, u64) -> bool,
        ) -> io::Result<()> {
            while reader
                .next()?
                .is_some_and(|record| visit(record, reader.position))
            {}
            Ok(())
        }
        match &self.medium {
            Medium::Disk(path) => all(Reader::open(path, FORMAT, position)?, &mut visit),
            Medium::Memory(bytes) => all(
                Reader::new(Cursor::new(bytes), FORMAT, position)?,
                &mut visit,
            ),
        }
    }
}

/// Records of one stream that have just been read.
struct Block {
    rows: Vec<LoggedRows>,
    layout: Arc<Layout>,
    /// Where the next record is.
    end: Place,
}

/// The last file, while it has been written to in this run.
struct Tail {
    /// `None` in memory.
    writer: Option<Writer>,
    /// The bytes that are known to be on the disk.
    synced: u64,
    /// No more is to be added, since a write has failed or the streams have changed.
    is_closed: bool,
    /// A sync has failed, so the other bytes may never reach the disk.
    is_suspect: bool,
}

pub(super) struct Files {
    /// `None` in memory.
    segments: Option<Segments>,
    terms: Terms,
    /// The most bytes that they are to take.
    pub retain: u64,
    /// The oldest first.
    files: VecDeque<LogFile>,
    /// That of the last file, which may be one that this daemon cannot read.
    last_number: u64,
    tail: Option<Tail>,
    /// By series and number: the record that starts with that row.
    index: BTreeMap<(u64, u64), Place>,
    blocks: BTreeMap<u64, Block>,
}

impl Files {
    /// Gives `replay` each record that an earlier run has left, and adds to `warnings` the files that it
    /// passes over.
    pub fn open(
        segments: Option<Segments>,
        (terms, retain): (Terms, u64),
        mut replay: impl FnMut(&SourceRecord, &Layout),
        warnings: &mut Vec<String>,
    ) -> Self {
        // A directory that cannot be listed has already been reported.
        let found = (segments.iter().flat_map(Segments::list).next()).unwrap_or_default();
        let mut files = Self {
            segments,
            terms,
            retain,
            files: VecDeque::new(),
            last_number: found.last().map_or(0, |segment| segment.number),
            tail: None,
            index: BTreeMap::new(),
            blocks: BTreeMap::new(),
        };
        for segment in found {
            let path = segment.path.display();
            match files.read(segment.number, segment.path.clone(), &mut replay) {
                Ok(true) => {}
                Ok(false) => warnings.push(format!("{path} is damaged, and the rows after that place are lost. Their learners count them as `expired`")),
                Err(error) => warnings.push(format!("{path} cannot be read: {error}. It is kept")),
            }
        }
        files
    }

    /// Returns whether the file is whole, but for a last record that a crash or a full disk has cut short.
    fn read(
        &mut self,
        number: u64,
        path: PathBuf,
        replay: &mut impl FnMut(&SourceRecord, &Layout),
    ) -> io::Result<bool> {
        let mut reader = Reader::open(&path, FORMAT, 0)?;
        let header: SourceRecord = reader.next()?.unwrap_or_default();
        let bytes = fs::metadata(&path)?.len();
        let layout = self.add_file(number, Medium::Disk(path), header.clone());
        replay(&header, &layout);
        let mut position = reader.position;
        while let Some(record) = reader.next()? {
            replay(&record, &layout);
            self.note(&record, std::mem::replace(&mut position, reader.position));
        }
        if let Some(file) = self.files.back_mut() {
            file.bytes = bytes;
        }
        // A daemon that was killed has left its last records to the kernel.
        let _ = reader.sync();
        Ok(!reader.is_at_damage()?)
    }

    fn add_file(&mut self, number: u64, medium: Medium, header: SourceRecord) -> Arc<Layout> {
        let layout = Arc::new(Layout::new(
            header.layout.clone().unwrap_or_default(),
            &self.terms,
        ));
        self.files.push_back(LogFile {
            number,
            medium,
            bytes: 0,
            last_record: header.number,
            header,
            layout: layout.clone(),
            ends: BTreeMap::new(),
        });
        layout
    }

    /// Notes a record that is at `position` in the last file.
    fn note(&mut self, record: &SourceRecord, position: u64) {
        let Some(file) = self.files.back_mut() else {
            return;
        };
        let spacing = READ_BYTES.max(self.retain / INDEX_ENTRIES);
        file.last_record = file.last_record.max(record.number);
        for taken in &record.streams {
            let numbers = file.layout.rows_of(taken).map(|rows| rows.numbers());
            let Some(numbers) = numbers.filter(|numbers| !numbers.is_empty()) else {
                continue;
            };
            file.ends.insert(taken.series, numbers.end);
            let key = (taken.series, numbers.start);
            let before = self.index.range((taken.series, 0)..=key).next_back();
            let is_near = before
                .is_some_and(|(_, &(number, at))| number == file.number && position < at + spacing);
            if file.layout.is_usable() && !is_near {
                self.index.insert(key, (file.number, position));
            }
        }
    }

    /// Whether the next record needs a new file.
    pub fn needs_file(&self) -> bool {
        let is_full = self
            .files
            .back()
            .is_none_or(|file| file.bytes >= self.retain / FILES);
        is_full
            || self
                .tail
                .as_ref()
                .is_none_or(|tail| tail.is_closed || tail.is_suspect)
    }

    /// Has the next record go to a new file.
    pub fn close(&mut self) {
        self.tail.iter_mut().for_each(|tail| tail.is_closed = true);
    }

    /// Begins a file with a record that has a layout. Only the last file is ever left unsynced.
    pub fn begin(&mut self, header: SourceRecord) -> io::Result<()> {
        self.sync()?;
        self.create(header)
    }

    fn create(&mut self, header: SourceRecord) -> io::Result<()> {
        let (medium, writer) = match &self.segments {
            Some(segments) => {
                fs::create_dir_all(&segments.directory)?;
                let (segment, writer) = segments.begin(self.last_number, header.number, &header)?;
                (Medium::Disk(segment.path), Some(writer))
            }
            None => (
                Medium::Memory(segments::frame(FORMAT.header(), &header)),
                None,
            ),
        };
        self.last_number += 1;
        self.add_file(self.last_number, medium, header);
        self.tail = Some(Tail {
            writer,
            synced: 0,
            is_closed: false,
            is_suspect: false,
        });
        Ok(())
    }

    /// Adds a record to the file that was last begun, and gives that file's layout.
    pub fn append(&mut self, record: &SourceRecord) -> io::Result<Arc<Layout>> {
        let (Some(file), Some(tail)) = (self.files.back_mut(), &mut self.tail) else {
            return Err(io::Error::other("no file has been begun"));
        };
        let position;
        (position, file.bytes) = match (&mut tail.writer, &mut file.medium) {
            (Some(writer), _) => {
                let position = writer.bytes;
                writer
                    .append(record)
                    .inspect_err(|_| tail.is_closed = true)?;
                (position, writer.bytes)
            }
            (None, Medium::Memory(bytes)) => {
                let position = bytes.len() as u64;
                *bytes = segments::frame(std::mem::take(bytes), record);
                (position, bytes.len() as u64)
            }
            (None, Medium::Disk(_)) => return Err(io::Error::other("the file is not open")),
        };
        let layout = file.layout.clone();
        self.note(record, position);
        Ok(layout)
    }

    /// Brings all records to the disk.
    pub fn sync(&mut self) -> io::Result<()> {
        self.sync_by(Writer::sync)
    }

    pub(super) fn sync_by(
        &mut self,
        sync: impl FnOnce(&mut Writer) -> io::Result<()>,
    ) -> io::Result<()> {
        if self.tail.as_ref().is_some_and(|tail| tail.is_suspect) {
            self.copy_tail()?;
        }
        if let Some(Tail {
            writer: Some(writer),
            synced,
            is_suspect,
            ..
        }) = &mut self.tail
            && *synced < writer.bytes
        {
            sync(writer).inspect_err(|_| *is_suspect = true)?;
            *synced = writer.bytes;
        }
        Ok(())
    }

    /// Writes what a failed sync has left in doubt to a new file, as far as it can still be read. After an
    /// error the old file is still the last.
    fn copy_tail(&mut self) -> io::Result<()> {
        let (Some(file), Some(tail)) = (self.files.back(), &self.tail) else {
            return Ok(());
        };
        let (header, mut records) = (file.header.clone(), Vec::new());
        file.scan(tail.synced, |record, _| {
            records.extend(record.layout.is_none().then_some(record));
            true
        })?;
        let (suspect, index, count) = (self.tail.take(), self.index.clone(), self.files.len());
        let copied = self.create(header).and_then(|()| {
            records
                .iter()
                .try_for_each(|record| self.append(record).map(drop))
        });
        self.close();
        if copied.is_err() {
            self.files.drain(count..).for_each(remove);
            (self.tail, self.index) = (suspect, index);
        }
        self.blocks.clear();
        copied
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.bytes).sum()
    }

    /// The oldest file, unless it is the only one and `may_be_last` is false.
    pub fn oldest(&self, may_be_last: bool) -> Option<&LogFile> {
        self.files
            .front()
            .filter(|_| may_be_last || self.files.len() > 1)
    }

    pub fn remove_oldest(&mut self) {
        if let Some(file) = self.files.pop_front() {
            self.index.retain(|_, (number, _)| *number != file.number);
            self.blocks.retain(|_, block| block.end.0 != file.number);
            remove(file);
        }
        self.tail.take_if(|_| self.files.is_empty());
    }

    /// The number of the first row of a series that can still be read, if any can.
    pub fn first_row(&self, series: u64) -> Option<u64> {
        let mut entries = self.index.range((series, 0)..=(series, u64::MAX));
        entries.next().map(|(&(_, number), _)| number)
    }

    /// Gives `visit` the row with this number, if it is here.
    pub fn visit_row(
        &mut self,
        (series, number): (u64, u64),
        buffers: &mut [Vec<f64>; 2],
        visit: impl FnOnce(Row<'_>),
    ) -> io::Result<()> {
        if self
            .blocks
            .get(&series)
            .and_then(|block| block.find(number))
            .is_none()
        {
            self.read_block(series, number)?;
        }
        if let Some(block) = self.blocks.get(&series)
            && let Some((rows, place)) = block.find(number)
        {
            block.layout.visit(rows, place, buffers, visit);
        }
        Ok(())
    }

    /// Reads the record that has a row, and a few after it.
    fn read_block(&mut self, series: u64, number: u64) -> io::Result<()> {
        let Some((_, &indexed)) = self.index.range((series, 0)..=(series, number)).next_back()
        else {
            return Ok(());
        };
        let is_before = |block: &Block| {
            block
                .rows
                .last()
                .is_some_and(|rows| rows.numbers().end <= number)
        };
        let last = self
            .blocks
            .remove(&series)
            .filter(is_before)
            .map(|block| block.end);
        let start = last
            .filter(|end| end.0 == indexed.0)
            .map_or(indexed, |end| end.max(indexed));
        let Some(file) = self.files.iter().find(|file| file.number == start.0) else {
            return Ok(());
        };
        let mut block = Block {
            rows: Vec::new(),
            layout: file.layout.clone(),
            end: start,
        };
        let mut found_at = None;
        let scanned = file.scan(start.1, |record, next| {
            let own = record.streams.iter().filter(|taken| taken.series == series);
            let rows = own.filter_map(|taken| file.layout.rows_of(taken));
            block.rows.extend(
                rows.filter(|rows| rows.numbers().end > number && !rows.numbers().is_empty()),
            );
            block.end.1 = next;
            block.rows.is_empty() || next < *found_at.get_or_insert(next) + READ_BYTES
        });
        self.blocks.insert(series, block);
        // A file that someone has removed has lost its rows for good. Any other trouble may pass.
        scanned.or_else(|error| {
            (error.kind() == io::ErrorKind::NotFound)
                .then_some(())
                .ok_or(error)
        })
    }
}

impl Block {
    fn find(&self, number: u64) -> Option<(&LoggedRows, usize)> {
        let rows = self.rows.get(
            self.rows
                .partition_point(|rows| rows.numbers().end <= number),
        )?;
        Some((rows, rows.place_of(number)?))
    }
}

fn remove(file: LogFile) {
    if let Medium::Disk(path) = file.medium {
        let _ = fs::remove_file(path);
    }
}
