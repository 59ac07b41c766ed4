//! The log by itself, on a real directory.

use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use dedn_input::MessageDecoder;
use dedn_input::current::{NodeConfig, Schema};
use dedn_proto::current::{Position, Row, Stamp};
use tempfile::TempDir;

use super::*;

/// A source with these `features` and further `keys`.
fn config(directory: &TempDir, features: &str, keys: &str) -> NodeConfig {
    let path = directory.path().join("node.toml");
    let text = format!(
        "version = 1\nname = 'solo'\nstate = 'state'\nconstants.features = {features}\n[source]\nlive = true\n{keys}"
    );
    fs::write(&path, text).unwrap();
    NodeConfig::read(&path).unwrap()
}

const STREAM: &str = "streams.y.rate = 1";

fn open(config: &NodeConfig) -> (SourceLog, Vec<String>) {
    let mut warnings = Vec::new();
    let mut log = SourceLog::open(config, &mut warnings);
    log.configure(config);
    (log, warnings)
}

fn stream(log: &mut SourceLog) -> StreamReport {
    log.report().streams.into_values().next().unwrap()
}

/// All rows wait, and those before `needed_from` have been sent and saved.
fn views(log: &mut SourceLog, needed_from: u64) -> StreamViews {
    let view = |(kind, stream): (Name, StreamReport)| {
        let mut view = StreamView {
            needed_from,
            ..StreamView::default()
        };
        view.progress.position = Some(Position {
            series: stream.series,
            next: needed_from,
        });
        (kind, view)
    };
    log.report().streams.into_iter().map(view).collect()
}

/// Row `i` has the label `i`, and the features `i + 0.1`, `i + 0.2` and so on. Each is a call of its own.
fn take(log: &mut SourceLog, labels: std::ops::Range<u64>, needed_from: u64) {
    for label in labels.map(|label| label as f64) {
        let views = views(log, needed_from);
        let row = Row {
            features: Vec::from_iter(
                (1..=log.state.terms.width()).map(|i| label + i as f64 / 10.0),
            ),
            labels: views.keys().map(|kind| (kind.to_string(), label)).collect(),
            tag: String::new(),
        };
        let sender = Sender::Caller {
            publisher: 0,
            call: 0,
        };
        assert!(log.take(vec![row], sender, &views, Duration::ZERO).is_ok());
    }
}

/// The features and the label of each row that can be read, by its number.
fn rows(log: &mut SourceLog) -> BTreeMap<u64, (Vec<f64>, f64)> {
    let (StreamReport { series, extent, .. }, mut rows) = (stream(log), BTreeMap::new());
    // Backwards, so that each must be found anew.
    for number in extent.issued.ranges().flatten().rev() {
        let note = |row: dedn_protocol::Row<'_>| {
            drop(rows.insert(number, (row.features.into(), row.label)))
        };
        log.files
            .visit_row((series, number), &mut Default::default(), note)
            .unwrap();
    }
    rows
}

fn labels(log: &mut SourceLog) -> Vec<u64> {
    rows(log)
        .into_values()
        .map(|(_, label)| label as u64)
        .collect()
}

/// The rows in the summary, and the mean of their labels.
fn summed(log: &mut SourceLog) -> (u64, f64) {
    let series = stream(log).series;
    let (summary, _) = log.state.streams[&series].sums.summary(None, 0.0).unwrap();
    let sums = summary.contents.trusted;
    assert_eq!(sums.weight, summary.rows as f64);
    (
        summary.rows,
        ((sums.origin[0] + sums.offset[0]) * 1e6).round() / 1e6,
    )
}

fn files(directory: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory.join("state"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut paths = Vec::from_iter(paths.filter(|path| path.extension().unwrap() == extension));
    paths.sort();
    paths
}

#[test]
fn a_copy_of_the_state_keeps_each_rows_number_and_gives_new_rows_others() {
    let directory = tempfile::tempdir().unwrap();
    let config = config(&directory, "['a']", STREAM);
    take(&mut open(&config).0, 0..10, 0);
    let copy = files(directory.path(), "rows");

    let mut numbered = BTreeMap::new();
    for labels in [10..20, 20..30] {
        let (mut log, _) = open(&config);
        take(&mut log, labels, 0);
        for (number, (_, label)) in rows(&mut log) {
            assert_eq!(*numbered.entry(number).or_insert(label), label);
        }
        let later = files(directory.path(), "rows")
            .into_iter()
            .filter(|path| !copy.contains(path));
        later.for_each(|path| fs::remove_file(path).unwrap());
    }
    assert_eq!(numbered.len(), 30);
}

#[test]
fn the_log_keeps_to_its_size_and_its_sums_outlast_its_rows() {
    for (needed_from, bytes) in [(0, 18_000..22_000), (u64::MAX, 1_000..4_000)] {
        let directory = tempfile::tempdir().unwrap();
        let config = config(&directory, "['a']", &format!("retain = '20 kB'\n{STREAM}"));
        take(&mut open(&config).0, 0..1000, needed_from);
        let sizes = files(directory.path(), "rows")
            .into_iter()
            .map(|path| fs::metadata(path).unwrap().len());
        assert!(bytes.contains(&sizes.sum::<u64>()));

        let (mut log, _) = open(&config);
        let first = stream(&mut log).extent.retained_from;
        assert_eq!(labels(&mut log), Vec::from_iter(first..1000));
        assert_eq!(summed(&mut log), (1000, 499.5));
    }
}

#[test]
fn rows_follow_their_features_and_their_stream() {
    let directory = tempfile::tempdir().unwrap();
    let (mut log, _) = open(&config(&directory, "['a', 'b', 'c']", STREAM));
    take(&mut log, 0..100, 0);
    log.write_checkpoint().unwrap();

    let renamed = "streams.z = { rate = 1, column = 'y' }";
    let (mut log, warnings) = open(&config(
        &directory,
        "['c', 'a']\nconstants.intercept = true",
        renamed,
    ));
    assert_eq!(
        (&rows(&mut log)[&7], warnings),
        (&(vec![7.3, 7.1], 7.0), vec![])
    );
    assert_eq!(summed(&mut log), (100, 49.5));

    let (mut log, _) = open(&config(&directory, "['a']", "streams.other.rate = 1"));
    assert!(log.report().warnings[0].starts_with("100 rows of \"y\" wait"));
    let (_, warnings) = open(&config(&directory, "['a', 'new']", STREAM));
    assert!(
        warnings[0].starts_with("100 rows of \"y\" were waiting"),
        "{warnings:?}"
    );
}

#[test]
fn a_new_marker_of_missing_values_begins_the_sums_anew() {
    let directory = tempfile::tempdir().unwrap();
    let (mut log, _) = open(&config(&directory, "['a']", STREAM));
    take(&mut log, 0..10, 0);
    let mended = config(&directory, "['a']", &format!("missing = [-999]\n{STREAM}"));
    log.configure(&mended);
    take(&mut log, 10..21, 0);
    for log in [&mut log, &mut open(&mended).0] {
        assert_eq!(
            (summed(log), stream(log).extent.sums.from),
            ((11, 15.0), 10)
        );
        assert_eq!(labels(log).len(), 21);
    }
}

#[test]
fn what_a_failed_sync_leaves_in_doubt_is_written_again() {
    let directory = tempfile::tempdir().unwrap();
    let config = config(&directory, "['a']", STREAM);
    let (mut log, _) = open(&config);
    take(&mut log, 0..5, 0);
    log.files.sync().unwrap();
    let first = files(directory.path(), "rows").remove(0);
    let synced = fs::read(&first).unwrap();
    take(&mut log, 5..10, 0);
    assert!(
        log.files
            .sync_by(|_| Err(io::Error::other("a bad block")))
            .is_err()
    );
    take(&mut log, 10..11, 0);

    for has_lost_them in [false, true] {
        if has_lost_them {
            fs::write(&first, &synced).unwrap();
        }
        let (mut log, _) = open(&config);
        assert_eq!(
            (labels(&mut log), summed(&mut log)),
            (Vec::from_iter(0..11), (11, 5.0))
        );
    }
}

#[test]
fn damage_is_reported_and_a_cut_last_record_is_not() {
    let directory = tempfile::tempdir().unwrap();
    let config = config(&directory, "['a']", STREAM);
    take(&mut open(&config).0, 0..10, 0);
    let path = files(directory.path(), "rows").remove(0);
    let mut bytes = fs::read(&path).unwrap();
    bytes.pop();
    fs::write(&path, &bytes).unwrap();
    let (mut log, warnings) = open(&config);
    assert_eq!((labels(&mut log).len(), warnings), (9, vec![]));

    let label = 4f64.to_le_bytes();
    let place = bytes.windows(8).position(|window| window == label).unwrap();
    bytes[place] ^= 1;
    fs::write(&path, &bytes).unwrap();
    let (mut log, warnings) = open(&config);
    assert!(
        labels(&mut log).len() == 4 && warnings[0].contains("is damaged"),
        "{warnings:?}"
    );
}

#[test]
fn sums_for_a_half_life_forget_by_the_rows_own_times() {
    let mut sums = sums::Sums::default();
    sums.keep_for(&[10.0], 0.0);
    for (number, time) in [(0, 0.0), (1, 10.0)] {
        sums.begin(1, number..number + 1, time);
        sums.add(&[1.0], number as f64);
    }
    let weight = |half_life| {
        sums.summary(half_life, 20.0)
            .unwrap()
            .0
            .contents
            .trusted
            .weight
    };
    assert_eq!([weight(Some(10.0)), weight(None)], [0.75, 2.0]);
}

fn feed_layout(config: &NodeConfig) -> Arc<FeedLayout> {
    let source = config.source.as_ref().unwrap();
    Arc::new(FeedLayout {
        schema: Schema::of(&config.constants, source),
        kinds: source.streams.keys().cloned().collect(),
    })
}

/// Gives the log `messages` as a broker would, at the time `seconds`.
fn deliver(log: &mut SourceLog, layout: &Arc<FeedLayout>, messages: &[&str], seconds: u64) {
    let mut decoder = MessageDecoder::new(layout.schema.clone());
    let delivery = |message: &&str| Delivery {
        stamp: Stamp::default(),
        topic: 0,
        retained: false,
        resent: false,
        rows: decoder
            .decode("", message.as_bytes())
            .into_iter()
            .flatten()
            .collect(),
        bad: None,
    };
    let sender = Sender::Broker(layout.clone(), messages.iter().map(delivery).collect());
    let views = views(log, 0);
    assert!(
        log.take(Vec::new(), sender, &views, Duration::from_secs(seconds))
            .is_ok()
    );
}

const JOINED: &str = "streams.y.rate = 1\njoin = 5\ntag = 't'";

#[test]
fn parts_that_wait_for_their_partners_outlast_any_crash() {
    let messages = [
        r#"{"t": "p", "a": 1}"#,
        r#"{"t": "q", "y": 6}"#,
        r#"{"t": "p", "b": 2}"#,
        r#"{"t": "p", "y": 3}"#,
        r#"{"t": "q", "a": 4, "b": 5}"#,
        // With no tag, this waits in case it begins a burst.
        r#"{"a": 7, "b": 8, "y": 9}"#,
    ];
    // Each bit says whether there is a crash after that message.
    for (crashes, has_checkpoints) in
        (0..1 << messages.len()).flat_map(|crashes| [(crashes, false), (crashes, true)])
    {
        let directory = TempDir::new().unwrap();
        let config = config(&directory, "['a', 'b']", JOINED);
        let ((mut log, _), layout) = (open(&config), feed_layout(&config));
        for (place, message) in messages.into_iter().enumerate() {
            deliver(&mut log, &layout, &[message], 0);
            if has_checkpoints && place % 2 == 0 {
                log.write_checkpoint().unwrap();
            }
            if crashes >> place & 1 == 1 {
                (log, _) = open(&config);
            }
        }
        // The second run would make a row again if the log still had its parts.
        for _ in 0..2 {
            for seconds in [0, 10] {
                deliver(&mut log, &layout, &[], seconds);
            }
            (log, _) = open(&config);
        }
        let expected = [1.0, 4.0, 7.0].map(|a| (vec![a, a + 1.0], a + 2.0));
        assert_eq!(Vec::from_iter(rows(&mut log).into_values()), expected);
        assert_eq!(stream(&mut log).unnumbered.skipped, 0);
    }
}

#[test]
fn a_part_of_other_fields_is_counted_as_skipped() {
    let directory = TempDir::new().unwrap();
    let before = config(&directory, "['a', 'b']", JOINED);
    deliver(
        &mut open(&before).0,
        &feed_layout(&before),
        &[r#"{"t": "p", "a": 1, "y": 3}"#],
        0,
    );
    let after = config(&directory, "['b', 'a']", JOINED);
    let (mut log, _) = open(&after);
    deliver(
        &mut log,
        &feed_layout(&after),
        &[r#"{"t": "p", "a": 2}"#],
        0,
    );
    assert!(rows(&mut log).is_empty());
    assert_eq!(stream(&mut log).unnumbered.skipped, 1);
}
