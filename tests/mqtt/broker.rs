//! A Mosquitto of the test's own, on loopback or in a network namespace that the test has made.

use std::fs;

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::harness::{Running, free_port, tool, until};

pub const USER: &str = "sensor";
pub const PASSWORD: &str = "correct-horse";

/// It wants [`USER`] on both ports.
pub struct Broker {
    pub port: u16,
    pub tls_port: u16,
    pub directory: TempDir,
    /// A command that runs the broker and its clients in their turn.
    wrapper: String,
    process: Option<Running>,
}

impl Broker {
    /// It saves its state only when it is told to, and when it is stopped.
    pub fn new() -> Self {
        Self::listening("127.0.0.1")
    }

    /// One for [`Self::start_within`].
    pub fn on_every_address() -> Self {
        Self::listening("0.0.0.0")
    }

    fn listening(address: &str) -> Self {
        let broker = Self {
            port: free_port(),
            tls_port: free_port(),
            directory: TempDir::new().unwrap(),
            wrapper: String::new(),
            process: None,
        };
        let path = broker.directory.path().display();
        // Started by root, it runs as a user of its own.
        fs::set_permissions(&broker.directory, fs::Permissions::from_mode(0o777)).unwrap();
        broker.write_certificates();
        tool(&format!(
            "mosquitto_passwd -b -c {path}/users {USER} {PASSWORD}"
        ));
        fs::set_permissions(
            broker.directory.path().join("users"),
            fs::Permissions::from_mode(0o644),
        )
        .unwrap();
        let (port, tls_port) = (broker.port, broker.tls_port);
        let config = format!(
            "persistence true\npersistence_location {path}/\nautosave_interval 0\nmax_queued_messages 0\npassword_file {path}/users
listener {port} {address}\nlistener {tls_port} {address}\ncertfile {path}/certificate.pem\nkeyfile {path}/key.pem\n"
        );
        broker.write("mosquitto.conf", &config);
        broker
    }

    fn command(&self, program: &str) -> Command {
        let mut words = self.wrapper.split_whitespace().chain([program]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words);
        command
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.directory.path().join(name), text).unwrap();
    }

    fn write_certificates(&self) {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority
            .distinguished_name
            .push(DnType::CommonName, "test authority");
        let authority =
            CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let own =
            CertificateParams::new(["127.0.0.1", "::ffff:127.0.0.1"].map(String::from)).unwrap();
        self.write("authority.pem", &authority.pem());
        self.write(
            "certificate.pem",
            &own.signed_by(&key, &authority).unwrap().pem(),
        );
        self.write("key.pem", &key.serialize_pem());
    }

    pub fn start(&mut self) {
        let config = self.directory.path().join("mosquitto.conf");
        let mut process = Running::spawn(self.command("/usr/sbin/mosquitto").arg("-c").arg(config));
        process.await_log("running");
        self.process = Some(process);
    }

    /// Starts it in the namespace that `wrapper` enters.
    pub fn start_within(&mut self, wrapper: String) {
        self.wrapper = wrapper;
        self.start();
    }

    /// Returns once its state is on disk.
    pub fn save(&self) {
        let file = self.directory.path().join("mosquitto.db");
        let _ = fs::remove_file(&file);
        self.process.as_ref().unwrap().signal(Signal::USR1);
        until("the broker's save", || file.exists());
    }

    pub fn stop(&mut self, how: Signal) {
        let mut process = self.process.take().unwrap();
        process.signal(how);
        process.wait();
    }

    /// Publishes each line as a message of QoS 1, and returns once the broker has them all.
    pub fn publish(&self, topic: &str, flags: &str, lines: &str) {
        self.write("lines", lines);
        let port = self.port;
        let flags =
            format!("-h 127.0.0.1 -p {port} -u {USER} -P {PASSWORD} -q 1 -t {topic} {flags}");
        let mut client = self.command("mosquitto_pub");
        client
            .args(flags.split_whitespace())
            .arg(if lines.lines().count() > 1 {
                "-l"
            } else {
                "-s"
            });
        client.stdin(fs::File::open(self.directory.path().join("lines")).unwrap());
        let mut client = Running::spawn(&mut client);
        assert!(client.wait().success(), "{}", client.log());
    }
}
