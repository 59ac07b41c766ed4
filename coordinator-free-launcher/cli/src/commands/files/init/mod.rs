//! `dedn init`.

mod columns;
mod curves;
mod sites;
mod text;
mod trial;

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use dedn_lab::{Usage, write_for_user};
use dedn_network::current::Network;
use dedn_outcome::figure;
use dedn_protocol::merge_warnings;

use crate::commands::network_file;
use columns::Choice;
use sites::Site;

/// Write a first network file from CSV files, one for each site
///
/// Each site sends its rows through a hub to one learner. The file runs as it is, and its comments
/// say what to change.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  dedn init roof.csv park.csv harbour.csv --label ozone --curves"
)]
pub struct Init {
    /// The sites' files. Each must have a header
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// The columns to predict [default: the last column of readings]
    #[arg(long, value_name = "COLUMN", value_delimiter = ',')]
    label: Vec<String>,
    /// The columns to predict them from [default: all other readings]
    #[arg(long, value_name = "COLUMN", value_delimiter = ',')]
    features: Vec<String>,
    /// Fit curves, cycles and products that suit the files, and not only lines
    #[arg(long)]
    curves: bool,
    /// Make a source for each value of this column
    #[arg(long, value_name = "COLUMN")]
    by: Option<String>,
    /// The file to write, which must not exist yet
    #[arg(short, long, value_name = "FILE", default_value = "network.toml")]
    output: PathBuf,
}

impl Init {
    pub fn run(self) -> Result<()> {
        let output = self.output.display();
        if self.output.exists() {
            bail!(Usage::new(format!(
                "{output} exists already; remove it, or name another with -o"
            )));
        }
        let (wanted, takes_more) = (
            [&self.features[..], &self.label].concat(),
            self.features.is_empty(),
        );
        let sites = Site::all(self.files, &wanted, self.by.as_deref())?;
        let lines = Choice::new(&sites, self.features, self.label)?;
        let (choice, findings) = match self.curves {
            true => with_curves(&sites, lines, takes_more)?,
            false => {
                let hint = curves::likely_gain(&sites, &lines, takes_more).map(|gain| {
                    format!(
                        "with --curves its error would be about {:.0}% less",
                        100.0 * gain
                    )
                });
                (lines, Vec::from_iter(hint))
            }
        };
        let absolute = std::path::absolute(&self.output)?;
        write_for_user(
            &self.output,
            text::network(&sites, &choice, absolute.parent().unwrap_or(Path::new("/")))?,
        )?;
        remark_on(&sites, &choice);

        let review = Network::read(&self.output).and_then(|network| network.review_data());
        let review = review
            .with_context(|| format!("{output} is written, but needs an edit before it runs"))?;
        network_file::warn(&self.output, &review.doubts);
        let (labels, features) = (choice.labels.join(", "), choice.features.join(", "));
        let mut out = io::stdout().lock();
        writeln!(
            out,
            "wrote {output}, which predicts {labels} from {features}"
        )?;
        findings
            .iter()
            .try_for_each(|finding| writeln!(out, "{finding}"))?;
        Ok(writeln!(out, "try it with `dedn run {output}`")?)
    }
}

/// The best choice, and a line on how it fares for each label.
fn with_curves(sites: &[Site], lines: Choice, takes_more: bool) -> Result<(Choice, Vec<String>)> {
    let Some(curves::Curves { choice, errors }) = curves::choose(sites, &lines, takes_more)? else {
        return Ok((lines, vec!["the rows are too few, or the features too many, to choose curves, so it fits lines".into()]));
    };
    let terms = choice.constants().dimension();
    let finding = |(label, &[line, chosen]): (&String, &[f64; 2])| {
        let start = format!(
            "on held-out stretches of the files, the error of {label} is {} with lines",
            figure(line, 4)
        );
        match choice.terms.is_empty() {
            true => format!("{start}, and no less with curves, so it fits lines"),
            false => format!(
                "{start}, and {} with these {terms} terms ({:.2} of that)",
                figure(chosen, 4),
                chosen / line
            ),
        }
    };
    let findings = choice.labels.iter().zip(&errors).map(finding).collect();
    Ok((choice, findings))
}

/// Tells the user what has been guessed of the files, once for all that it holds for.
fn remark_on(sites: &[Site], choice: &Choice) {
    let files = sites
        .chunk_by(|a, b| a.path == b.path)
        .map(|sites| &sites[0]);
    let remarks = files.flat_map(|site| {
        site.remarks(choice)
            .into_iter()
            .map(|remark| (site.path.display().to_string(), remark))
    });
    for shared in merge_warnings(remarks) {
        let others = match shared.nodes.len() {
            1 => String::new(),
            files => format!(" and {} more files", files - 1),
        };
        note!("note: {}{others}: {}", shared.nodes[0], shared.text);
    }
}
