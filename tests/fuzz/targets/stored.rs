//! A daemon's files, with right checksums over wrong contents. It must start, plan, answer and save.

use std::{fs, path::PathBuf};

use dedn_input::current::NodeConfig;
use dedn_proto::current::SubscribeRequest;

const RECORDED: &str =
    "source = { data = 'rows.csv', streams.y = { rate = 1e5, noise_variance = 1 } }";
const ESTIMATING: &str = "source = { live = true, streams.y.rate = 10 }";
const LIVE: &str =
    "source = { live = true, covariance = 1, streams.y = { rate = 100, noise_variance = 1 } }";

const COMPLETE: &str = "pooling = 'complete'";
const PARTIAL: &str = "pooling = 'partial'";
const SUMMARIES: &str = "summaries = true";
const FADING_SUMMARIES: &str = "summaries = true, pooling = 'partial', half_life = 1e9";

/// A file of the fixtures, with the source and the learner's keys of a daemon that reads it.
type Case = (&'static str, &'static str, &'static str);

const STATE: [Case; 9] = [
    ("state-v1/learner-y-9fa6f596.state", RECORDED, COMPLETE),
    ("state-v2/learner-y-9fa6f596.state", RECORDED, COMPLETE),
    ("state-v2/learner-y-9fa6f596.state", RECORDED, PARTIAL),
    ("state-v2/stream-y-9fa6f596.state", RECORDED, COMPLETE),
    (
        "estimates-v2/estimates-bb6613a13546e756.state",
        ESTIMATING,
        COMPLETE,
    ),
    ("state-v3/learner-y-9fa6f596.state", LIVE, SUMMARIES),
    ("state-v3/learner-y-9fa6f596.state", LIVE, FADING_SUMMARIES),
    ("state-v3/source-solo-8e115fec.state", LIVE, SUMMARIES),
    (
        "state-v3/source-solo-8e115fec.state",
        ESTIMATING,
        FADING_SUMMARIES,
    ),
];

const LOGS: [Case; 7] = [
    (
        "logs-v1/learner-y-9fa6f596-cb8cfb52085dae00.1-0.samples",
        LIVE,
        COMPLETE,
    ),
    (
        "logs-v1/source-34e928f1bfd90d28.1-0.journal",
        LIVE,
        COMPLETE,
    ),
    ("logs-v1/source-34e928f1bfd90d28.2-0.journal", LIVE, PARTIAL),
    (
        "state-v3/learner-y-9fa6f596-c09cf306f9af89de.2-19.samples",
        LIVE,
        SUMMARIES,
    ),
    ("state-v3/source-solo-8e115fec.12-23.rows", LIVE, SUMMARIES),
    ("state-v3/source-solo-8e115fec.14-27.rows", LIVE, SUMMARIES),
    (
        "state-v3/source-solo-8e115fec.14-27.rows",
        ESTIMATING,
        FADING_SUMMARIES,
    ),
];

/// The magic and the version, which both kinds of file start with.
const HEADER: usize = 12;

fn fixture(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("../../tests/fixtures")
        .join(name)
}

/// An input is the number of a case, and then the payload of its file.
pub fn state_seeds() -> Vec<Vec<u8>> {
    let seed = |(number, (name, ..)): (u8, Case)| {
        [&[number], &fs::read(fixture(name)).unwrap()[HEADER + 4..]].concat()
    };
    (0..).zip(STATE).map(seed).collect()
}

pub fn run_state(bytes: &[u8]) {
    if let [number, payload @ ..] = bytes {
        let sealed = [&crc32fast::hash(payload).to_le_bytes(), payload].concat();
        start_with(STATE[usize::from(*number) % STATE.len()], &sealed);
    }
}

/// An input is the number of a case, and then the records of its file. Their checksums are made right.
pub fn log_seeds() -> Vec<Vec<u8>> {
    let seed = |(number, (name, ..)): (u8, Case)| {
        [&[number], &fs::read(fixture(name)).unwrap()[HEADER..]].concat()
    };
    (0..).zip(LOGS).map(seed).collect()
}

pub fn run_log(bytes: &[u8]) {
    let [number, records @ ..] = bytes else {
        return;
    };
    let mut records = records.to_vec();
    let mut rest = &mut records[..];
    while let Some((frame, after)) = rest.split_first_chunk_mut::<8>() {
        let length = after
            .len()
            .min(u32::from_le_bytes(*frame.first_chunk().unwrap()) as usize);
        frame[..4].copy_from_slice(&(length as u32).to_le_bytes());
        frame[4..].copy_from_slice(&crc32fast::hash(&after[..length]).to_le_bytes());
        rest = &mut after[length..];
    }
    start_with(LOGS[usize::from(*number) % LOGS.len()], &records);
}

/// Starts a daemon on the fixture's directory, where `body` follows the header of the case's file.
fn start_with((name, source, learner): Case, body: &[u8]) {
    let scratch = super::scratch();
    let (directory, file) = (scratch.path(), fixture(name));
    for entry in fs::read_dir(file.parent().unwrap())
        .unwrap()
        .map(Result::unwrap)
    {
        let mut bytes = fs::read(entry.path()).unwrap();
        if entry.path() == file {
            bytes.splice(HEADER.., body.iter().copied());
        }
        fs::write(directory.join(entry.file_name()), bytes).unwrap();
    }
    // The rows that the fixtures were made with.
    let rows: String = (0..300).map(|row| format!("1,{}\n", row * row)).collect();
    fs::write(directory.join("rows.csv"), format!("x,y\n{rows}")).unwrap();
    let text = format!(
        "version = 1\nname = 'solo'\nstate = '.'\ntimers.debounce = 0\n{source}
        constants = {{ features = ['x'], algorithm = 'dmaxtp', tuning.rounds = 20 }}
        learner = [{{ type = 'y', prior_covariance = 1, {learner} }}]"
    );
    fs::write(directory.join("solo.toml"), text).unwrap();
    let config = NodeConfig::read(&directory.join("solo.toml")).unwrap();

    let learner = &config.learners[0];
    if let Ok(Some(belief)) = dedn_daemon::saved_belief(&config, learner, directory) {
        belief.predict("solo", [&[1.0][..]].into_iter(), 0.95);
    }
    if let Ok(Some(mut cursor)) =
        dedn_daemon::saved_samples(&config, learner, directory, &SubscribeRequest::default())
    {
        let mut reads = 0;
        while cursor.has_more() && cursor.read().is_ok() {
            reads += 1;
            assert!(reads <= body.len() + 10, "the samples do not end");
        }
    }
    dedn_daemon::rehearse(config).unwrap();
}
