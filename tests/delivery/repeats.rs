//! Rows that come to a source again count neither in its estimates nor in its sums.

use dedn_proto::current::{PublishRequest, Row, data_client::DataClient};

use super::lab::{SUMMARIES, assert_each_row_once, covered, network, restart, up};
use super::rows::{fit, lines, row};
use crate::harness::result::{model, node, number, text};
use crate::harness::{Sandbox, grpc};
use crate::mqtt::{await_subscription, broker::Broker, login};

const ROWS: u64 = 400;

fn estimating(source: &str) -> Sandbox {
    up(
        &network(source, SUMMARIES).replace(", noise_variance = 1", ""),
        "",
    )
}

fn squared_residual(number: u64, fit: &[f64]) -> f64 {
    let [a, b, y] = row(number);
    (y - fit[0] * a - fit[1] * b - fit[2]).powi(2)
}

/// The 40 rows of the first half that fit worst. Each of them ten more times would raise the noise by half.
fn worst_rows() -> Vec<u64> {
    let (fit, mut numbers) = (fit(0..ROWS), Vec::from_iter(0..ROWS / 2));
    numbers.sort_by(|&a, &b| squared_residual(b, &fit).total_cmp(&squared_residual(a, &fit)));
    numbers[..40].into()
}

#[track_caller]
fn assert_noise_is_of_each_row_once(sandbox: &Sandbox) {
    let result = assert_each_row_once(sandbox, ROWS);
    let fit = fit(0..ROWS);
    let squares: f64 = (0..ROWS).map(|number| squared_residual(number, &fit)).sum();
    let ratio = number(&model(&result, "lab")["noise_variance"]) * (ROWS - 3) as f64 / squares;
    // The estimate errs on the high side.
    assert!(
        (0.95..1.2).contains(&ratio),
        "{ratio} times the residual variance"
    );
}

fn as_message(number: u64) -> Row {
    let [a, b, y] = row(number);
    Row {
        features: vec![a, b],
        labels: [("y".into(), y)].into(),
        tag: format!("t{number}"),
    }
}

#[test]
fn a_repeated_call_changes_no_estimate() {
    let sandbox = estimating("");
    let result = sandbox.steady("t");
    grpc::block_on(async {
        let channel = grpc::dial(text(&node(&result, "site")["address"]), "site", None);
        let mut source = DataClient::new(channel.await.unwrap());
        let worst = worst_rows();
        let others = Vec::from_iter((0..ROWS).filter(|number| !worst.contains(number)));
        for (call, numbers) in [(1, &worst); 11].into_iter().chain([(2, &others)]) {
            let rows = numbers.iter().copied().map(as_message).collect();
            let request = PublishRequest {
                rows,
                publisher: 7,
                call,
                ..PublishRequest::default()
            };
            source.publish(request).await.unwrap();
        }
    });
    assert_noise_is_of_each_row_once(&sandbox);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_repeated_message_changes_no_estimate() {
    let mut broker = Broker::new();
    broker.start();
    let sandbox = estimating(&format!(
        "mqtt = {{ url = 'mqtt://127.0.0.1:{}', topic = 'roof', {} }}",
        broker.port,
        login()
    ));
    await_subscription(&sandbox);
    broker.publish("roof", "", &lines(0..ROWS / 2));
    covered(&sandbox, ROWS / 2);
    // Equal messages are repeats only soon after a reconnection.
    restart(&sandbox, "site");
    broker.publish(
        "roof",
        "",
        &(lines(worst_rows()).repeat(10) + &lines(ROWS / 2..ROWS)),
    );
    assert_noise_is_of_each_row_once(&sandbox);
}
