"""The breaks. Those of one batch share a build, so none may hide another from its checks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Break:
    what: str
    # The edit, as for `re.sub`. It is made in every source file, wherever the code has moved to.
    pattern: str
    replacement: str
    # How the names start of the checks that must all fail, and words that each must then print.
    caught_by: tuple[str, ...]
    saying: str


def renamed_field(declaration: str, caught_by: tuple[str, ...]) -> Break:
    field = declaration.removeprefix("pub ").partition(":")[0]
    return Break(
        f"the field `{field}` is renamed in JSON",
        declaration,
        r'#[serde(rename = "renamed")] \g<0>',
        caught_by,
        f".{field} is gone",
    )


INTERFACES = (
    Break(
        "a variable is renamed",
        '"DEDN_LOG_LEVEL"',
        '"DEDN_LEVEL"',
        ("flags",),
        "reads DEDN_LOG_LEVEL",
    ),
    Break(
        "a flag's alias is dropped",
        'visible_alias = "algorithm",',
        "",
        ("flags", "commands: compare"),
        "--algorithm",
    ),
    Break(
        "a hidden alias is dropped",
        r',\s*alias = "out"',
        "",
        ("commands: generate",),
        "unexpected argument '--out'",
    ),
    renamed_field("recordings: Vec<Recorded>,", ("commands: check",)),
    renamed_field("pub upper_bound: f64,", ("commands: plan",)),
    renamed_field("pub thinned: Option<u64>,", ("commands: run", "commands: up", "commands: node")),
    Break(
        "containers listen on another port",
        "PORT: u16 = 7400",
        "PORT: u16 = 7450",
        ("commands: export",),
        ":7450",
    ),
    Break(
        "a field of a message gets another number",
        "double lower = 2;",
        "double lower = 9;",
        ("grpc", "saved: watched"),
        "lower",
    ),
    Break(
        "a generated struct gets a field",
        "uint64 strays = 8;",
        r"\g<0> uint64 added = 99;",
        ("api: dedn_proto,",),
        "`added`",
    ),
    Break(
        "a method takes another type",
        r"(pub fn position\(&self, kind: )&str",
        r"\1&crate::Name",
        ("api: dedn_protocol",),
        "Node::position: mismatched types",
    ),
    Break(
        "an enum loses a trait",
        r", Eq(\)\]\s*#\[non_exhaustive\]\s*pub enum Features)",
        r"\1",
        ("api: dedn_input",),
        "Features: Eq",
    ),
    Break(
        "a struct is no longer Clone",
        r"Clone, ([\w, ]*\)\]\s*#\[non_exhaustive\]\s*pub struct Imported)",
        r"\1",
        ("api: dedn_network",),
        "Imported: Clone",
    ),
    Break(
        "a struct is no longer Copy",
        r"Copy, ([\w, ]*\)\]\s*#\[non_exhaustive\]\s*pub struct Evaluation)",
        r"\1",
        ("api: dedn_study",),
        "Evaluation: Copy",
    ),
    Break(
        "state files start with other bytes",
        'b"DEDNSTAT"',
        'b"DEDNSAVE"',
        ("saved: resumed", "upgrade"),
        "samples",
    ),
)

WIRE = (
    Break(
        "the protocol has a new version",
        r"(version of the wire protocol.*\n.*VERSION: u32 = )1",
        r"\g<1>2",
        ("mixed: plan and stream,", "mixed: the other four"),
        "protocol version",
    ),
    Break(
        "an export looks for its authority elsewhere",
        r'join\("authority"\)',
        'join("issuer")',
        ("mixed: a second export",),
        "was replaced",
    ),
    Break(
        "a constant is another string",
        '"operator.dedn"',
        '"operator.lab"',
        ("api: dedn_daemon",),
        "OPERATOR_NAME",
    ),
    Break(
        "bad input ends with another status",
        r"ExitCode::from\(",
        r"\g<0>1 + ",
        ("commands: exit statuses",),
        "status 3",
    ),
)

BITS = (
    Break(
        "random draws are keyed differently",
        r"digest\(seed, key\)",
        "digest(seed ^ 1, key)",
        ("plans", "reproduce", "mixed: plan and stream", "mixed: the other four"),
        ", and is ",
    ),
    Break(
        "a constant is another number",
        "MAX_DIMENSION: usize = 2048",
        "MAX_DIMENSION: usize = 4096",
        ("api: dedn_model",),
        "MAX_DIMENSION",
    ),
    Break(
        "a field of the saved model is renamed",
        "receipts: BTreeMap<Name, Receipt>,",
        r'#[serde(rename = "renamed")] \g<0>',
        ("saved: partial pooling and kept samples, after SIGTERM",),
        "missing field `renamed`",
    ),
)

# Each of these breaks only what release 4a51fe1 added.
ADDITIONS = (
    Break(
        "joint-admm has another slope, by a part in 10¹²",
        r"self\.slope \* (\(self\.rate \+ 1\.0 / horizon\))",
        r"self.slope * (1.0 + 1e-12) * \1",
        ("plans: joint-admm", "mixed: joint-admm"),
        ", and is ",
    ),
    Break(
        "the log of samples is ignored",
        'extension: "samples"',
        'extension: "lessons"',
        ("saved: partial pooling and kept samples, after SIGTERM",),
        "samples.east had 40 entries",
    ),
    Break(
        "the journal's waiting rows are ignored",
        r"rows\.extend\(backlog\.added",
        r"\g<0>.into_iter().take(0)",
        ("saved: waiting rows",),
        "the source recalls",
    ),
    Break(
        "a flag is renamed",
        r"#\[arg\(long\)\](\s*keep_going)",
        r'#[arg(long = "go-on")]\1',
        ("flags", "commands: samples"),
        "--keep-going",
    ),
    Break(
        "a refusal of Subscribe has another code",
        r"Status::out_of_range\(",
        "Status::not_found(",
        ("grpc: a released client",),
        "OUT_OF_RANGE",
    ),
    Break(
        "a constant of a new crate is renamed",
        r"\bMETRICS_PORT\b",
        "PROMETHEUS_PORT",
        ("api: dedn_runtime",),
        "METRICS_PORT",
    ),
    Break(
        "a public item is added, and not listed",
        r"pub use violation::Violation;",
        r"\g<0> pub const UNLISTED: u8 = 0;",
        ("listing",),
        "+ UNLISTED: const u8",
    ),
)

BATCHES = {"interfaces": INTERFACES, "wire": WIRE, "bits": BITS, "additions": ADDITIONS}
