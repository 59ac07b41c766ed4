//! Messages and tables, through a source's `where`, `join`, `pivot` and `jq`, and through times and levels.
//! The first byte chooses among those.

use std::fs;
use std::sync::LazyLock;
use std::time::Duration;

use dedn_input::current::{FeedReader, NodeConfig, Reading, Schema};
use dedn_input::{Assembler, MessageDecoder};

use super::rows::check;

/// Each is the network's `columns`, and its source's keys.
const SETTINGS: [(&str, &str); 6] = [
    ("", "join = 2"),
    ("", "join = 2\ntag = 'at'\nwhere = { id = ['p', 7, true] }"),
    ("", "tag = 'at'\npivot = { name = 'n', value = 'v' }"),
    (
        "a.time = true, b.levels = ['eco', 'boost'], y.valid = [0, 9]",
        "",
    ),
    ("a.time = '%d/%m/%Y %H:%M'", "fields = { b = 'v.1.b' }"),
    (
        "",
        "jq = 'if type == \"array\" then map({(.n): .v}) | add else . end'",
    ),
];

pub fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        "1\nON\n3\n{\"a\": 1}\n[{\"b\": 2}, {\"y\": true}]\nair,site=x a=1,b=2 17\n",
        "at,id,a,b,y\n2026-01-01T00:00:00,p,1,,\n2026-01-01T00:00:01,7,,2,3\n1767225602,on,4,5,6\n",
        "at,n,v\nt1,a,1\nt1,b,2\nt2,a,3\nt1,y,4\n",
        "a,b,y\n2024-03-01 15:30+01:00,eco,1\n\"Fri, 01 Mar 2024 2:30:00.5 PM GMT\",BOOST,2\n202403011430,eco,10\n",
        "[\n{\"a\": \"01/03/2024 14:30\", \"v\": [0, {\"b\": 2}], \"y\": 3}\n]\n",
        "[{\"n\": \"a\", \"v\": 1}, {\"n\": \"b\", \"v\": NaN}, {\"n\": \"y\", \"v\": \"3\"}]\n",
    ];
    texts
        .into_iter()
        .zip(0..)
        .map(|(text, setting)| [&[setting], text.as_bytes()].concat())
        .collect()
}

static SCHEMAS: LazyLock<[Schema; SETTINGS.len()]> = LazyLock::new(|| SETTINGS.map(schema));

fn schema((columns, keys): (&str, &str)) -> Schema {
    let directory = super::scratch();
    let path = directory.path().join("file");
    fs::write(&path, format!("version = 1\nname = 'n'\nlisten = '127.0.0.1:1'\n[constants]\nfeatures = ['a', 'b']\ncolumns = {{ {columns} }}\n[source]\nlive = true\nstreams.y.rate = 1\n{keys}")).unwrap();
    let config = NodeConfig::read(&path).unwrap();
    Schema::of(&config.constants, config.source.as_ref().unwrap())
}

pub fn run(bytes: &[u8]) {
    let Some((&setting, bytes)) = bytes.split_first() else {
        return;
    };
    let schema = &SCHEMAS[usize::from(setting) % SETTINGS.len()];
    let (mut decoder, mut assembler) =
        (MessageDecoder::new(schema.clone()), Assembler::new(schema));
    for (place, message) in bytes.split(|&byte| byte == b'\n').enumerate() {
        for row in decoder
            .decode(["a", "b", "y"][place % 3], message)
            .into_iter()
            .flatten()
        {
            assembler.push(row, Some(Duration::from_millis(300 * place as u64)));
        }
    }
    assembler.expire(Duration::MAX);
    std::iter::from_fn(|| assembler.pop()).for_each(|row| check(&row));
    assembler.doubts();

    let directory = super::scratch();
    let path = directory.path().join("file");
    fs::write(&path, bytes).unwrap();
    if let Ok(mut feed) = FeedReader::open(Some(&path), schema.clone()) {
        while let Ok(Some(reading)) = feed.read() {
            if let Reading::Row(row) = reading {
                check(&row);
            }
        }
    }
}
