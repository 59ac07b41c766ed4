//! The broker that a live source subscribes to.

use std::{fmt, net::IpAddr, path::PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::document::InvalidValue;
use crate::text::quoted;

/// MQTT gives each string two bytes for its length. This leaves a packet room for several.
const MAX_TEXT_BYTES: usize = 4096;

/// A subscription. Its files are read anew for each connection.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MqttConfig {
    /// The broker.
    pub url: BrokerUrl,
    topic: Topics,
    /// In place of one in the URL.
    pub username: Option<String>,
    /// In place of one in the URL.
    pub password: Option<Password>,
    /// A file whose first line is the password.
    pub password_file: Option<PathBuf>,
    /// The certificates to trust under TLS; by default the system's.
    pub authority: Option<PathBuf>,
    /// The name that the broker's certificate must have; by default the URL's host.
    pub server_name: Option<String>,
    /// For a broker that asks for a client's certificate.
    pub certificate: Option<PathBuf>,
    /// The private key of that.
    pub key: Option<PathBuf>,
    /// Names the session at the broker; by default it follows from the lab and the node.
    pub client_id: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "`topic` must be text in quotes, or a list of such"
)]
enum Topics {
    One(String),
    Several(Vec<String>),
}

/// Text that `Debug` does not show.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Password(String);

/// `mqtt://USER:PASSWORD@HOST:PORT`, or `mqtts://` for TLS. `Display` leaves out the user and the
/// password.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub struct BrokerUrl {
    /// The scheme is `mqtts`.
    pub tls: bool,
    /// An IPv6 address is in brackets.
    pub host: String,
    /// By default 1883, or 8883 under TLS.
    pub port: u16,
    username: Option<String>,
    password: Option<Password>,
}

impl MqttConfig {
    /// The topic filters, which may hold the wildcards `+` and `#`.
    pub fn topics(&self) -> &[String] {
        match &self.topic {
            Topics::One(topic) => std::slice::from_ref(topic),
            Topics::Several(topics) => topics,
        }
    }

    /// From either place.
    pub fn user(&self) -> Option<&str> {
        self.username.as_deref().or(self.url.username.as_deref())
    }

    /// The password, if the configuration itself holds it.
    pub fn written_password(&self) -> Option<&str> {
        let password = self.password.as_ref().or(self.url.password.as_ref());
        password.map(|password| password.0.as_str())
    }

    /// Takes [`Self::written_password`] out of the configuration.
    pub fn take_password(&mut self) -> Option<String> {
        let password = self.password.take().or(self.url.password.take());
        password.map(|password| password.0)
    }

    /// The files that it names, each after its key.
    pub fn files_mut(&mut self) -> impl Iterator<Item = (&'static str, &mut PathBuf)> {
        let files = [
            ("password", &mut self.password_file),
            ("authority", &mut self.authority),
            ("certificate", &mut self.certificate),
            ("key", &mut self.key),
        ];
        files
            .into_iter()
            .filter_map(|(key, path)| Some((key, path.as_mut()?)))
    }

    pub(crate) fn check(&self) -> Result<(), InvalidValue> {
        if self.topics().is_empty() {
            return Err(InvalidValue::with("topic", "is empty"));
        }
        self.topics()
            .iter()
            .try_for_each(|topic| check_filter(topic))?;
        for (key, text) in [
            ("username", self.user()),
            ("password", self.written_password()),
            ("client_id", self.client_id.as_deref()),
            ("server_name", self.server_name.as_deref()),
        ] {
            text.into_iter()
                .try_for_each(|text| check_text(key, text))?;
        }
        self.check_credentials()
    }

    fn check_credentials(&self) -> Result<(), InvalidValue> {
        let passwords = [
            self.password.is_some(),
            self.password_file.is_some(),
            self.url.password.is_some(),
        ];
        let passwords = passwords.into_iter().filter(|&given| given).count();
        let has_tls_files = self.authority.is_some() || self.certificate.is_some();
        let cause = if passwords > 1 {
            "give the password once: as `password_file`, as `password`, or in the URL"
        } else if self.username.is_some() && self.url.username.is_some() {
            "give the user once: as `username`, or in the URL"
        } else if passwords == 1 && self.user().is_none() {
            "a password needs a `username`"
        } else if self.certificate.is_some() != self.key.is_some() {
            "`certificate` and `key` go together"
        } else if has_tls_files && !self.url.tls {
            "`authority` and `certificate` are for TLS, so the URL must start with mqtts://"
        } else {
            return Ok(());
        };
        Err(InvalidValue::new(cause))
    }
}

fn check_text(key: &str, text: &str) -> Result<(), InvalidValue> {
    if text.is_empty() || text.len() > MAX_TEXT_BYTES || text.contains(char::is_control) {
        let cause = format!("must have from 1 to {MAX_TEXT_BYTES} bytes, and no control character");
        return Err(InvalidValue::with(key, cause));
    }
    Ok(())
}

fn check_filter(filter: &str) -> Result<(), InvalidValue> {
    check_text("topic", filter)?;
    let mut levels = filter.split('/');
    let is_plain = |level: &str| level == "+" || !level.contains(['+', '#']);
    let last = levels.next_back().unwrap_or_default();
    if levels.all(is_plain) && (last == "#" || is_plain(last)) {
        return Ok(());
    }
    let cause = format!(
        "is {}, but `+` must be a whole level, and `#` the whole of the last",
        quoted(filter)
    );
    Err(InvalidValue::with("topic", cause))
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

impl BrokerUrl {
    /// Whether it names the machine, or the container, that it is used on.
    pub fn is_loopback(&self) -> bool {
        let address = self.host.trim_matches(['[', ']']).parse::<IpAddr>();
        self.host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|ip| ip.is_loopback())
    }

    fn scheme(&self) -> &'static str {
        if self.tls { "mqtts" } else { "mqtt" }
    }
}

/// No error repeats the text, which may hold a password.
impl TryFrom<String> for BrokerUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const FORM: &str = "`url` must be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS";
        let (scheme, rest) = text.trim().split_once("://").ok_or(FORM)?;
        let (tls, usual_port) = match scheme.to_ascii_lowercase().as_str() {
            "mqtt" | "tcp" => (false, 1883),
            "mqtts" | "ssl" => (true, 8883),
            _ => return Err(FORM),
        };
        let (login, address) = rest.rsplit_once('@').unwrap_or(("", rest));
        let address = address.strip_suffix('/').unwrap_or(address);
        let (host, port) = match address.rsplit_once(':') {
            Some((host, port)) if !address.ends_with(']') => (host, port.parse().or(Err(FORM))?),
            _ => (address, usual_port),
        };
        let is_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let is_host = match host
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'))
        {
            Some(inner) => inner.parse::<std::net::Ipv6Addr>().is_ok(),
            None => !host.is_empty() && host.chars().all(is_name),
        };
        if !is_host || port == 0 {
            return Err(FORM);
        }
        let decoded = |part: &str| match percent_decode_str(part).decode_utf8() {
            Ok(text) => Ok((!text.is_empty()).then(|| text.into_owned())),
            Err(_) => Err("the user or the password in `url` is not UTF-8"),
        };
        let (username, password) = login.split_once(':').unwrap_or((login, ""));
        Ok(Self {
            tls,
            host: host.into(),
            port,
            username: decoded(username)?,
            password: decoded(password)?.map(Password),
        })
    }
}

impl From<BrokerUrl> for String {
    fn from(url: BrokerUrl) -> Self {
        let encoded = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
        let mut login = encoded(url.username.as_deref().unwrap_or_default());
        if let Some(password) = &url.password {
            login += &format!(":{}", encoded(&password.0));
        }
        if !login.is_empty() {
            login.push('@');
        }
        format!("{}://{login}{}:{}", url.scheme(), url.host, url.port)
    }
}

impl fmt::Display for BrokerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}:{}", self.scheme(), self.host, self.port)
    }
}
