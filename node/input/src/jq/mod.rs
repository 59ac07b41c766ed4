//! A source's `jq` filter, which `jaq` runs.

mod worker;

use jaq_core::data::JustLut;
use jaq_core::load::{self, Arena, File, Loader};
use jaq_core::{Compiler, Ctx, Vars};
use jaq_json::Val;

use crate::text::quoted;
use worker::Worker;
pub use worker::{WORKER_ARGUMENT, isolate_filters, serve_filter};

/// The most that a filter may make of one message.
const MOST_OUTPUTS: usize = 100_000;
const MOST_OUTPUT_BYTES: usize = 16 << 20;

/// A longer filter could nest too deeply to be parsed.
const MAX_FILTER_BYTES: usize = 8000;
const MAX_BRACKET_DEPTH: i32 = 32;

/// The JSON texts that a filter makes of one message, or why it makes none.
type Outputs = Result<Vec<String>, String>;

pub(crate) struct Filter {
    code: String,
    runner: Option<Runner>,
}

enum Runner {
    Here(Program),
    Apart(Worker),
}

impl Filter {
    pub fn new(code: String) -> Self {
        Self { code, runner: None }
    }

    /// Why `code` is no filter, if it is none. That continues a sentence that starts with the key.
    pub fn check(code: &str) -> Result<(), String> {
        Program::compile(code).map(drop)
    }

    /// A `message` that is not JSON comes to the filter as a string.
    pub fn run(&mut self, topic: &str, message: &str) -> Outputs {
        let runner = match self.runner.take() {
            Some(runner) => runner,
            None if worker::is_isolated() => Runner::Apart(Worker::start(&self.code)?),
            None => Runner::Here(Program::compile(&self.code)?),
        };
        match self.runner.insert(runner) {
            Runner::Here(program) => program.run(topic, message),
            Runner::Apart(worker) => worker.run(topic, message).unwrap_or_else(|| {
                self.runner = None;
                Err(worker::OVER_LIMIT.into())
            }),
        }
    }
}

struct Program(jaq_core::Filter<JustLut<Val>>);

impl Program {
    fn compile(code: &str) -> Result<Self, String> {
        let mut depths = code.chars().scan(0, |depth, c| {
            *depth += i32::from("([{".contains(c)) - i32::from(")]}".contains(c));
            Some(*depth)
        });
        if code.len() > MAX_FILTER_BYTES || depths.any(|depth| depth > MAX_BRACKET_DEPTH) {
            return Err(format!(
                "is over the limits of {MAX_FILTER_BYTES} bytes and {MAX_BRACKET_DEPTH} brackets within each other"
            ));
        }
        let definitions = jaq_core::defs()
            .chain(jaq_std::defs())
            .chain(jaq_json::defs());
        let functions = jaq_core::funs()
            .chain(jaq_std::funs())
            .chain(jaq_json::funs());
        let arena = Arena::default();
        let modules = Loader::new(definitions)
            .load(&arena, File { code, path: () })
            .map_err(|errors| {
                let first = errors.first().and_then(|(_, error)| match error {
                    load::Error::Lex(errors) => errors
                        .first()
                        .map(|(expected, found)| (expected.as_str(), *found)),
                    load::Error::Parse(errors) => errors
                        .first()
                        .map(|(expected, found)| (expected.as_str(), *found)),
                    load::Error::Io(_) => None,
                });
                match first {
                    Some((expected, "")) => format!("ends where it needs this: {expected}"),
                    Some((expected, found)) => {
                        format!("has {} where it needs this: {expected}", quoted(found))
                    }
                    None => "cannot load a module".into(),
                }
            })?;
        let compiler = Compiler::default()
            .with_funs(functions)
            .with_global_vars(["$topic"]);
        compiler.compile(modules).map(Self).map_err(|errors| {
            let undefined = errors.iter().flat_map(|(_, errors)| errors).next();
            format!(
                "uses {}, which is not defined",
                quoted(undefined.map_or("", |(name, _)| name))
            )
        })
    }

    fn run(&self, topic: &str, message: &str) -> Outputs {
        // `serde_json` refuses what is nested too deeply for the stack.
        let is_json = serde_json::from_str::<serde_json::Value>(message).is_ok();
        let parsed = is_json
            .then(|| jaq_json::read::parse_single(message.as_bytes()).ok())
            .flatten();
        let input = parsed.unwrap_or_else(|| Val::from(message.to_owned()));
        let context =
            Ctx::<JustLut<Val>>::new(&self.0.lut, Vars::new([Val::from(topic.to_owned())]));
        let (mut outputs, mut bytes) = (Vec::new(), 0);
        for output in self.0.id.run((context, input)) {
            let text = match output.map_err(jaq_core::Exn::get_err) {
                Ok(value) => value.to_string(),
                Err(Ok(error)) => {
                    return Err(format!("`jq` fails on it: {}", quoted(&error.to_string())));
                }
                Err(Err(_)) => return Err("`jq` halts on it".into()),
            };
            bytes += text.len();
            outputs.push(text);
            if outputs.len() > MOST_OUTPUTS || bytes > MOST_OUTPUT_BYTES {
                return Err(format!(
                    "`jq` runs on: it makes over {MOST_OUTPUTS} values or {} MiB of it",
                    MOST_OUTPUT_BYTES >> 20
                ));
            }
        }
        Ok(outputs)
    }
}
