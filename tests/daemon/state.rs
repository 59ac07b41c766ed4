//! What a daemon keeps across restarts, and what it does with bad files.

use std::fs;
use std::path::PathBuf;

use dedn_proto::{PosteriorRequest, current};
use rustix::process::Signal;

use super::{Solo, stop};
use crate::harness::{SmallDisk, grpc};

/// A node that replays `rows.csv` to a learner of its own.
fn recorded(rate: u32, save: f64) -> String {
    format!(
        "state = 'state'\nconstants.features = ['x']\ntimers.save = {save}
        source = {{ data = 'rows.csv', streams.y = {{ rate = {rate}, noise_variance = 1 }} }}
        learner = [{{ type = 'y', prior_covariance = 1 }}]"
    )
}

/// Row `i` has `x = 1` and `y = i²`, so the posterior mean gives away which rows it holds.
fn write_rows(solo: &Solo, rows: u64) {
    solo.sandbox.write(
        "rows.csv",
        "x,y\n".to_owned()
            + &(0..rows)
                .map(|i| format!("1,{}\n", i * i))
                .collect::<String>(),
    );
}

fn with_rows(rest: &str, rows: u64) -> Solo {
    let solo = Solo::new(rest);
    write_rows(&solo, rows);
    solo
}

/// These rows fit the declared noise and the prior, so they draw no warning of their own.
fn with_sound_rows(rest: &str, rows: usize) -> Solo {
    let solo = Solo::new(rest);
    let pairs = "1,-1\n1,1\n".repeat(rows / 2);
    solo.sandbox.write("rows.csv", format!("x,y\n{pairs}"));
    solo
}

#[track_caller]
fn assert_each_row_once(solo: &Solo, rows: u64) {
    assert_eq!(solo.exhausted(rows).learners[0].samples, rows);
    let posterior = solo
        .call(async |mut data| data.get_posterior(PosteriorRequest::default()).await)
        .unwrap();
    let expected = (0..rows).map(|i| (i * i) as f64).sum::<f64>() / (rows + 1) as f64;
    assert!(
        (posterior.mean[0] / expected - 1.0).abs() < 1e-12,
        "{} is not {expected}",
        posterior.mean[0]
    );
}

fn saved(solo: &Solo, prefix: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(solo.sandbox.path("state"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| {
            path.file_name()
                .unwrap()
                .to_str()
                .unwrap()
                .starts_with(prefix)
                && path.extension().unwrap() == "state"
        })
        .collect()
}

#[test]
fn sigterm_loses_nothing_and_repeats_nothing() {
    let solo = with_rows(&recorded(1000, 3600.0), 1500);
    let daemon = solo.start();
    solo.status_when("some samples", |status| status.learners[0].samples > 0);
    stop(daemon);
    let daemon = solo.start();
    assert_each_row_once(&solo, 1500);
    assert!(solo.exhausted(1500).streams[0].emitted < 1500);
    assert!(stop(daemon).contains("saved=true"));
}

#[test]
fn rows_that_are_appended_are_sent_and_the_old_ones_are_not() {
    let solo = with_rows(&recorded(100_000, 3600.0), 300);
    let daemon = solo.start();
    assert_each_row_once(&solo, 300);
    write_rows(&solo, 450);
    daemon.signal(Signal::HUP);
    assert_each_row_once(&solo, 450);
    stop(daemon);
    write_rows(&solo, 500);
    let daemon = solo.start();
    assert_each_row_once(&solo, 500);
    stop(daemon);

    write_rows(&solo, 300);
    let _daemon = solo.start();
    let status = solo.exhausted(300);
    assert!(
        status.warnings[0].contains("rows have been changed or removed")
            && status.learners[0].samples == 800
    );
}

#[test]
fn a_source_that_lost_its_position_sends_no_row_again() {
    let solo = with_rows(&recorded(100_000, 3600.0), 300);
    let daemon = solo.start();
    solo.exhausted(300);
    stop(daemon);
    fs::remove_file(&saved(&solo, "stream")[0]).unwrap();
    let _daemon = solo.start();
    assert_each_row_once(&solo, 300);
}

#[test]
fn a_damaged_file_is_reported_and_kept_and_a_former_models_only_kept() {
    let solo = with_rows(&recorded(100_000, 3600.0), 300);
    let daemon = solo.start();
    solo.exhausted(300);
    stop(daemon);
    let file = saved(&solo, "learner").remove(0);
    let good = fs::read(&file).unwrap();
    let mut damaged = good.clone();
    damaged[40] ^= 1;

    let another = recorded(100_000, 3600.0).replace("type = 'y'", "type = 'y', model = 'second'");
    for (bytes, config, cause, rows) in [
        (
            damaged,
            recorded(100_000, 3600.0),
            Some("checksum is wrong"),
            310,
        ),
        // The user has asked for that.
        (good, another, None, 320),
    ] {
        fs::write(&file, &bytes).unwrap();
        solo.configure(&config);
        write_rows(&solo, rows);
        let daemon = solo.start();
        let status = solo.exhausted(rows);
        let of_files: Vec<&String> = status
            .warnings
            .iter()
            .filter(|warning| warning.contains("It is kept"))
            .collect();
        assert!(
            status.learners[0].samples == 10
                && of_files.len() == usize::from(cause.is_some())
                && cause.is_none_or(|cause| of_files[0].contains(cause)),
            "{status:?}"
        );
        stop(daemon);
        assert_eq!(fs::read(&file).unwrap(), bytes);
    }
    assert_eq!(saved(&solo, "learner").len(), 3);
}

#[test]
fn a_model_of_other_features_is_reported_once() {
    let solo = Solo::new("");
    for (dimension, warnings) in [(1, 0), (2, 1), (3, 1), (3, 0)] {
        solo.configure(&format!(
            "state = 'state'\nconstants.dimension = {dimension}\nlearner = [{{ type = 'y' }}]"
        ));
        let daemon = solo.start();
        let found = solo.status_when("a status", |_| true).warnings;
        assert!(
            found.len() == warnings && found.iter().all(|text| text.contains("of another model")),
            "{found:?}"
        );
        stop(daemon);
    }
}

/// Each fixture was saved part of the way through the file, so it also pins the order of the replay.
#[test]
fn state_of_every_version_resumes() {
    for fixture in ["state-v1", "state-v2"] {
        let solo = with_rows(&recorded(100_000, 3600.0), 300);
        solo.copy_fixture(fixture);
        let daemon = solo.start();
        assert_each_row_once(&solo, 300);
        assert!((1..300).contains(&solo.exhausted(300).streams[0].emitted));
        stop(daemon);
        let _daemon = solo.start();
        assert_each_row_once(&solo, 300);
    }
}

#[test]
fn the_pooled_sums_of_version_1_count_under_partial_pooling_too() {
    let config = recorded(0, 3600.0);
    let posteriors = [
        config.clone(),
        config.replace("type = 'y'", "type = 'y', pooling = 'partial'"),
    ]
    .map(|config| {
        let solo = with_rows(&config, 300);
        solo.copy_fixture("state-v1");
        let _daemon = solo.start();
        solo.call(async |mut data| data.get_posterior(PosteriorRequest::default()).await)
            .unwrap()
    });
    let samples = posteriors[0].samples["solo"] as f64;
    for posterior in &posteriors {
        assert!((posterior.variance[0] * (samples + 1.0) - 1.0).abs() < 1e-12 && samples > 0.0);
        assert!((posterior.mean[0] / posteriors[0].mean[0] - 1.0).abs() < 1e-12);
    }
}

#[test]
fn saved_estimates_of_version_2_resume() {
    let solo = Solo::new(
        "state = 'state'\nconstants.features = ['x']\nsource = { live = true, streams.y.rate = 10 }",
    );
    solo.copy_fixture("estimates-v2");
    let _daemon = solo.start();
    let status = solo.status_when("a status", |_| true);
    // The rows were `x = 1`, and `y` of 1 and 5 in turn.
    assert!(
        (4.0..4.5).contains(&status.streams[0].noise_variance),
        "{status:?}"
    );
}

/// The daemon was killed before any save, with three rows learnt, and two held for a plan.
#[test]
fn a_log_and_a_journal_of_version_1_resume() {
    let solo = Solo::new(
        "state = 'state'\nconstants.features = ['x']\nlearner = [{ type = 'y', prior_covariance = 1 }]
        source = { live = true, covariance = 1, streams.y = { rate = 100, noise_variance = 1 } }",
    );
    solo.copy_fixture("logs-v1");
    let _daemon = solo.start();
    solo.status_when("the rows that were held", |status| {
        status.learners[0].samples == 5
    });
    let samples = grpc::block_on(async {
        let channel = grpc::dial(&solo.address, "solo", None).await.unwrap();
        let mut client = current::data_client::DataClient::new(channel);
        let replies = client.subscribe(current::SubscribeRequest::default()).await;
        replies
            .unwrap()
            .into_inner()
            .message()
            .await
            .unwrap()
            .unwrap()
            .samples
    });
    let found = samples
        .iter()
        .map(|sample| (sample.offset, sample.label, sample.tag.clone()));
    let expected = (1..=5).map(|row| (row, row as f64, format!("t{row}")));
    assert_eq!(Vec::from_iter(found), Vec::from_iter(expected));
}

#[test]
fn two_daemons_cannot_share_a_state_directory() {
    let solo = with_rows(&recorded(1, 3600.0), 10);
    let _daemon = solo.start();
    solo.sandbox.write(
        "twin.toml",
        solo.sandbox
            .read("solo.toml")
            .replace(&solo.address, "127.0.0.1:0"),
    );
    solo.sandbox
        .fails("node twin.toml", 1, "another daemon is using the state");
}

#[test]
fn a_bad_new_configuration_is_refused_and_the_old_one_stays() {
    let good = recorded(7, 3600.0);
    let solo = with_sound_rows(&good, 1000);
    let daemon = solo.start();
    let edits = [
        ("rate = 7", "rate = -1", "solo.toml:7"),
        ("rows.csv", "gone.csv", "gone.csv"),
        (
            "timers.save",
            "constants.seed = 1\ntimers.save",
            "`constants`",
        ),
    ];
    for (old, new, cause) in edits {
        solo.configure(&good.replace(old, new));
        daemon.signal(Signal::HUP);
        let status = solo.status_when(cause, |status| {
            status
                .warnings
                .iter()
                .any(|warning| warning.contains(cause))
        });
        assert_eq!(
            (status.streams[0].rate, status.counters.unwrap().epochs),
            (7.0, 1)
        );
    }
    solo.configure(&recorded(9, 3600.0));
    daemon.signal(Signal::HUP);
    solo.status_when("the new rate", |status| {
        status.streams[0].rate == 9.0 && status.warnings.is_empty()
    });
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn a_full_disk_is_reported_and_the_daemon_goes_on() {
    let solo = with_sound_rows(&recorded(200, 0.1), 50_000);
    let disk = SmallDisk::mount(solo.sandbox.path("state"), "64k");
    disk.fill();

    let _daemon = solo.start();
    let full = solo.status_when("the warning", |status| {
        status
            .warnings
            .iter()
            .any(|warning| warning.contains("No space left"))
    });
    solo.status_when("more samples", |status| {
        status.learners[0].samples > full.learners[0].samples
    });
    disk.free();
    solo.status_when("a save", |status| status.warnings.is_empty());
    assert_eq!(saved(&solo, "learner").len(), 1);
}
