//! Means with their standard errors.

/// A Monte Carlo estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    /// The estimate itself.
    pub mean: f64,
    /// Its standard error.
    pub error: f64,
}

/// The sum of independent estimates.
impl std::iter::Sum for Estimate {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |sum, term| Self {
            mean: sum.mean + term.mean,
            error: libm::hypot(sum.error, term.error),
        })
    }
}

/// A running mean and variance (Welford).
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Tally {
    /// Adds one observation.
    pub fn add(&mut self, value: f64) {
        self.count += 1.0;
        let step = value - self.mean;
        self.mean += step / self.count;
        self.squares += step * (value - self.mean);
    }

    /// The mean so far. Its error is 0 until there are two observations.
    pub fn estimate(&self) -> Estimate {
        let pairs = (self.count * (self.count - 1.0)).max(1.0);
        Estimate {
            mean: self.mean,
            error: (self.squares / pairs).sqrt(),
        }
    }
}

impl FromIterator<f64> for Tally {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut tally = Self::default();
        values.into_iter().for_each(|value| tally.add(value));
        tally
    }
}

/// How many standard deviations either side of its mean hold `level` of a normal distribution.
pub fn normal_interval(level: f64) -> f64 {
    let (mut low, mut high) = (0.0, 40.0);
    for _ in 0..64 {
        let middle = 0.5 * (low + high);
        if libm::erf(middle * std::f64::consts::FRAC_1_SQRT_2) < level {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}
