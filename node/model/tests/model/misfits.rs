//! Each way in which rows depart from a model's form is found, and sound rows draw no alarm.

use dedn_model::*;
use rand::RngExt;
use rand_distr::StudentT;

use crate::rng;
use crate::sites::normal;

/// What a source finds in rows of a feature and a label.
fn misfits(rows: impl Iterator<Item = (f64, f64)>) -> Vec<Misfit> {
    let (mut examiner, mut readings) = (Examiner::default(), Readings::default());
    for ((x, label), number) in rows.zip(1..) {
        examiner.add(&[x], &[x, 1.0], label, number);
        readings.add(&[x, 1.0], label, number);
    }
    let doubts = readings.doubts(readings.noise_variance());
    examiner
        .examine(&Terms::named(&["x".into()], true), &doubts)
        .misfits
}

type Draw<'a> = &'a dyn Fn(usize, &mut Rng) -> (f64, f64);

#[test]
fn sound_rows_with_heavy_tails_draw_no_alarm() {
    let (mut rng, heavy) = (rng("no misfit"), StudentT::new(3.0).unwrap());
    // One reading that is 25 deviations off, and decides the fit, is rightly named.
    let line = |x: f64, noise: f64| (x, 2.0 * x + noise.clamp(-20.0, 20.0));
    let kinds: [(&str, Draw); 5] = [
        ("normal", &|_, rng| line(normal(rng), normal(rng))),
        ("heavy noise", &|_, rng| {
            line(normal(rng), rng.sample(heavy))
        }),
        ("a skewed feature", &|_, rng| {
            line(normal(rng).exp(), rng.sample(heavy))
        }),
        ("rain", &|_, rng| {
            line(
                f64::from(rng.random_bool(0.1)) * normal(rng).exp(),
                normal(rng),
            )
        }),
        ("a count", &|_, rng| {
            line(f64::from(rng.random_range(0..6)), normal(rng))
        }),
    ];
    let mut alarms = Vec::new();
    for (kind, draw) in kinds {
        for length in [20, 60, 300, 3000]
            .into_iter()
            .flat_map(|length| [length; 100])
        {
            let found = misfits((0..length).map(|row| draw(row, &mut rng)));
            alarms.extend(
                found
                    .iter()
                    .map(|misfit| format!("{kind}, {length} rows: {misfit:?}")),
            );
        }
    }
    assert!(alarms.is_empty(), "{alarms:#?}");
}

#[test]
fn each_kind_of_misfit_is_found() {
    let with = |x: f64, truth: &dyn Fn(f64) -> f64, rng: &mut Rng| (x, truth(x) + normal(rng));
    let kinds: [(&str, Draw); 7] = [
        ("Curve", &|_, rng| {
            with(rng.random_range(0.0..10.0), &|x| x * x, rng)
        }),
        ("Cycle { feature: 0, period: 360.0", &|_, rng| {
            with(
                rng.random_range(0.0..360.0),
                &|x| 9.0 * x.to_radians().sin(),
                rng,
            )
        }),
        ("Category", &|_, rng| {
            with(
                f64::from(rng.random_range(1..4)),
                &|x| 9.0 * f64::from(x == 2.0),
                rng,
            )
        }),
        ("UnevenNoise", &|_, rng| {
            let x = rng.random_range(5.0..100.0);
            (x, x * (1.0 + 0.15 * normal(rng)))
        }),
        (
            "Faulty { feature: Some(0), values: [85.0, 85.0]",
            &|row, rng| {
                let (x, label) = with(rng.random_range(5.0..25.0), &|x| -2.0 * x, rng);
                (if [7, 31].contains(&row) { 85.0 } else { x }, label)
            },
        ),
        ("Faulty { feature: Some(0)", &|row, rng| {
            let (x, label) = with(rng.random_range(0.0..84.0), &|x| 0.6 * x, rng);
            (
                if (200..310).contains(&row) {
                    1680.0 + 5.0 * normal(rng)
                } else {
                    x
                },
                label,
            )
        }),
        ("Faulty { feature: None", &|row, rng| {
            let (x, label) = with(rng.random_range(0.0..84.0), &|x| 0.6 * x, rng);
            (
                x,
                if (200..310).contains(&row) {
                    1680.0 + 5.0 * normal(rng)
                } else {
                    label
                },
            )
        }),
    ];
    let mut rng = rng("misfits");
    for (expected, draw) in kinds {
        for _ in 0..10 {
            let found = format!(
                "{:?}",
                misfits(
                    (0..if expected.contains("85") { 40 } else { 600 })
                        .map(|row| draw(row, &mut rng))
                )
            );
            assert!(
                found.starts_with(&format!("[{expected}")),
                "{found} is no {expected}"
            );
        }
    }
}
