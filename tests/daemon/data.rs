//! The model as a service.

use std::process::Command;

use dedn_model::{Tally, keyed_rng};
use dedn_proto::{PosteriorRequest, PredictRequest, PublishRequest, Row, data_client::DataClient};
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::StandardNormal;
use tonic::Code;

use super::Solo;
use crate::harness::result::{learnt, list, node, number, text};
use crate::harness::{Sandbox, grpc, source_file, tool, until};

fn row(features: &[f64], label: f64) -> Row {
    Row {
        features: features.into(),
        labels: [("y".into(), label)].into(),
    }
}

/// Two live sources with different noise, each two links from the learner.
#[test]
fn a_posterior_across_daemons_equals_the_batch_formula() {
    let sandbox = Sandbox::with(
        "version = 1\nfeatures = ['p', 'q']\nintercept = true
        link = [{ between = ['a', 'hub'], capacity = 9e3 }, { between = ['b', 'hub'], capacity = 9e3 }, { between = ['hub', 'l'], capacity = 9e3 }]
        source = [
            { node = 'a', live = true, covariance = 1, streams.y = { rate = 1000, noise_variance = 0.25 } },
            { node = 'b', live = true, covariance = 1, streams.y = { rate = 1000, noise_variance = 9 } },
        ]
        learner = [{ node = 'l', type = 'y', prior_mean = [1, -2, 3], prior_covariance = [[2, 1, 0], [1, 3, 0], [0, 0, 0.5]] }]",
    );
    let result = sandbox.json("up net.toml --name lab");
    let client = async |name: &str| {
        DataClient::new(
            grpc::dial(text(&node(&result, name)["address"]), name, None)
                .await
                .unwrap(),
        )
    };
    let mut precision =
        DMatrix::from_row_slice(3, 3, &[2.0, 1.0, 0.0, 1.0, 3.0, 0.0, 0.0, 0.0, 0.5])
            .try_inverse()
            .unwrap();
    let (mut moment, mut rng) = (
        &precision * DVector::from_vec(vec![1.0, -2.0, 3.0]),
        keyed_rng(0, &["rows"]),
    );
    sandbox.steady("lab");
    for (source, noise) in [("a", 0.25), ("b", 9.0)] {
        let rows: Vec<Row> = (0..400)
            .map(|_| {
                row(
                    &[rng.random_range(-9.0..9.0), rng.random()],
                    rng.random_range(0.0..50.0),
                )
            })
            .collect();
        for row in &rows {
            let x = DVector::from_vec(vec![row.features[0], row.features[1], 1.0]);
            precision += &x * x.transpose() / noise;
            moment += x * row.labels["y"] / noise;
        }
        let reply = grpc::block_on(async {
            client(source)
                .await
                .publish(PublishRequest { rows })
                .await
                .unwrap()
                .into_inner()
        });
        assert_eq!(reply.streams[0].sent, 400);
    }
    until("all rows", || {
        learnt(&sandbox.json("status lab"), "l") == 800
    });
    let request = PosteriorRequest {
        covariance: true,
        ..PosteriorRequest::default()
    };
    let posterior = grpc::block_on(async {
        client("l")
            .await
            .get_posterior(request)
            .await
            .unwrap()
            .into_inner()
    });
    let covariance = precision.try_inverse().unwrap();
    assert!((DVector::from_vec(posterior.mean) - &covariance * moment).amax() < 1e-8);
    assert!(
        (DMatrix::from_vec(3, 3, posterior.covariance) - &covariance).amax()
            < 1e-8 * covariance.amax()
    );
}

/// Four hundred independent coefficients, drawn from the prior, are four hundred trials.
#[test]
fn intervals_cover_95_percent_on_a_gaussian_source() {
    let mut rng = keyed_rng(0, &["coverage"]);
    let mut normals =
        |count: usize| -> Vec<f64> { (0..count).map(|_| rng.sample(StandardNormal)).collect() };
    let truth = normals(400);
    let solo = Solo::new(&format!(
        "stream_seconds = 1\nconstants = {{ dimension = 400, tuning.steps = 1 }}
        source = {{ covariance = 1, streams.y = {{ rate = 2000, noise_variance = 50, truth = {truth:?} }} }}
        learner = [{{ type = 'y', prior_covariance = 1 }}]"
    ));
    let _daemon = solo.start();
    solo.status_when("the stream's end", |status| {
        status.streams[0].state() == dedn_proto::StreamState::Finished
            && status.learners[0].queued == 0
    });

    let posterior = solo
        .call(async |mut data| data.get_posterior(PosteriorRequest::default()).await)
        .unwrap();
    let inside = (0..400).map(|i| {
        f64::from((posterior.mean[i] - truth[i]).abs() <= 1.96 * posterior.variance[i].sqrt())
    });
    let coefficients = inside.collect::<Tally>().estimate().mean;

    let rows: Vec<Row> = (0..1000).map(|_| row(&normals(400), 0.0)).collect();
    let signals: Vec<f64> = rows
        .iter()
        .map(|row| {
            row.features
                .iter()
                .zip(&truth)
                .map(|(x, beta)| x * beta)
                .sum()
        })
        .collect();
    let reply = solo
        .call(async |mut data| {
            data.predict(PredictRequest {
                rows,
                ..PredictRequest::default()
            })
            .await
        })
        .unwrap();
    let trials = reply.predictions.iter().zip(signals).zip(normals(1000));
    let inside = trials.map(|((prediction, signal), noise)| {
        f64::from((prediction.lower..=prediction.upper).contains(&(signal + noise * 50f64.sqrt())))
    });
    let readings = inside.collect::<Tally>().estimate().mean;
    println!(
        "of {} samples: {coefficients} of coefficients and {readings} of readings",
        reply.samples
    );
    assert!(
        reply.samples > 0 && (coefficients - 0.95).abs() < 0.04 && (readings - 0.95).abs() < 0.03
    );
}

#[test]
fn bad_rows_are_refused_whole() {
    let solo = Solo::new(
        "constants.dimension = 2\nsource = { live = true, covariance = 1, streams.y = { rate = 50, noise_variance = 1 } }
        learner = [{ type = 'y', prior_covariance = 1 }]",
    );
    let _daemon = solo.start();
    let misspelt = Row {
        labels: [("Y".into(), 1.0)].into(),
        ..row(&[1.0, 1.0], 1.0)
    };
    for (bad, cause) in [
        (row(&[1.0], 1.0), "row 2 has 1 features"),
        (row(&[1.0, 2.0], f64::NAN), "row 2 holds NaN"),
        (misspelt, "not \"Y\""),
    ] {
        let rows = vec![row(&[1.0, 2.0], 3.0), bad];
        let refusal = solo
            .call(async |mut data| data.publish(PublishRequest { rows }).await)
            .unwrap_err();
        assert!(
            refusal.code() == Code::InvalidArgument && refusal.message().contains(cause),
            "{refusal}"
        );
    }
    assert_eq!(solo.status_when("a status", |_| true).streams[0].emitted, 0);
    let request = PredictRequest {
        r#type: "z".into(),
        ..PredictRequest::default()
    };
    assert_eq!(
        solo.call(async |mut data| data.predict(request).await)
            .unwrap_err()
            .code(),
        Code::NotFound
    );
}

#[test]
#[ignore = "needs python3 with grpcio and grpcio-tools"]
fn the_python_client_publishes_and_predicts() {
    let sandbox = Sandbox::with_file(&source_file("deploy/examples/live.toml"));
    let (proto, out) = (
        source_file("proto").display().to_string(),
        sandbox.path("").display().to_string(),
    );
    tool(&format!(
        "python3 -m grpc_tools.protoc -I {proto} --python_out={out} --grpc_python_out={out} dedn/v1/data.proto"
    ));
    let result = sandbox.json("up net.toml --name live");
    assert!(number(&list(&sandbox.steady("live")["rates"])[0]["rate"]) >= 500.0);
    let mut client = Command::new("python3");
    client
        .arg(source_file("deploy/examples/client.py"))
        .args(["roof", "lab"].map(|name| text(&node(&result, name)["address"])));
    // gRPC would send even a call to loopback through a proxy.
    for variable in ["grpc_proxy", "https_proxy", "http_proxy", "all_proxy"] {
        client
            .env_remove(variable)
            .env_remove(variable.to_uppercase());
    }
    let output = client.env("PYTHONPATH", out).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    let ozone = said
        .strip_prefix("500 samples: ozone ")
        .unwrap_or_else(|| panic!("{said}{}", String::from_utf8_lossy(&output.stderr)));
    assert!(
        (ozone.split(',').next().unwrap().parse::<f64>().unwrap() - (2.0 * 10.0 - 3.0 * 2.0 + 5.0))
            .abs()
            < 0.3,
        "{said}"
    );
}
