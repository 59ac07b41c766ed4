//! State directories that earlier builds have written. In all of them, every row has `x = 1`.

use std::fs;

use dedn_proto::{PosteriorRequest, PublishRequest, Row, current};

use crate::daemon::{Solo, stop};
use crate::harness::{grpc, until};

const SOURCE: &str =
    "source = { live = true, covariance = 1, streams.y = { rate = 100, noise_variance = 1 } }";
const LEARNER: &str = "learner = [{ type = 'y', prior_covariance = 1, summaries = true }]";

fn with_fixture(name: &str, roles: &[&str]) -> Solo {
    let solo = Solo::new(&format!(
        "state = 'state'\nconstants.features = ['x']\n{}",
        roles.join("\n")
    ));
    solo.copy_fixture(name);
    solo
}

/// The names of the state's files that hold `part`.
fn files(solo: &Solo, part: &str) -> Vec<String> {
    let entries = fs::read_dir(solo.sandbox.path("state")).unwrap().flatten();
    let names = entries.map(|entry| entry.file_name().into_string().unwrap());
    names.filter(|name| name.contains(part)).collect()
}

/// Waits for a model of as many rows as there are `labels`, and checks that it is theirs.
#[track_caller]
fn assert_model(solo: &Solo, labels: impl Iterator<Item = u32> + Clone) {
    let precision = 1.0 + labels.clone().count() as f64;
    let posterior = || {
        solo.call(async |mut data| data.get_posterior(PosteriorRequest::default()).await)
            .unwrap()
    };
    until("the rows", || {
        1.0 / posterior().variance[0] > precision - 0.5
    });
    let (found, sum) = (posterior(), f64::from(labels.sum::<u32>()));
    assert!(
        (found.variance[0] * precision - 1.0).abs() < 1e-12
            && (found.mean[0] * precision / sum - 1.0).abs() < 1e-12,
        "{found:?}"
    );
}

/// The label and the tag of each sample in the learner's log.
fn samples(solo: &Solo) -> Vec<(f64, String)> {
    grpc::block_on(async {
        let channel = grpc::dial(&solo.address, "solo", None).await.unwrap();
        let mut client = current::data_client::DataClient::new(channel);
        let request = current::SubscribeRequest {
            stop_at_end: true,
            ..Default::default()
        };
        let replies = client.subscribe(request).await;
        let (mut replies, mut samples) = (replies.unwrap().into_inner(), Vec::new());
        while let Some(reply) = replies.message().await.unwrap() {
            samples.extend(
                reply
                    .samples
                    .into_iter()
                    .map(|sample| (sample.label, sample.tag)),
            );
        }
        samples
    })
}

/// Rows 1 to 3 have been learnt, and rows 4 and 5 wait. A row's label is its number.
#[test]
fn rows_in_a_released_journal_leave_once_though_it_is_put_back() {
    let solo = with_fixture("logs-v1", &[SOURCE, LEARNER]);
    let read = |name: String| {
        (
            fs::read(solo.sandbox.path(&format!("state/{name}"))).unwrap(),
            name,
        )
    };
    let journal = Vec::from_iter(files(&solo, ".journal").into_iter().map(read));
    // The journal comes back beside the log that took it over, and then in the place of that log.
    for (label, is_log_lost) in [(6, false), (7, false), (8, true)] {
        for name in files(&solo, "source-").iter().filter(|_| is_log_lost) {
            fs::remove_file(solo.sandbox.path(&format!("state/{name}"))).unwrap();
        }
        for (bytes, name) in &journal {
            solo.sandbox.write(&format!("state/{name}"), bytes);
        }
        let daemon = solo.start();
        let rows = vec![Row {
            features: vec![1.0],
            labels: [("y".into(), f64::from(label))].into(),
        }];
        solo.call(async |mut data| data.publish(PublishRequest { rows }).await)
            .unwrap();
        assert_model(&solo, 1..=label);
        let labels = samples(&solo).into_iter().map(|(label, _)| label as u32);
        let mut labels = Vec::from_iter(labels);
        labels.sort_unstable();
        assert_eq!(labels, Vec::from_iter(1..=label));
        stop(daemon);
        assert_eq!(files(&solo, ".journal"), [""; 0]);
    }
}

/// Row `i` has the label `i` and the tag `ti`. The saved model has had a summary of rows 1 to 60, and the
/// learner's log ends with rows 61 to 63. The source has had rows 64 and 65 too. Its first rows are only in
/// its checkpoint.
const SUMMARISED: &str = "state-v3";

#[test]
fn a_model_of_version_3_resumes_with_its_summary() {
    let solo = with_fixture(SUMMARISED, &[LEARNER]);
    for name in files(&solo, ".samples") {
        fs::remove_file(solo.sandbox.path(&format!("state/{name}"))).unwrap();
    }
    let _daemon = solo.start();
    assert_model(&solo, 1..=60);
}

#[test]
fn a_sample_log_of_version_2_resumes() {
    let solo = with_fixture(SUMMARISED, &[LEARNER]);
    let _daemon = solo.start();
    assert_model(&solo, 1..=63);
    let last = [61, 62, 63].map(|row| (f64::from(row), format!("t{row}")));
    assert!(samples(&solo).ends_with(&last));
}

#[test]
fn a_sources_log_resumes_with_the_rows_that_its_learner_lacks() {
    let solo = with_fixture(SUMMARISED, &[SOURCE, LEARNER]);
    let _daemon = solo.start();
    assert_model(&solo, 1..=65);
    let last = [64, 65].map(|row| (f64::from(row), format!("t{row}")));
    until("the last rows", || samples(&solo).ends_with(&last));
}

#[test]
fn a_sources_checkpoint_resumes_with_the_sums_of_rows_that_are_gone() {
    let solo = with_fixture(
        SUMMARISED,
        &[SOURCE, &LEARNER.replace("type", "model = 'new', type")],
    );
    let _daemon = solo.start();
    assert_model(&solo, 1..=65);
}
