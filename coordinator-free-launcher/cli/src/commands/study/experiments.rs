//! `dedn compare`, `dedn sweep` and `dedn reproduce`.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::bail;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use dedn_lab::{Usage, prepare_output_directory, write_for_user};
use dedn_study::Method;
use dedn_study::experiment::{self, DesignError, Experiment, Setting, Trials};

use super::support::{cause, progress_bar};
use crate::{
    commands::network_file,
    options::{TuningOptions, method_parser},
    output,
};

/// Compare the algorithms across networks, as in the paper's Fig. 2
#[derive(clap::Args)]
#[command(after_help = "Example:
  dedn generate grid -o grid.toml
  dedn compare deploy/examples/abilene.toml grid.toml --algorithms dfw-admm,fw,maxtp --out comparison")]
pub struct Compare {
    /// The network files
    #[arg(required = true, value_name = "NETWORK")]
    networks: Vec<PathBuf>,
    /// Set another program's rates beside the algorithms', as `dedn evaluate` reads them. For several networks, give the
    /// name once for each, in their order
    #[arg(long, value_name = "NAME=RESULT.json", value_parser = named_result)]
    with: Vec<(String, PathBuf)>,
    #[command(flatten)]
    options: TrialOptions,
}

/// Vary one setting on a network, as in the paper's Fig. 3 to 5, or every link's capacity or delay
///
/// To vary the number of sources or learners, each seed draws new Gaussian ones on the network's
/// links, as `dedn generate` does.
#[derive(clap::Args)]
#[command(after_help = "Example:
  dedn sweep source-rate deploy/examples/abilene.toml --values 1,2,4,8 --out sweep")]
pub struct Sweep {
    /// What to vary
    #[arg(value_parser = setting_parser())]
    setting: Setting,
    /// The network file
    network: PathBuf,
    /// The values to try, with commas between [default: a range like the paper's]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    values: Vec<f64>,
    #[command(flatten)]
    options: TrialOptions,
}

/// Redo the paper's evaluation: the comparison and the four sweeps, each in a directory of its own
#[derive(clap::Args)]
#[command(after_help = "Example:
  dedn reproduce --out paper Geant2012.graphml Abilene.graphml DeutscheTelekom.graphml")]
pub struct Reproduce {
    /// Topology or network files to compare on, besides the six generated graphs. The sweeps of
    /// source rate and of sources use the first
    #[arg(value_name = "BACKBONE")]
    backbones: Vec<PathBuf>,
    #[command(flatten)]
    options: TrialOptions,
}

#[derive(clap::Args)]
struct TrialOptions {
    /// Write the CSV tables, the SVG charts and report.html here
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The algorithms to run, with commas between [default: all]
    #[arg(long, visible_alias = "algorithm", value_name = "LIST", value_delimiter = ',', value_parser = method_parser())]
    algorithms: Vec<Method>,
    /// How many seeds to repeat each run with
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// The first seed
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Solve each problem in a unit of time that suits the fixed steps of the paper's distributed algorithms
    #[arg(long)]
    scale: bool,
    /// Print one JSON document, with the rows of summary.csv
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: TuningOptions,
}

fn setting_parser() -> impl TypedValueParser<Value = Setting> {
    PossibleValuesParser::new(Setting::every().map(Setting::name)).try_map(|name| {
        Setting::every()
            .find(|setting| setting.name() == name)
            .ok_or("unknown")
    })
}

fn named_result(text: &str) -> Result<(String, PathBuf), &'static str> {
    let parts = text
        .split_once('=')
        .filter(|(name, file)| !name.is_empty() && !file.is_empty());
    parts
        .map(|(name, file)| (name.into(), file.into()))
        .ok_or("must be a name, `=` and a file, such as ours=result.json")
}

fn usage(error: DesignError) -> Usage {
    Usage::new(error.to_string())
}

/// What to call each file in tables and charts: its stem, or where two share one its whole path.
fn names(files: &[PathBuf]) -> Vec<String> {
    let name = |file: &PathBuf| match file.file_stem() {
        Some(stem)
            if files
                .iter()
                .filter(|other| other.file_stem() == Some(stem))
                .count()
                == 1 =>
        {
            stem.display().to_string()
        }
        _ => file.display().to_string(),
    };
    files.iter().map(name).collect()
}

impl Compare {
    pub fn run(self) -> anyhow::Result<()> {
        let trials = self.options.trials(Method::all().collect())?;
        let networks = self
            .networks
            .iter()
            .map(|file| network_file::read(file))
            .collect::<anyhow::Result<Vec<_>>>()?;
        let mut experiment = Experiment::across_networks(
            names(&self.networks).into_iter().zip(networks).collect(),
            &trials,
        );
        let mut programs: BTreeMap<String, Vec<PathBuf>> = BTreeMap::new();
        for (name, result) in self.with {
            programs.entry(name).or_default().push(result);
        }
        for (name, results) in programs {
            experiment.add_program(&name, results).map_err(usage)?;
        }
        self.options.run(vec![experiment], false)
    }
}

impl Sweep {
    pub fn run(self) -> anyhow::Result<()> {
        let trials = self.options.trials(self.setting.methods())?;
        if self.setting == Setting::StepSize && trials.tuning.step_size.is_some() {
            bail!(Usage::new(
                "the step size is what this sweep varies; give it with --values"
            ));
        }
        if !trials
            .methods
            .iter()
            .any(|method| self.setting.methods().contains(method))
        {
            bail!(Usage::new(match self.setting {
                Setting::Delay => "these algorithms send no messages; add a distributed one",
                _ =>
                    "these algorithms have no step size; add one of dfw, dpga, dmaxtp and dmaxfair",
            }));
        }
        let network = network_file::read(&self.network)?;
        let values = if self.values.is_empty() {
            self.setting.usual_values(&network)
        } else {
            self.values
        };
        let name = names(&[self.network]).concat();
        self.options.run(
            vec![
                Experiment::across_values(&name, network, self.setting, &values, &trials)
                    .map_err(usage)?,
            ],
            false,
        )
    }
}

impl Reproduce {
    pub fn run(self) -> anyhow::Result<()> {
        let trials = self.options.trials(Method::all().collect())?;
        let backbones: Vec<_> = names(&self.backbones)
            .into_iter()
            .zip(self.backbones)
            .collect();
        self.options
            .run(experiment::paper(&backbones, &trials).map_err(usage)?, true)
    }
}

impl TrialOptions {
    fn trials(&self, usual: Vec<Method>) -> anyhow::Result<Trials> {
        let methods: Vec<Method> = if self.algorithms.is_empty() {
            usual
        } else {
            Method::all()
                .filter(|method| self.algorithms.contains(method))
                .collect()
        };
        let mut trials = Trials::default();
        trials.tuning = self.settings.tuning(&methods)?;
        trials.unicast = self.settings.unicast;
        if self.scale {
            crate::options::require_use("scale", &methods, Method::uses_step_size)?;
        }
        trials.scale = self.scale;
        trials.routes = self.settings.routes;
        trials.seeds = (0..self.seeds)
            .map(|offset| self.seed.wrapping_add(offset))
            .collect();
        trials.methods = methods;
        Ok(trials)
    }

    /// Each experiment's files are written as soon as it ends, and with `apart` into a directory of its own.
    fn run(&self, experiments: Vec<Experiment>, apart: bool) -> anyhow::Result<()> {
        prepare_output_directory(&self.out)?;
        let bar = progress_bar(
            experiments
                .iter()
                .map(|experiment| experiment.runs() as u64)
                .sum(),
        );
        let mut tables = Vec::new();
        let mut summaries = Vec::new();
        let mut failures = Vec::new();
        let mut warnings = BTreeSet::new();
        for experiment in experiments {
            let dir = if apart {
                self.out.join(experiment.name())
            } else {
                self.out.clone()
            };
            bar.set_message(experiment.name());
            let findings = experiment.run(&|| bar.inc(1)).map_err(cause)?;
            for (name, text) in findings.files()? {
                write_for_user(&dir.join(name), text)?;
            }
            tables.push(table(findings.utilities(), &dir));
            summaries.extend(findings.rows());
            failures.extend(findings.failures());
            warnings.extend(findings.warnings());
        }
        drop(bar);
        warnings
            .iter()
            .for_each(|warning| note!("warning: {warning}"));
        let printed = if self.json {
            output::print_json(&serde_json::json!({ "summary": summaries }))
        } else {
            writeln!(io::stdout(), "{}", tables.join("\n\n")).map_err(Into::into)
        };
        if !failures.is_empty() {
            bail!(
                "some runs failed, and are marked so in runs.csv:\n{}",
                failures.join("\n")
            );
        }
        printed
    }
}

fn table(mut rows: Vec<Vec<String>>, dir: &Path) -> String {
    let headings = rows.remove(0).into_iter().enumerate();
    let headings: Vec<String> = headings
        .map(|(at, text)| if at > 0 { format!(">{text}") } else { text })
        .collect();
    let table = output::table(
        &headings.iter().map(String::as_str).collect::<Vec<_>>(),
        rows,
    );
    format!(
        "{table}\nThese are mean utilities. The rest is in {}",
        dir.join("report.html").display()
    )
}
