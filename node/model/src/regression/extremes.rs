//! Finding values that lie far outside their column, in constant memory.
//!
//! Real readings have heavy tails, so distance in standard deviations says little. What gives a
//! marker such as −999 away is the empty gap between it and all the other values.

/// The distinct values that are kept at each end of a column.
const KEPT: usize = 5;

/// The most that are suspected at each end, as when a logger has two markers.
const SUSPECTS: usize = 2;

/// A column needs this many other distinct values to have an outside. One with fewer holds
/// categories, or is too short to judge.
const LEAST_OTHERS: usize = 6;

/// A far value that comes this often is no accident of a continuous tail.
const REPEATS: f64 = 3.0;

/// A value that looks like a marker stands out if its gap is this many times the others' range.
const MARKER_GAP: f64 = 2.0;

/// So does one that makes up this share of its column, from a gap of one range on.
const FREQUENT: f64 = 0.005;

/// Any other value needs a gap of `(range / deviation)²` ranges, times this share. That square is 12
/// for a flat column and about 30 for a normal one. It is far more for a heavy tail, which leaves
/// large gaps by itself.
const ANY_GAP: f64 = 0.125;

/// A short column may hide a heavy tail, so this over its length is added to that share, up to 1.
const SHORT_COLUMN: f64 = 50.0;

/// A negative value is suspect under values that are never negative, if its gap is this many
/// times the distance over which their lowest three lie.
const FLOOR_GAP: f64 = 10.0;

/// A value is dropped once it counts for this little, after twenty half-lives.
const FORGOTTEN: f64 = 1e-6;

/// What integers of 8, 16 and 32 bits hold when they are all ones, or at an end of their range.
const SATURATED: [f64; 8] = [
    127.0,
    128.0,
    255.0,
    32_767.0,
    32_768.0,
    65_535.0,
    2_147_483_647.0,
    4_294_967_295.0,
];

/// One distinct value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Extreme {
    pub value: f64,
    /// How often it has come, less what has been forgotten.
    pub weight: f64,
    /// The caller's number for the row that it first came in.
    pub first_row: u64,
}

/// The weight, mean and scatter of some values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Bulk {
    pub(super) weight: f64,
    pub(super) mean: f64,
    pub(super) scatter: f64,
}

impl Bulk {
    fn add(&mut self, value: f64, weight: f64) {
        let step = value - self.mean;
        self.weight += weight;
        self.mean += step * (weight / self.weight);
        self.scatter += weight * step * (value - self.mean);
    }
}

/// One column's lowest and highest values, and a summary of the rest.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Extremes {
    /// In rising order.
    pub(super) ends: Vec<Extreme>,
    pub(super) middle: Bulk,
}

/// Values that stand apart, and the range of the others.
pub(super) struct Outliers {
    pub values: Vec<Extreme>,
    pub range: [f64; 2],
}

impl Extremes {
    pub fn add(&mut self, value: f64, row: u64) {
        if self.ends.len() == 2 * KEPT
            && self.ends[KEPT - 1].value < value
            && value < self.ends[KEPT].value
        {
            self.middle.add(value, 1.0);
            return;
        }
        let place = self.ends.partition_point(|end| end.value < value);
        match self.ends.get_mut(place) {
            Some(end) if end.value == value => end.weight += 1.0,
            _ => self.ends.insert(
                place,
                Extreme {
                    value,
                    weight: 1.0,
                    first_row: row,
                },
            ),
        }
        if self.ends.len() > 2 * KEPT {
            let inner = self.ends.remove(KEPT);
            self.middle.add(inner.value, inner.weight);
        }
    }

    pub fn scale(&mut self, factor: f64) {
        self.middle.weight *= factor;
        self.middle.scatter *= factor;
        for end in &mut self.ends {
            end.weight *= factor;
        }
        self.ends.retain(|end| end.weight > FORGOTTEN);
    }

    /// The lowest and the highest value, and the number of distinct ones if they are few.
    pub fn extent(&self) -> Option<([f64; 2], usize)> {
        let range = [self.ends.first()?.value, self.ends.last()?.value];
        Some((range, self.ends.len()))
    }

    /// Whether there have been more distinct values than are kept.
    pub fn has_many_values(&self) -> bool {
        self.middle.weight > 0.0
    }

    /// Whether `value` is the lowest or the highest, and has come no more than `times`.
    pub fn is_new_extreme(&self, value: f64, times: f64) -> bool {
        let mut outermost = self.ends.first().into_iter().chain(self.ends.last());
        outermost.any(|end| end.value == value && end.weight <= times)
    }

    /// One marker can hide another by stretching the range, so the most suspects are tried first.
    pub fn outliers(&self) -> Option<Outliers> {
        let counts = (0..=SUSPECTS).flat_map(|low| (0..=SUSPECTS).map(move |high| (low, high)));
        let apart = counts.filter(|&(low, high)| low + high > 0 && self.stand_apart(low, high));
        let (low, high) = apart.max_by_key(|(low, high)| low + high)?;
        let (lowest, rest) = self.ends.split_at(low);
        let (others, highest) = rest.split_at(rest.len() - high);
        Some(Outliers {
            values: [lowest, highest].concat(),
            range: [others.first()?.value, others.last()?.value],
        })
    }

    /// Whether the `low` lowest and the `high` highest values all stand apart from the others.
    fn stand_apart(&self, low: usize, high: usize) -> bool {
        if self.ends.len() < low + high + LEAST_OTHERS {
            return false;
        }
        let others = &self.ends[low..self.ends.len() - high];
        let (least, most) = (others[0].value, others[others.len() - 1].value);
        let mut summary = self.middle;
        for other in others {
            summary.add(other.value, other.weight);
        }
        let range = most - least;
        let share = (ANY_GAP + SHORT_COLUMN / summary.weight).min(1.0);
        let any_gap = share * range * range / (summary.scatter / summary.weight);
        let is_apart = |suspect: &Extreme| {
            let gap = (least - suspect.value).max(suspect.value - most);
            let under_floor =
                suspect.value < 0.0 && least >= 0.0 && gap > FLOOR_GAP * (others[2].value - least);
            let is_far = gap > MARKER_GAP * range;
            if suspect.looks_like_marker() {
                let is_frequent = suspect.weight >= REPEATS.max(FREQUENT * summary.weight);
                under_floor || is_far || (is_frequent && gap > range && self.has_many_values())
            } else {
                is_far && (under_floor || gap > any_gap * range)
            }
        };
        self.ends[..low]
            .iter()
            .chain(&self.ends[self.ends.len() - high..])
            .all(is_apart)
    }

    pub fn is_sound(&self) -> bool {
        let Bulk {
            weight,
            mean,
            scatter,
        } = self.middle;
        self.ends.len() <= 2 * KEPT
            && self.ends.is_sorted_by(|a, b| a.value < b.value)
            && self
                .ends
                .iter()
                .all(|end| end.value.is_finite() && end.weight > 0.0)
            && weight >= 0.0
            && (weight + mean + scatter).is_finite()
    }
}

impl Extreme {
    /// All nines, such as −99.9, negative hundreds, a saturated integer, or a value that keeps
    /// coming. Zero keeps coming in many sound columns, such as that of a machine that is often off.
    fn looks_like_marker(&self) -> bool {
        let digits = self.value.abs().to_string().replace('.', "");
        let nines = digits.len() >= 2 && digits.bytes().all(|digit| digit == b'9');
        let hundreds = self.value < 0.0 && self.value % 100.0 == 0.0;
        nines
            || hundreds
            || SATURATED.contains(&self.value.abs())
            || (self.weight >= REPEATS && self.value != 0.0)
    }
}
