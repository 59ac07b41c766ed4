//! What a node says when it refuses a neighbour's greeting.

use dedn_protocol::{Algorithm, Greeting};

use crate::line::{name, setup};

#[test]
fn a_handshake_says_what_is_wrong() {
    let (ours, mut other) = (
        Greeting::new(&setup(1, Algorithm::Dfw), []),
        setup(0, Algorithm::Dfw),
    );
    let refusal = |hello| {
        ours.check(&hello, |name| **name == *"a")
            .unwrap_err()
            .to_string()
    };
    let hello = Greeting::new(&other, []).hello(&name("b"));
    assert_eq!(ours.check(&hello, |_| true), Ok(name("a")));
    assert!(
        refusal(dedn_proto::Hello {
            version: 2,
            ..hello.clone()
        })
        .contains("version 2")
    );
    assert!(
        refusal(dedn_proto::Hello {
            name: "x".into(),
            ..hello.clone()
        })
        .contains("neighbour named \"x\"")
    );
    assert!(
        refusal(dedn_proto::Hello {
            peer: "c".into(),
            ..hello
        })
        .contains("expected \"c\" but reached \"b\"")
    );
    other.constants.horizon = 2.5;
    let differs = refusal(Greeting::new(&other, []).hello(&name("b")));
    assert_eq!(
        differs,
        r#"the constant "horizon" differs: it is "1" at "b" and "2.5" at "a""#
    );
}
