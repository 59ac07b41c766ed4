//! The tutorial's commands, run as they are written, with the output that it promises.

use std::{fs, process::Command};

use crate::harness::{Sandbox, free_port, source_file, until};

/// The commands that only read, and whose output may take a moment to come about.
const READERS: [&str; 4] = ["dedn status", "dedn samples", "dedn predict", "python"];

/// A command of a `console` block, and the lines under it.
struct Step {
    command: String,
    output: Vec<String>,
}

fn steps(text: &str) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for block in text.split("```console\n").skip(1) {
        let mut lines = block.split_once("```").unwrap().0.lines();
        while let Some(line) = lines.next() {
            let Some(command) = line.strip_prefix("$ ") else {
                steps.last_mut().unwrap().output.push(line.into());
                continue;
            };
            let mut command = command.to_owned();
            if command.ends_with("<<'END'") {
                command.extend(
                    lines
                        .by_ref()
                        .take_while(|line| *line != "END")
                        .map(|line| format!("\n{line}")),
                );
                command += "\nEND";
            }
            steps.push(Step {
                command,
                output: Vec::new(),
            });
        }
    }
    steps
}

/// A line without its numbers and spaces, which differ from run to run.
fn words(line: &str) -> String {
    line.replace(|c: char| c.is_ascii_digit() || " .-".contains(c), "")
}

/// Whether `said` has the `expected` lines, in their order. A line of dots stands for any others.
fn has_lines(said: &str, expected: &[String]) -> bool {
    let mut lines = said.lines().map(words);
    let mut wanted = expected
        .iter()
        .map(|line| words(line))
        .filter(|line| !line.is_empty());
    wanted.all(|wanted| lines.any(|line| line == wanted))
}

/// Stops the tutorial's broker, if the test ends before the tutorial does.
struct Broker<'a>(&'a Sandbox);

impl Drop for Broker<'_> {
    fn drop(&mut self) {
        if let Ok(pid) = fs::read_to_string(self.0.path("tutorial/broker.pid")) {
            let _ = Command::new("kill").arg(pid.trim()).output();
        }
    }
}

#[test]
#[ignore = "needs Mosquitto, and Python with grpcio, pandas and scikit-learn"]
fn every_command_gives_what_it_promises() {
    let sandbox = Sandbox::new();
    let _broker = Broker(&sandbox);
    std::os::unix::fs::symlink(source_file("deploy"), sandbox.path("deploy")).unwrap();
    let text = fs::read_to_string(source_file("docs/tutorial.md")).unwrap();
    let steps = steps(&text.replace("18830", &free_port().to_string()));
    assert!(steps.len() > 10);
    for Step { command, output } in steps {
        // Its first step makes the directory in which the others run.
        let script = format!(
            "cd tutorial 2>/dev/null; exec >{} 2>&1; set -eo pipefail\n{command}",
            sandbox.path("said").display()
        );
        let is_reader = READERS.iter().any(|reader| command.starts_with(reader));
        until(&command, || {
            let mut shell = Command::new("bash");
            sandbox
                .with_python_client(&mut shell)
                .args(["-c", &script])
                .current_dir(sandbox.path(""));
            let (has_succeeded, said) = (shell.status().unwrap().success(), sandbox.read("said"));
            let is_as_promised =
                has_succeeded && has_lines(&said, &output) && !said.contains("warning");
            assert!(
                is_as_promised || (has_succeeded && is_reader),
                "`{command}` said:\n{said}"
            );
            is_as_promised
        });
    }
    assert_eq!(sandbox.labs(), [""; 0]);
}
