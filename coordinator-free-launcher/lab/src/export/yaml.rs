//! Templates for YAML, in which no value can change the structure of the file.
//!
//! `{{ value }}` writes a whole YAML value: a text in quotes, a list in brackets, a number as it is. To
//! put a text within another, join them inside the braces: `{{ name ~ "-data" }}`. Two filters choose
//! a style that reads better, and fall back to quotes for a text that the style would not keep:
//!
//! - `plain` writes a name or a path without quotes.
//! - `block` writes a file as an indented block, under a key that is itself indented by two.

use std::{fmt, sync::Arc};

use anyhow::Result;
use minijinja::{
    AutoEscape, Environment, Error, ErrorKind, UndefinedBehavior, Value,
    syntax::SyntaxConfig,
    value::{Object, ObjectRepr, ValueKind},
};

/// Without quotes, YAML 1.1 reads these as a truth value or as null, in any case.
const KEYWORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];

/// The program that reads a file.
#[derive(Clone, Copy)]
pub(super) enum Dialect {
    /// It expands `$NAME` in every text, so a `$` is written twice.
    Compose,
    Kubernetes,
}

/// A set of templates that may include one another.
pub(super) struct Templates(Environment<'static>);

impl Templates {
    /// `sources` holds each template's name and text.
    pub fn new(dialect: Dialect, sources: &[(&'static str, &'static str)]) -> Result<Self> {
        let mut environment = Environment::new();
        // A line that holds only a `{% tag %}` leaves nothing in the output.
        let syntax = SyntaxConfig::builder()
            .trim_blocks(true)
            .lstrip_blocks(true)
            .keep_trailing_newline(true)
            .build()?;
        environment.set_syntax(syntax);
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        // With escaping on, what a macro or a `set` block has written is marked safe, and is not
        // quoted a second time. It is YAML already, so it must not be joined to a text.
        environment.set_auto_escape_callback(|_| AutoEscape::Custom("yaml".into()));
        environment.set_formatter(move |out, _, value| Ok(out.write_str(&dialect.format(value)?)?));
        environment.add_filter("plain", plain);
        environment.add_filter("block", move |text: &str| dialect.block(text));
        for &(name, source) in sources {
            environment.add_template(name, source)?;
        }
        Ok(Self(environment))
    }

    pub fn render(&self, name: &str, context: Value) -> Result<String> {
        Ok(self.0.get_template(name)?.render(context)?)
    }
}

/// What a filter has written. Joined to another text, it becomes an ordinary text and the whole is
/// quoted. A string marked safe would not do: the engine would quote the other text alone.
#[derive(Debug)]
struct Styled(String);

impl Object for Styled {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn render(self: &Arc<Self>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Dialect {
    fn format(self, value: &Value) -> Result<String, Error> {
        if let Some(Styled(text)) = value.downcast_object_ref() {
            return Ok(text.clone());
        }
        match value.kind() {
            ValueKind::String if value.is_safe() => Ok(value.to_string()),
            ValueKind::String => Ok(quoted(&self.escape_variables(&value.to_string()))),
            ValueKind::Number => Ok(value.to_string()),
            ValueKind::Seq => {
                let items = value.try_iter()?.map(|item| self.format(&item));
                let items: Vec<String> = items.collect::<Result<_, _>>()?;
                Ok(format!("[{}]", items.join(", ")))
            }
            kind => Err(Error::new(
                ErrorKind::InvalidOperation,
                format!("cannot write {kind} as YAML"),
            )),
        }
    }

    fn escape_variables(self, text: &str) -> String {
        match self {
            Self::Compose => text.replace('$', "$$"),
            Self::Kubernetes => text.into(),
        }
    }

    fn block(self, text: &str) -> Value {
        // A block takes its indentation from its first line, and ends in exactly one line break.
        let fits = text.chars().all(|c| matches!(c, '\n' | ' '..='~'))
            && !text.starts_with(char::is_whitespace)
            && text.ends_with('\n')
            && !text.ends_with("\n\n");
        if !fits {
            return text.into();
        }
        let mut block = String::from("|");
        for line in self.escape_variables(text).lines() {
            block.push('\n');
            if !line.is_empty() {
                block.push_str("    ");
                block.push_str(line);
            }
        }
        Value::from_object(Styled(block))
    }
}

fn plain(text: &str) -> Value {
    // No number or date starts with a letter or a slash.
    let fits = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '/')
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c))
        && !KEYWORDS.contains(&text.to_ascii_lowercase().as_str());
    if fits {
        Value::from_object(Styled(text.into()))
    } else {
        text.into()
    }
}

/// `text` in double quotes and in ASCII, which every parser reads the same way.
fn quoted(text: &str) -> String {
    let mut quoted = String::from('"');
    for c in text.chars() {
        match c {
            '"' => quoted.push_str("\\\""),
            '\\' => quoted.push_str("\\\\"),
            '\n' => quoted.push_str("\\n"),
            ' '..='~' => quoted.push(c),
            _ => quoted.push_str(&format!("\\U{:08x}", u32::from(c))),
        }
    }
    quoted + "\""
}

#[cfg(test)]
mod tests {
    use minijinja::context;

    use super::*;

    fn render(dialect: Dialect, source: &'static str, text: &str) -> Result<String> {
        Templates::new(dialect, &[("test", source)])?.render("test", context! { text })
    }

    fn kubernetes(source: &'static str, text: &str) -> String {
        render(Dialect::Kubernetes, source, text).unwrap()
    }

    #[test]
    fn text_is_quoted_unless_a_template_says_otherwise() {
        assert_eq!(
            kubernetes("{{ text }}", "a: \"é\"\\\n$b"),
            r#""a: \"\U000000e9\"\\\n$b""#
        );
        assert_eq!(kubernetes("{{ [text, 1] }}", "]"), r#"["]", 1]"#);
        assert_eq!(kubernetes("{{ 'a' | plain ~ text }}", ": b"), r#""a: b""#);
        assert_eq!(
            render(Dialect::Compose, "{{ [text] }}", "$HOME").unwrap(),
            r#"["$$HOME"]"#
        );
    }

    #[test]
    fn a_style_that_would_change_the_text_gives_way_to_quotes() {
        assert_eq!(kubernetes("{{ text | plain }}", "a-1.pem"), "a-1.pem");
        for text in ["No", "7", "a: b", "a #b", "*a", ""] {
            assert_eq!(kubernetes("{{ text | plain }}", text), quoted(text));
        }
        assert_eq!(
            kubernetes("{{ text | block }}", "a\n\nb\n"),
            "|\n    a\n\n    b"
        );
        for text in [" a\n", "a", "a\n\n", "é\n"] {
            assert_eq!(kubernetes("{{ text | block }}", text), quoted(text));
        }
    }

    #[test]
    fn a_missing_value_is_an_error() {
        assert!(render(Dialect::Kubernetes, "{{ txet }}", "a").is_err());
        assert!(render(Dialect::Kubernetes, "{{ none }}", "a").is_err());
    }
}
