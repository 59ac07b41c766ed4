//! What a source's `fields`, `where`, `join`, `pivot` and `jq`, and the network's `[columns]`, make of its rows.

use dedn_input::current::{FeedReader, NodeConfig, Reading, Schema};

use crate::with_file;

/// The complete rows of `x` and `y` in `text`, and all else that is said of it.
fn read(columns: &str, keys: &str, text: &str) -> (Vec<[f64; 2]>, String) {
    let config = format!(
        "version = 1\nname = 'a'\nlisten = '127.0.0.1:1'\n[constants]\nfeatures = ['x']\ncolumns = {{ {columns} }}\n[source]\nlive = true\nstreams.y.rate = 1\n{keys}"
    );
    let config = with_file(config, NodeConfig::read).unwrap();
    let schema = Schema::of(&config.constants, config.source.as_ref().unwrap());
    let (mut rows, mut said) = (Vec::new(), String::new());
    with_file(text, |path| {
        let mut reader = FeedReader::open(Some(path), schema).unwrap();
        while let Some(reading) = reader.read().unwrap() {
            match reading {
                Reading::Row(row) => {
                    rows.extend(row.features.zip(row.labels[0]).map(|(x, y)| [x[0], y]))
                }
                Reading::Bad(error) | Reading::Warning(error) => said += &format!("{error}\n"),
            }
        }
    });
    (rows, said)
}

#[test]
fn each_shape_gives_its_rows() {
    for (keys, text) in [
        (
            "fields = { x = 'v.0', y = 'v.1' }",
            "{\"v\": [1, 2]}\n{\"v\": [0, 4]}\n",
        ),
        (
            "",
            "[{\"x\": true, \"y\": 2}, {\"x\": \"OFF\", \"y\": 4}]\n",
        ),
        ("", "[\n {\"x\": 1, \"y\": 2},\n {\"x\": 0, \"y\": 4}\n]\n"),
        ("", "x,y\nON,2\nFalse,4\n"),
        ("where = { id = 7 }", "id,x,y\n7,1,2\n8,5,5\n7.0,0,4\n"),
        (
            "where = { 'a.id' = ['p', 'q'] }",
            "{\"a\": {\"id\": \"p\"}, \"x\": 1, \"y\": 2}\n{\"x\": 5, \"y\": 5}\n{\"a\": {\"id\": \"q\"}, \"x\": 0, \"y\": 4}\n",
        ),
        (
            "join = 5",
            "{\"x\": 1}\n{\"y\": 2}\n{\"y\": 4}\n{\"x\": 0}\n",
        ),
        ("join = 5\ntag = 't'", "t,x,y\na,1,\nb,0,\na,,2\nb,,4\n"),
        (
            "join = 5\ntag = 't'",
            "t,x,y\n2026-01-01T00:00:00,1,\n2026-01-01T00:00:02,,2\n2026-01-01T00:01:00,9,\n2026-01-01T00:02:01,0,\n2026-01-01T00:02:00,,4\n",
        ),
        (
            "tag = 't'\npivot = { name = 'n', value = 'v' }",
            "t,n,v\na,x,1\nb,x,0\na,z,9\na,y,2\nb,y,4\n",
        ),
        (
            "jq = '.r[] | {x: .[0], y: (.[1] / 10)}'",
            "{\"r\": [[1, 20], [0, 40]]}\n",
        ),
    ] {
        assert_eq!(
            read("", keys, text),
            (vec![[1.0, 2.0], [0.0, 4.0]], String::new()),
            "{keys}\n{text}"
        );
    }
}

#[test]
fn nothing_is_left_out_in_silence() {
    for (keys, message, words) in [
        (
            "",
            "{\"x_C\": 1, \"y\": 2}\n",
            "no message has had a value of \"x\". They have [\"x_C\", \"y\"]",
        ),
        ("", "{\"x\": 1}\n{\"y\": 2}\n", "Give the source `join`"),
        (
            "where = { id = 'a' }",
            "{\"id\": \"A1\", \"x\": 1, \"y\": 2}\n",
            "no message has passed `where`",
        ),
        ("jq = '.x + \"a\"'", "{\"x\": 1}\n", "`jq` fails on it"),
    ] {
        let (rows, said) = read("", keys, &message.repeat(20));
        assert!(rows.is_empty() && said.contains(words), "{said}");
    }
    assert!(
        read("", "jq = 'repeat(1)'", "{}\n")
            .1
            .contains("`jq` runs on")
    );
}

#[test]
fn the_parts_that_wait_for_a_join_are_bounded() {
    let parts = String::from_iter((0..130_000).map(|tag| format!("t{tag},1,\n")));
    let (rows, said) = read(
        "",
        "join = 5\ntag = 't'",
        &format!("t,x,y\n{parts}t0,,2\nt129999,,3\n"),
    );
    assert!(
        rows == [[1.0, 3.0]] && said.contains("have filled its 64 MiB"),
        "{rows:?} {said}"
    );
}

#[test]
fn columns_have_ranges_levels_and_times() {
    assert_eq!(
        read(
            "x.valid = [0, 5], y.valid = [1, 9]",
            "",
            "x,y\n0,9\n6,2\n1,0\n"
        )
        .0,
        [[0.0, 9.0]]
    );
    let (rows, said) = read(
        "x.levels = ['eco', 'off']",
        "",
        "x,y\nOFF,1\neco,2\nturbo,3\n",
    );
    assert!(
        rows == [[1.0, 1.0], [0.0, 2.0]] && said.contains("turbo"),
        "{rows:?} {said}"
    );

    // From `date -u -d '2024-03-01 14:30' +%s`.
    const SECONDS: f64 = 1_709_303_400.0;
    for time in [
        "2024-03-01T14:30:00Z",
        "2024-03-01 15:30+01:00",
        "01.03.2024 14:30",
        "1 March 2024 2:30 PM",
        "Fri, 01 Mar 2024 14:30:00 GMT",
        "202403011430",
        "1709303400",
        "1709303400000",
    ] {
        assert_eq!(
            read("x.time = true", "", &format!("x,y\n\"{time}\",1\n")).0,
            [[SECONDS, 1.0]],
            "{time}"
        );
    }
    for days in ["45352.604", "45352"] {
        let (rows, said) = read("x.time = true", "", &format!("x,y\n{days},1\n"));
        assert!(rows.is_empty() && said.contains("count of days"), "{said}");
    }
    let ambiguous = "x,y\n01/03/2024 14:30,1\n";
    assert_eq!(
        read("x.time = '%d/%m/%Y %H:%M'", "", ambiguous).0,
        [[SECONDS, 1.0]]
    );
    assert!(
        read("x.time = true", "", ambiguous)
            .1
            .contains("give its format")
    );
}

#[test]
fn a_fault_in_an_array_is_placed_within_it() {
    let (rows, said) = read(
        "",
        "",
        "[\n{\"x\": 1, \"y\": 2},\n{\"x\": \"low\", \"y\": 4}\n]\n",
    );
    assert!(rows == [[1.0, 2.0]] && said.contains("element 2"), "{said}");
    let (_, said) = read("", "", "[\n{\"x\": 1, \"y\": 2},\n{\"x\" 0}\n]\n");
    assert!(said.contains("its line 3"), "{said}");
}
