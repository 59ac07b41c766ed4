//! What a live source is fed: pipes, JSON, and the settings of a broker.

use std::io::{self, PipeWriter, Write};
use std::os::fd::AsRawFd;
use std::path::Path;

use dedn_input::Features;
use dedn_input::current::{FeedReader, JsonDecoder, Marker, NodeConfig, Reading, Schema};
use proptest::prelude::*;

use crate::{seeded, with_file};

fn schema() -> Schema {
    let mut schema = Schema::new(Features::Named(vec!["x".into()]));
    schema.labels = vec!["y".into()];
    schema.missing = vec![Marker::Number(-999.0), Marker::Word("off".into())];
    schema
}

/// The writer stays open, so a reader that waited for more would hang.
fn piped(start: &str) -> (FeedReader, PipeWriter) {
    let (reader, mut writer) = io::pipe().unwrap();
    writer.write_all(start.as_bytes()).unwrap();
    let path = format!("/dev/fd/{}", reader.as_raw_fd());
    (
        FeedReader::open(Some(Path::new(&path)), schema()).unwrap(),
        writer,
    )
}

/// The next row's label, or why there is none.
fn next(reader: &mut FeedReader) -> Result<f64, String> {
    match reader.read().unwrap().unwrap() {
        Reading::Row(row) => row.features.and(row.labels[0]).ok_or("no value".into()),
        Reading::Bad(error) | Reading::Warning(error) => Err(error.to_string()),
    }
}

#[test]
fn a_stray_quote_is_reported_at_once_and_swallows_nothing() {
    for later in ["", "5,6\n", "5,6\n7,8\"\n"] {
        let (mut reader, mut writer) = piped(&format!("x,y\n1,2\n\"3,4\n{later}"));
        assert_eq!(next(&mut reader), Ok(2.0));
        assert!(next(&mut reader).unwrap_err().contains(":3: a quote opens"));
        writer.write_all(b"5,6\n").unwrap();
        assert_eq!(next(&mut reader), Ok(6.0));
    }
}

#[test]
fn json_lines_are_known_after_a_greeting_or_a_torn_object() {
    for first in ["Booting v1.2", "boot v2, rev 3", ":1,\"y\":2}"] {
        let (mut reader, _writer) = piped(&format!("{first}\n{{\"x\":3,\"y\":4}}\n"));
        assert!(next(&mut reader).is_err(), "{first}");
        assert_eq!(next(&mut reader), Ok(4.0));
    }
}

#[test]
fn a_row_between_spaces_comes_without_waiting_for_more() {
    for start in ["time x y\n12:00:01 1.5 2.5\n", "x    y\n1.5  2.5\n"] {
        let (mut reader, _writer) = piped(start);
        assert_eq!(next(&mut reader), Ok(2.5));
    }
}

#[test]
fn a_pause_after_an_average_does_not_make_it_a_total() {
    let start = "kind,x,y\npeak,1,2\naverage,3,4\n";
    let (mut reader, _writer) = piped(start);
    assert_eq!([next(&mut reader), next(&mut reader)], [Ok(2.0), Ok(4.0)]);
    let (mut reader, writer) = piped(start);
    drop(writer);
    assert_eq!(next(&mut reader), Ok(2.0));
    assert!(
        next(&mut reader)
            .unwrap_err()
            .contains(":3: the last row starts with")
    );
}

#[test]
fn the_rows_after_a_bad_one_are_read() {
    let long = "9".repeat(5 << 20);
    for (header, good, bad, cause) in [
        ("x,y\n", "1,2", "1,23,4", "3 cells"),
        ("x,y\n", "1,2", "1,ovf", "is not a number"),
        ("x,y\n", "1,2", "boot v2, rev 3, ok", "3 cells"),
        ("x,y\n", "1,2", &long, "limit of 4 MiB"),
        (
            "\n",
            r#"{"x": 1, "y": 2}"#,
            r#"{"x": 1, "y"#,
            "not valid JSON",
        ),
        ("\n", r#"{"x": 1, "y": 2}"#, &long, "limit of 4 MiB"),
    ] {
        with_file(format!("{header}{good}\n{bad}\n{good}\n{bad}\n"), |path| {
            let mut reader = FeedReader::open(Some(path), schema()).unwrap();
            for line in [":3: ", ":5: "] {
                assert_eq!(next(&mut reader), Ok(2.0));
                let error = next(&mut reader).unwrap_err();
                assert!(error.contains(line) && error.contains(cause), "{error}");
            }
            assert!(reader.read().unwrap().is_none());
        });
    }
}

#[test]
fn json_gives_its_values_or_says_why_not() {
    let mut schema = schema();
    schema.features = Features::Named(vec!["air.Temp".into()]);
    schema.tag = Some("at".into());
    let decoder = JsonDecoder::new(schema);
    let read = |text: &str| {
        let row = decoder.decode(text.as_bytes())?;
        Ok::<_, String>((row.features.map(|x| x[0]), row.labels[0], row.tag))
    };
    for (text, x, y, tag) in [
        (
            r#"{"air": {"temp": -1.5e1}, "y": 2, "at": "no\"on"}"#,
            Some(-15.0),
            Some(2.0),
            "no\"on",
        ),
        (
            r#"{"air.Temp": " 3.25", "Y": 9, "y": 2, "at": 1734567890123456789}"#,
            Some(3.25),
            Some(2.0),
            "1734567890123456789",
        ),
        (
            r#"{"air": {"Temp": NaN}, "y": -Infinity, "at": "NaN"}"#,
            None,
            None,
            "NaN",
        ),
        (
            "{\"air.Temp\": \"OFF\", \"y\": -999.0, \"other\": [{}]}\0",
            None,
            None,
            "",
        ),
        (r#"{"air": null, "y": null, "at": null}"#, None, None, ""),
    ] {
        assert_eq!(read(text), Ok((x, y, tag.into())), "{text}");
    }
    for (text, cause) in [
        ("21.5", "no JSON object"),
        (r#"{"y": 1} x"#, "not valid JSON"),
        (
            r#"{"y": "warm"}"#,
            "\"warm\" in field \"y\" is not a number",
        ),
        (r#"{"y": "1,234"}"#, "is not a number"),
        (r#"{"y": 1e31}"#, "over the limit"),
        (r#"{"y": 1, "y": 2}"#, "two fields"),
        (r#"{"at": 1, "state": "on"}"#, "no field \"air.Temp\""),
        (
            &format!(r#"{{"y": 1, "at": "{}"}}"#, "t".repeat(257)),
            "limit of 256",
        ),
        (
            &format!(r#"{{"y": 1, "pad": "{}"}}"#, "p".repeat(1 << 20)),
            "limit of 1 MiB",
        ),
        (
            &format!(r#"{{"y": {}"#, "[".repeat(500_000)),
            "not valid JSON",
        ),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

fn with_broker(mqtt: &str) -> Result<NodeConfig, String> {
    let text = format!(
        "version = 1\nname = 'a'\nconstants.features = ['x']\n[source]\nlive = true\nstreams.y.rate = 1\nmqtt = {mqtt}\n"
    );
    with_file(text, NodeConfig::read).map_err(|error| error.to_string())
}

#[test]
fn a_brokers_settings_read_back_and_never_show_their_password() {
    let config =
        with_broker("{ url = 'mqtts://me:hunter2%40e\u{301}@[::1]', topic = ['a/+', '#'] }")
            .unwrap();
    let mqtt = config.source.as_ref().unwrap().mqtt.as_ref().unwrap();
    assert_eq!(
        (mqtt.user(), mqtt.written_password()),
        (Some("me"), Some("hunter2@e\u{301}"))
    );
    assert_eq!(mqtt.url.to_string(), "mqtts://[::1]:8883");
    assert!(!format!("{config:?}").contains("hunter2"));
    assert_eq!(
        with_file(config.to_toml(), NodeConfig::read).unwrap(),
        config
    );

    for (mqtt, cause) in [
        ("'mqtt://me:hunter2@host'", "wrong kind"),
        (
            "{ url = 'ws://me:hunter2@host', topic = 't' }",
            "must be mqtt://",
        ),
        (
            "{ url = 'mqtt://me:hunter2@host:x', topic = 't' }",
            "must be mqtt://",
        ),
        (
            "{ url = 'mqtt://host', topic = 't', password = hunter2 }",
            ":7: ",
        ),
        (
            "{ url = 'mqtt://host', topic = 't', password = 'hunter2' }",
            "needs a `username`",
        ),
        (
            "{ url = 'mqtt://host', topic = 'a/#/b' }",
            "`#` the whole of the last",
        ),
        (
            "{ url = 'mqtt://host', topic = 't', authority = 'ca.pem' }",
            "mqtts://",
        ),
    ] {
        let error = with_broker(mqtt).unwrap_err();
        assert!(
            error.contains(cause) && !error.contains("hunter2"),
            "{error}"
        );
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_feed_ends_and_gives_only_bounded_numbers(
        start in "(x,y\n|x y\n|\\{\"x\":1,\"y\":2\\}\n)",
        body in prop::collection::vec(prop::sample::select(&["1", "e9", ".", ",", " ", "\"", "\n", "\0", "x", "y", "{", "}", ":", "NaN", "é", "sum"][..]), 0..60),
    ) {
        with_file(start + &body.concat(), |path| {
            let Ok(mut reader) = FeedReader::open(Some(path), schema()) else { return };
            while let Ok(Some(reading)) = reader.read() {
                if let Reading::Row(row) = reading {
                    assert!(row.features.iter().flatten().chain(row.labels.iter().flatten()).all(|value| value.abs() <= 1e30));
                }
            }
        });
    }
}
