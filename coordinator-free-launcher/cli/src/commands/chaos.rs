//! `dedn chaos`: the protocol under seeded faults, in the simulator.

use std::io::{Write, stdout};

use anyhow::ensure;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use dedn_protocol::Algorithm;
use dedn_simulator::{Survived, chaos_with};
use indicatif::ProgressBar;
use rayon::prelude::*;

/// Failures that are listed as text. The JSON document has them all.
const LISTED_FAILURES: usize = 10;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dedn chaos --runs 10000\n  dedn chaos --seed 42      replays one run, and lists its faults"
)]
pub struct Args {
    /// The first run's seed, which picks its network, its faults and every delay
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Runs, with consecutive seeds
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=10_000_000))]
    runs: u64,
    /// The algorithm of every run [default: each seed picks one]
    #[arg(long, value_name = "NAME", value_parser = algorithm_parser())]
    algorithm: Option<Algorithm>,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

fn algorithm_parser() -> impl TypedValueParser<Value = Algorithm> {
    PossibleValuesParser::new(Algorithm::all().map(Algorithm::name)).try_map(|name| {
        Algorithm::all()
            .find(|each| each.name() == name)
            .ok_or("unknown")
    })
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let bar = if args.runs > 1 {
        ProgressBar::new(args.runs)
    } else {
        ProgressBar::hidden()
    };
    let outcomes = (0..args.runs).into_par_iter().map(|offset| {
        bar.inc(1);
        let seed = args.seed.wrapping_add(offset);
        chaos_with(args.algorithm, seed, &mut |fault| {
            if args.runs == 1 {
                note!("{fault}");
            }
        })
    });
    let outcomes: Vec<_> = outcomes.collect();
    bar.finish_and_clear();

    let failures: Vec<String> = outcomes
        .iter()
        .filter_map(|outcome| Some(outcome.as_ref().err()?.to_string()))
        .collect();
    let total = |count: fn(&Survived) -> u64| -> u64 { outcomes.iter().flatten().map(count).sum() };
    let faults = total(|survived| survived.faults);
    let during_plans = total(|survived| survived.during_plans);
    let samples = total(|survived| survived.samples);
    let (accounts, lost) = (
        total(|survived| survived.accounts),
        total(|survived| survived.lost),
    );
    let (resent, summaries) = (
        total(|survived| survived.resent),
        total(|survived| survived.summaries),
    );
    let printed = if args.json {
        crate::output::print_json(&serde_json::json!({
            "runs": args.runs, "faults": faults, "during_plans": during_plans, "samples": samples,
            "accounts": accounts, "lost": lost, "resent": resent, "summaries": summaries, "failures": failures,
        }))
    } else {
        let listed: String = failures
            .iter()
            .take(LISTED_FAILURES)
            .flat_map(|failure| [failure, "\n"])
            .collect();
        let passed = outcomes.len() - failures.len();
        let runs = args.runs;
        writeln!(
            stdout(),
            "{listed}{passed} of {runs} runs passed: {faults} faults and repairs, {during_plans} during a plan, {samples} samples learnt and {lost} lost in {accounts} closed accounts, {resent} sent again, {summaries} summaries"
        ).map_err(Into::into)
    };
    ensure!(
        failures.is_empty(),
        "{} runs failed; replay one with `dedn chaos --seed SEED{}`",
        failures.len(),
        args.algorithm
            .map(|name| format!(" --algorithm {name}"))
            .unwrap_or_default()
    );
    printed
}
