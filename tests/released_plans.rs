//! Plans of the released algorithms, to the bit.
//!
//! The fixture holds what the released programs planned, and is never to be written again. Its cases
//! are short, so that they keep their bits where the C library's `exp`, `log` or `pow` is off by one
//! in the last place. `scripts/check-release` compares longer plans with the release itself.

use serde_json::Value;

use crate::harness::Sandbox;
use crate::harness::result::{list, number, text};

/// Two types, a full covariance, a link that is slower one way, and a link that paths share.
const NETWORK: &str = include_str!("fixtures/released-plans.toml");

/// Paragraphs, each of a command's flags and then the lines of its plan.
const PLANS: &str = include_str!("fixtures/released-plans.txt");

#[test]
fn distributed_algorithms_plan_the_released_bits() {
    for algorithm in ["dfw-admm", "dfw", "dpga", "dmaxtp", "dmaxfair"] {
        assert_released(algorithm, |planned, released| planned == released);
    }
}

#[test]
fn joint_admm_plans_the_released_bits() {
    assert_released("joint-admm", |planned, released| planned == released);
}

#[test]
fn central_algorithms_plan_the_released_bits() {
    for algorithm in ["fw", "pga", "maxtp"] {
        assert_released(algorithm, |planned, released| planned == released);
    }
}

/// Its solver calls the C library's `pow` or `log` in every iteration. A last place off in those
/// moves this plan by 2e-4, so its bits are left to `scripts/check-release`.
#[test]
fn maxfair_plans_the_released_rates() {
    assert_released("maxfair", |planned, released| {
        (planned - released).abs() < 1e-3
    });
}

fn assert_released(algorithm: &str, same: fn(f64, f64) -> bool) {
    let sandbox = Sandbox::with(NETWORK);
    let cases: Vec<(&str, &str)> = PLANS
        .split("\n\n")
        .filter_map(|paragraph| paragraph.split_once('\n'))
        .filter(|(flags, _)| flags.split(' ').nth(1) == Some(algorithm))
        .collect();
    assert!(!cases.is_empty(), "the fixture has no plan of {algorithm}");
    for (flags, lines) in cases {
        let planned = figures(&sandbox.json(&format!("plan net.toml {flags}")));
        let released: Vec<Figure> = lines.lines().map(parse).collect();
        let agree = |(new, old): (&Figure, &Figure)| new.0 == old.0 && same(new.1, old.1);
        assert!(
            planned.len() == released.len() && planned.iter().zip(&released).all(agree),
            "{flags}\n planned: {planned:?}\nreleased: {released:?}"
        );
    }
}

/// A number of a plan, after the words that say which.
type Figure = (String, f64);

fn parse(line: &str) -> Figure {
    let (words, value) = line.rsplit_once(' ').unwrap();
    (words.into(), value.parse().unwrap())
}

/// Each path's rate and routes, each price that is not 0, and the utility.
fn figures(result: &Value) -> Vec<Figure> {
    let mut figures = Vec::new();
    for entry in list(&result["rates"]) {
        let words = format!("rate {} {}", text(&entry["type"]), path(entry));
        figures.push((words, number(&entry["rate"])));
        for route in entry.get("routes").into_iter().flat_map(list) {
            let words = format!("route on tree {} {}", route["tree"], path(route));
            figures.push((words, number(&route["rate"])));
        }
    }
    for link in list(&result["links"]) {
        let (from, to) = (text(&link["from"]), text(&link["to"]));
        if number(&link["price"]) != 0.0 {
            figures.push((format!("price {from}>{to}"), number(&link["price"])));
        }
    }
    figures.push(("utility".into(), number(&result["utility"])));
    figures
}

fn path(entry: &Value) -> String {
    let nodes: Vec<&str> = list(&entry["path"]).iter().map(text).collect();
    nodes.join(">")
}
