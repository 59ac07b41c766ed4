//! CSV and JSON Lines, through every reader of rows.

use std::fs;

use dedn_input::current::{FeedReader, JsonDecoder, Reading, Schema, survey};
use dedn_input::{Features, Row, RowReader};

pub fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        "at,a,b,y\nt1,1,2.5,3\nt2,-1e3,,NA\n\"t,3\",4,5,6",
        "\u{feff}sep=;\r\nat;a;b;y\r\n-;K;m/s;ppb\r\nt1;1,5;1.234,5;3\r\nAverage;1;2;3\r\n",
        "# logger\nat a b y\nt1  1 2 3\nt2 4 5\n\0\0\0\0\nat y b a\nt3 7 8 9\n",
        "\"TOA5\",\"x\"\n\"at\",\"a\",\"b\",\"y\"\n\"TS\",\"C\",\"%\",\"\"\n\"\",\"Avg\",\"Smp\",\"Avg\"\n\"t\",\"+0175,1\",2,\"NAN\"\n",
        "#datatype,string,double\n,at,a,b,y\n,t,1,2,inf\n\n#datatype,string\n,at,b,a,y\n,u,3,4,5\n",
        "1\t2\t3\n4\t5\t6\n",
        "{\"at\": \"t\\u00e9\", \"a\": 1, \"b\": \"2\", \"y\": null}\n{\"a\": NaN, \"b\": true, \"y\": [1], \"at\": 7}\n",
    ];
    let utf_16 = "\u{feff}a,b,y\n1,2,3\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    texts.into_iter().map(Vec::from).chain([utf_16]).collect()
}

fn schema() -> Schema {
    let mut schema = Schema::new(Features::Named(vec!["a".into(), "b".into()]));
    schema.labels = vec!["y".into()];
    schema.tag = Some("at".into());
    schema
}

pub fn check(row: &Row) {
    let mut values = row
        .features
        .iter()
        .flatten()
        .chain(row.labels.iter().flatten());
    assert!(values.all(|value| value.abs() <= dedn_model::MAX_MAGNITUDE));
    assert!(
        row.features
            .as_ref()
            .is_none_or(|features| features.len() == 2)
            && row.tag.len() <= dedn_protocol::MAX_TAG_BYTES
    );
}

pub fn run(bytes: &[u8]) {
    let directory = super::scratch();
    let path = directory.path().join("rows");
    fs::write(&path, bytes).unwrap();
    if let Ok(mut feed) = FeedReader::open(Some(&path), schema()) {
        let mut readings = 0;
        while let Ok(Some(reading)) = feed.read() {
            if let Reading::Row(row) = reading {
                check(&row);
            }
            readings += 1;
            assert!(readings <= 2 * bytes.len(), "the feed does not end");
        }
    }
    if let Ok(mut reader) = RowReader::with_schema(Some(&path), Schema::new(Features::Count(2))) {
        reader.keep_cells();
        reader.flatten().for_each(|row| check(&row));
    }
    if let Ok(row) = JsonDecoder::new(schema()).decode(bytes) {
        check(&row);
    }
    let _ = survey(&path, &[], Some("at"));
}
