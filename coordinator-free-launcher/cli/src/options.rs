//! The flags that choose an algorithm and tune it.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use dedn_lab::Usage;
use dedn_model::Truncation;
use dedn_network::current::Network;
use dedn_protocol::{Algorithm, MAX_ROUTES, Parameter, Tuning};
use dedn_study::Method;

/// How to plan.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct PlanOptions {
    /// How to plan; fw, pga, maxtp and maxfair are centralised, and only `dedn plan` runs them [default: the file's `algorithm`, or dfw-admm]
    #[arg(long, value_name = "NAME", value_parser = method_parser())]
    algorithm: Option<Method>,
    /// Keys every random draw
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    #[command(flatten)]
    pub settings: TuningOptions,
}

/// The settings of the algorithms.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Tuning")]
pub struct TuningOptions {
    /// Frank-Wolfe or gradient steps, K [default: 50; 8 for joint-admm]
    #[arg(long, value_name = "K")]
    steps: Option<u32>,
    /// Primal-dual rounds in each step [default: 8 for dfw-admm, 20 for joint-admm, else 1000]
    #[arg(long, value_name = "N")]
    rounds: Option<u32>,
    /// The most trees that joint-admm splits a stream over [default: the file's `routes`, or 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_ROUTES)))]
    pub routes: Option<u32>,
    /// The norm that stands in for a maximum in the paper's distributed algorithms [default: 10]
    #[arg(long)]
    theta: Option<f64>,
    /// The step size of their primal-dual rounds [default: 0.01 for dfw and dmaxtp, else 0.02]
    #[arg(long, value_name = "SIZE")]
    step_size: Option<f64>,
    /// A constant step for pga and dpga [default: 1/(k+1) in step k]
    #[arg(long, value_name = "SIZE")]
    ascent_step: Option<f64>,
    /// The fairness of maxfair and dmaxfair: 0 is throughput, 1 is proportional [default: 2]
    #[arg(long)]
    alpha: Option<f64>,
    /// How to estimate gradients [default: direct]
    #[arg(long, value_name = "NAME")]
    estimator: Option<Estimator>,
    /// Draws of the sample counts, for the truncated estimator [default: 50]
    #[arg(long, value_name = "N")]
    n1: Option<u32>,
    /// Draws of the features for each of those [default: 50]
    #[arg(long, value_name = "N")]
    n2: Option<u32>,
    /// The last term of its sum, n' [default: twice the largest mean count, at least 10]
    #[arg(long, value_name = "N")]
    terms: Option<u32>,
    /// Charge a link for each path separately, to show what multicast gains (centralised only)
    #[arg(long)]
    pub unicast: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Estimator {
    /// One expectation over the Poisson counts
    Direct,
    /// The paper's Eq. 17
    Truncated,
}

/// Reads the name of any algorithm.
pub fn method_parser() -> impl TypedValueParser<Value = Method> {
    PossibleValuesParser::new(Method::all().map(Method::name))
        .try_map(|name| Method::named(&name).ok_or("unknown"))
}

impl PlanOptions {
    /// The algorithm that plans `network`.
    pub fn method(&self, network: &Network) -> Method {
        let of_file = network.algorithm.map(Method::Distributed);
        self.algorithm.or(of_file).unwrap_or_default()
    }

    /// The settings, checked against their ranges and against that algorithm.
    pub fn tuning(&self, network: &Network) -> anyhow::Result<Tuning> {
        self.settings.tuning(&[self.method(network)])
    }

    /// The chosen algorithm, if daemons can run it.
    pub fn distributed(&self, network: &Network) -> anyhow::Result<Algorithm> {
        match self.method(network) {
            Method::Distributed(algorithm) => Ok(algorithm),
            central => Err(Usage::new(format!(
                "{central} is centralised, so daemons cannot run it; use `dedn plan --algorithm {central}`"
            ))
            .into()),
        }
    }
}

/// Refuses `--flag` unless one of the `chosen` methods uses it.
pub fn require_use(
    flag: &str,
    chosen: &[Method],
    uses: impl Fn(Method) -> bool,
) -> Result<(), Usage> {
    if chosen.iter().copied().any(&uses) {
        return Ok(());
    }
    let chosen = names(chosen.iter().copied());
    let users = names(Method::all().filter(|&method| uses(method)));
    Err(Usage::new(format!(
        "--{flag} has no effect on {chosen}; it is for {users}"
    )))
}

impl TuningOptions {
    /// The flags that were given, each with the parameter that it sets.
    fn given(&self) -> impl Iterator<Item = (&'static str, Parameter)> {
        let flags = [
            ("steps", Parameter::Steps, self.steps.is_some()),
            ("rounds", Parameter::Rounds, self.rounds.is_some()),
            ("theta", Parameter::Theta, self.theta.is_some()),
            ("step-size", Parameter::StepSize, self.step_size.is_some()),
            (
                "ascent-step",
                Parameter::AscentStep,
                self.ascent_step.is_some(),
            ),
            ("alpha", Parameter::Alpha, self.alpha.is_some()),
            ("estimator", Parameter::Estimator, self.estimator.is_some()),
        ];
        flags
            .into_iter()
            .filter_map(|(flag, parameter, given)| given.then_some((flag, parameter)))
    }

    /// The settings, each of which one of `methods` must use.
    pub fn tuning(&self, methods: &[Method]) -> anyhow::Result<Tuning> {
        for (flag, parameter) in self.given() {
            require_use(flag, methods, |method| method.uses(parameter))?;
        }
        if self.routes.is_some() {
            require_use("routes", methods, Method::has_routes)?;
        }
        if self.unicast {
            require_use("unicast", methods, |method| {
                matches!(method, Method::Central(_))
            })?;
        }
        let truncated = self.estimator == Some(Estimator::Truncated);
        if !truncated && self.n1.or(self.n2).or(self.terms).is_some() {
            return Err(Usage::new("--n1, --n2 and --terms need --estimator truncated").into());
        }
        let usual = Truncation::default();
        let tuning = Tuning {
            steps: self.steps,
            rounds: self.rounds,
            theta: self.theta,
            step_size: self.step_size,
            ascent_step: self.ascent_step,
            alpha: self.alpha,
            truncated: truncated.then(|| Truncation {
                n1: self.n1.unwrap_or(usual.n1),
                n2: self.n2.unwrap_or(usual.n2),
                terms: self.terms,
            }),
        };
        tuning
            .check()
            .map_err(|cause| Usage::new(format!("--{}", cause.replacen('_', "-", 1))))?;
        Ok(tuning)
    }
}

fn names(methods: impl Iterator<Item = Method>) -> String {
    methods.map(Method::name).collect::<Vec<_>>().join(", ")
}
