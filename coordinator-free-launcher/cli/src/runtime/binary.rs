//! The running `dedn`, packed so that it runs in an empty container or on another machine.

use std::{
    env,
    fs::{self, File},
    io::{self, Read, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::SystemTime,
};

use anyhow::{Context, Result};
use tar::{Builder, EntryType, Header};

use super::tool;

/// Who runs the daemon in an image, unless told otherwise.
pub const NOBODY: u32 = 65532;

/// The Dockerfile instructions that go with [`Binary::write_root`].
pub const IMAGE_SETTINGS: [&str; 4] = [
    "ENV PATH=/usr/local/bin LD_LIBRARY_PATH=/usr/local/lib",
    "USER 65532:65532",
    r#"ENTRYPOINT ["dedn"]"#,
    r#"CMD ["node", "/etc/dedn/node.toml"]"#,
];

/// Before 2.34, glibc loads these only when it first looks up a name.
const RESOLVERS: [&str; 3] = ["libnss_files.so.2", "libnss_dns.so.2", "libresolv.so.2"];

pub struct Binary {
    pub program: PathBuf,
    /// The dynamic loader, at the path that the program asks for.
    pub loader: Option<PathBuf>,
    /// Shared libraries, each under the file name that the program asks for.
    pub libraries: Vec<PathBuf>,
}

impl Binary {
    pub fn running() -> Result<Self> {
        let program = env::current_exe().context("cannot find the running dedn")?;
        // With this variable the loader lists what it loads, as for `ldd`. A static program just runs.
        let mut command = Command::new(&program);
        command
            .arg("--version")
            .env("LD_TRACE_LOADED_OBJECTS", "1")
            .stdin(Stdio::null());
        let mut binary = Self {
            program,
            loader: None,
            libraries: Vec::new(),
        };
        for line in tool::text(tool::run(&mut command, None)?).lines() {
            let entry = line
                .trim()
                .rsplit_once(" (")
                .map_or("", |(entry, _address)| entry);
            match entry.split_once(" => ") {
                Some((name, path)) if !name.starts_with('/') => binary.libraries.push(path.into()),
                Some((loader, _)) => binary.loader = Some(loader.into()),
                None if entry.starts_with('/') => binary.loader = Some(entry.into()),
                None => {}
            }
        }
        if let Some(libc) = binary
            .libraries
            .iter()
            .find(|path| path.ends_with("libc.so.6"))
            .cloned()
        {
            binary.libraries.extend(
                RESOLVERS
                    .iter()
                    .map(|name| libc.with_file_name(name))
                    .filter(|path| path.exists()),
            );
        }
        Ok(binary)
    }

    /// Writes the root file system of an image, as a tar file.
    pub fn write_root(&self, path: &Path) -> Result<()> {
        let file =
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        let mut archive = Archive::new(io::BufWriter::new(file));
        archive.copy("usr/local/bin/dedn", &self.program)?;
        archive.copy_into("usr/local/lib", &self.libraries)?;
        if let Some(loader) = &self.loader {
            archive.copy(loader.strip_prefix("/")?, loader)?;
        }
        archive.text("etc/nsswitch.conf", "hosts: files dns\n")?;
        // A new volume takes this mode, so that any user can keep state in it.
        archive.directory("var/lib/dedn", 0o1777)?;
        Ok(archive.finish()?.flush()?)
    }
}

/// The processor that an ELF program is for, as `uname -m` calls it.
pub fn architecture(program: &Path) -> Result<&'static str> {
    let mut header = [0; 20];
    let read = File::open(program).and_then(|mut file| file.read_exact(&mut header));
    read.with_context(|| format!("cannot read {}", program.display()))?;
    let machine = header
        .starts_with(b"\x7fELF")
        .then_some(u16::from_le_bytes([header[18], header[19]]));
    Ok(
        match machine.with_context(|| format!("{} is not a Linux program", program.display()))? {
            3 => "i686",
            21 => "ppc64le",
            40 => "arm",
            62 => "x86_64",
            183 => "aarch64",
            243 => "riscv64",
            _ => env::consts::ARCH,
        },
    )
}

/// A tar file whose entries belong to whoever unpacks it.
pub struct Archive<W: Write>(Builder<W>);

impl<W: Write> Archive<W> {
    pub fn new(writer: W) -> Self {
        Self(Builder::new(writer))
    }

    /// Adds the file at `from`, through any links, with its permissions.
    pub fn copy(&mut self, to: impl AsRef<Path>, from: &Path) -> Result<()> {
        let context = || format!("cannot pack {}", from.display());
        let metadata = fs::metadata(from).with_context(context)?;
        // Whatever the umask was, an image's user must be able to run a program.
        let mode = match metadata.permissions().mode() & 0o777 {
            mode if mode & 0o100 != 0 => 0o755,
            mode => mode,
        };
        let mut header = header(EntryType::Regular, mode, metadata.len());
        self.0
            .append_data(&mut header, to, File::open(from).with_context(context)?)
            .with_context(context)
    }

    /// Adds each of `files` to `directory`, under its own name.
    pub fn copy_into(&mut self, directory: &str, files: &[PathBuf]) -> Result<()> {
        files.iter().try_for_each(|file| {
            self.copy(
                Path::new(directory).join(file.file_name().unwrap_or_default()),
                file,
            )
        })
    }

    pub fn text(&mut self, to: impl AsRef<Path>, text: &str) -> Result<()> {
        Ok(self.0.append_data(
            &mut header(EntryType::Regular, 0o644, text.len() as u64),
            to,
            text.as_bytes(),
        )?)
    }

    fn directory(&mut self, path: &str, mode: u32) -> Result<()> {
        Ok(self.0.append_data(
            &mut header(EntryType::Directory, mode, 0),
            path,
            io::empty(),
        )?)
    }

    pub fn finish(self) -> Result<W> {
        Ok(self.0.into_inner()?)
    }
}

fn header(kind: EntryType, mode: u32, size: u64) -> Header {
    let mut header = Header::new_gnu();
    header.set_entry_type(kind);
    header.set_mode(mode);
    header.set_size(size);
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(
        SystemTime::UNIX_EPOCH
            .elapsed()
            .map_or(0, |since| since.as_secs()),
    );
    header
}
