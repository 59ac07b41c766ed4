//! A `dedn` program, with what it needs to run in an empty container or on another machine.

use std::{
    env,
    fs::{self, File},
    io::Read,
    os::unix::fs::MetadataExt,
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};

use crate::tool;

/// Before 2.34, glibc loads these only when it first looks up a name, so the loader does not list them.
const RESOLVERS: [&str; 3] = ["libnss_files.so.2", "libnss_dns.so.2", "libresolv.so.2"];

/// Where an ELF header has `e_machine`, the two bytes that name the processor.
const ELF_MACHINE_OFFSET: usize = 18;

pub(crate) struct Binary {
    pub program: PathBuf,
    /// The dynamic loader, at the path that the program asks for.
    pub loader: Option<PathBuf>,
    /// Shared libraries, each under the file name that the program asks for.
    pub libraries: Vec<PathBuf>,
}

impl Binary {
    /// A program that brings no loader or libraries with it.
    pub fn alone(program: PathBuf) -> Self {
        Self {
            program,
            loader: None,
            libraries: Vec::new(),
        }
    }

    /// The program of this process.
    pub fn running() -> Result<Self> {
        let program = env::current_exe().context("cannot find the running dedn")?;
        // With this variable the loader lists what it loads, as for `ldd`. A static program just runs.
        let mut command = Command::new(&program);
        command
            .arg("--version")
            .env("LD_TRACE_LOADED_OBJECTS", "1")
            .stdin(Stdio::null());
        let listing = tool::stdout(&mut command, None)?;

        let mut binary = Self::alone(program);
        // A line is `NAME => PATH (ADDRESS)` or `NAME (ADDRESS)`. Only the loader's name is a path.
        for line in listing.lines() {
            let Some((entry, _address)) = line.trim().rsplit_once(" (") else {
                continue;
            };
            match entry.split_once(" => ") {
                Some((name, path)) if !name.starts_with('/') => binary.libraries.push(path.into()),
                Some((loader, _)) => binary.loader = Some(loader.into()),
                None if entry.starts_with('/') => binary.loader = Some(entry.into()),
                None => {}
            }
        }
        let resolvers = resolvers(&binary.libraries);
        binary.libraries.extend(resolvers);
        Ok(binary)
    }

    /// The processor that the program is for, as `uname -m` calls it.
    pub fn architecture(&self) -> Result<&'static str> {
        let path = self.program.display();
        let mut header = [0; ELF_MACHINE_OFFSET + 2];
        File::open(&self.program)
            .and_then(|mut file| file.read_exact(&mut header))
            .with_context(|| format!("cannot read {path}"))?;
        ensure!(
            header.starts_with(b"\x7fELF"),
            "{path} is not a Linux program"
        );
        let [.., low, high] = header;
        // The `EM_` constants of `elf.h`.
        Ok(match u16::from_le_bytes([low, high]) {
            3 => "i686",
            21 => "ppc64le",
            40 => "arm",
            62 => "x86_64",
            183 => "aarch64",
            243 => "riscv64",
            _ => env::consts::ARCH,
        })
    }

    /// Tells builds of the program apart by size and time, without reading them.
    pub fn build_id(&self) -> Result<String> {
        let file = fs::metadata(&self.program)?;
        Ok(format!(
            "{}-{}.{}",
            file.len(),
            file.mtime(),
            file.mtime_nsec()
        ))
    }
}

/// The [`RESOLVERS`] that are in the same directory as the glibc that `libraries` lists.
fn resolvers(libraries: &[PathBuf]) -> Vec<PathBuf> {
    let Some(libc) = libraries.iter().find(|path| path.ends_with("libc.so.6")) else {
        return Vec::new();
    };
    RESOLVERS
        .iter()
        .map(|name| libc.with_file_name(name))
        .filter(|path| path.exists())
        .collect()
}
