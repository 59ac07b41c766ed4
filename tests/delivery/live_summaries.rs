//! Live feeds, through a link that carries few of their rows.

use std::time::Instant;

use serde_json::Value;

use super::lab::{
    SUMMARIES, apply, await_warning, count, covered, narrowed, network, publish, publish_lines,
    restart, settled, status_when, up, with_annex,
};
use super::rows::{assert_exact, fit, line, line_of, lines, row, vector};
use super::sensor::Sensor;
use crate::harness::result::{model, number};

fn thin() -> String {
    narrowed(&network("", SUMMARIES), 10)
}

/// The plan carries none of its rows.
fn without_samples() -> String {
    thin().replace("rate = 1e5", "rate = 0")
}

#[test]
fn a_feed_at_twenty_times_its_link_is_learnt_whole_though_every_node_is_killed() {
    // The source estimates its covariance and its noise.
    let network = thin()
        .replace("covariance = [8, 3, 1]", "")
        .replace(", noise_variance = 1", "");
    let sandbox = up(&network, "");
    let sensor = Sensor::start(&sandbox, 0..u64::MAX, 200, line);
    let in_model = |result: &Value| count(&model(result, "lab")["covered"]);
    for node in ["site", "hub", "lab"] {
        let before = in_model(&sandbox.steady("t"));
        status_when(&sandbox, "a summary", |result| {
            in_model(result) > before + 200
        });
        restart(&sandbox, node);
    }
    let rows = sensor.stop();
    let result = covered(&sandbox, rows);
    let model = model(&result, "lab");
    println!("{rows} rows, {} of them as samples", model["learnt"]);
    assert!(count(&model["learnt"]) < rows / 2, "{model}");
    assert_exact(&model["mean"], &fit(0..rows));
}

#[test]
fn rows_from_before_summaries_are_turned_on_count_once() {
    let sandbox = up(&narrowed(&network("", ""), 100), "");
    publish(&sandbox, 0..1000);
    let before = status_when(&sandbox, "samples", |result| {
        count(&model(result, "lab")["learnt"]) > 50
    });
    assert!(count(&model(&before, "lab")["covered"]) < 1000);

    apply(&sandbox, &narrowed(&network("", SUMMARIES), 100));
    assert_exact(
        &model(&settled(&sandbox, 1000), "lab")["mean"],
        &fit(0..1000),
    );
    publish(&sandbox, 1000..1010);
    assert_exact(
        &model(&settled(&sandbox, 1010), "lab")["mean"],
        &fit(0..1010),
    );
}

/// The same rows come twice, the second time with labels that are higher by 1. So the intercept gives away
/// the weight of the first, which must fit the time that the test has measured between them.
#[test]
fn one_learner_forgets_by_its_half_life_and_another_forgets_nothing() {
    let network = with_annex(&without_samples(), 10, "summaries = true\nhalf_life = 2");
    let sandbox = up(&network, "");
    let first_began = Instant::now();
    publish(&sandbox, 0..1000);
    let variance = |result: &Value| number(&model(result, "annex")["variance"][0]);
    let fresh = variance(&covered(&sandbox, 1000));
    let first_ended = Instant::now();
    status_when(&sandbox, "forgetting", |result| {
        variance(result) > 2.0 * fresh
    });

    let raised = |number| {
        let [a, b, y] = row(number);
        line_of(1000 + number, [a, b, y + 1.0])
    };
    let least_age = first_ended.elapsed();
    publish_lines(&sandbox, &String::from_iter((0..1000).map(raised)));
    let result = covered(&sandbox, 2000);
    let [least, most] =
        [first_began.elapsed(), least_age].map(|age| (-age.as_secs_f64() / 2.0).exp2());

    let mut expected = fit(0..1000);
    let rise = vector(&model(&result, "annex")["mean"])[2] - expected[2];
    let weight = 1.0 / rise - 1.0;
    assert!(
        (least..most).contains(&weight),
        "{weight} is not within {least} and {most}"
    );
    expected[2] += 0.5;
    assert_exact(&model(&result, "lab")["mean"], &expected);
}

#[test]
fn a_stuck_spell_is_reported_and_left_out_though_no_sample_comes() {
    let sandbox = up(&without_samples(), "");
    let stuck = |number| {
        let [a, b, _] = row(number);
        line_of(number, [a, b, 77.0])
    };
    publish_lines(
        &sandbox,
        &(lines(0..1000) + &String::from_iter((1000..1300).map(stuck))),
    );
    let result = await_warning(&sandbox, "has been stuck at 77 for the last 300 samples");
    assert_exact(&model(&result, "lab")["mean"], &fit(0..1000));

    publish(&sandbox, 1300..2000);
    let result = await_warning(
        &sandbox,
        "was stuck at 77, and those 300 samples were left out",
    );
    assert_eq!(model(&result, "lab")["learnt"], 0);
    assert_exact(
        &model(&result, "lab")["mean"],
        &fit((0..1000).chain(1300..2000)),
    );
}

#[test]
fn an_outlier_is_reported_though_no_sample_comes() {
    let sandbox = up(&without_samples(), "");
    publish_lines(
        &sandbox,
        &(lines(0..500) + &line_of(500, [1.0, -999.0, 7.0]) + &lines(501..1000)),
    );
    covered(&sandbox, 1000);
    restart(&sandbox, "lab");
    let result = await_warning(&sandbox, "\"b\" holds -999, far outside its other values");
    assert_eq!(model(&result, "lab")["learnt"], 0);
}
