//! State files: written atomically, checked when read, and never written over unless understood.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use dedn_model::Terms;

use crate::Error;
use crate::envelope::Payload;

/// A daemon that has just been killed holds its lock until the kernel has cleared up after it. These
/// give that two seconds.
const LOCK_TRIES: u32 = 40;
const LOCK_RETRY: Duration = Duration::from_millis(50);

/// Takes the state directory for this daemon alone. A disk that is full or read-only is no reason
/// not to run, so that gives `None`, and shows when the first save fails.
pub(crate) async fn claim(directory: &Path) -> Result<Option<File>, Error> {
    let Ok(file) =
        fs::create_dir_all(directory).and_then(|()| File::create(directory.join("lock")))
    else {
        return Ok(None);
    };

    for _ in 0..LOCK_TRIES {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => tokio::time::sleep(LOCK_RETRY).await,
            _ => return Ok(Some(file)),
        }
    }
    Err(Error::StateInUse(directory.into()))
}

/// The file that one thing is saved in.
#[derive(Clone, Debug)]
pub(crate) struct StateFile(PathBuf);

/// How one attempt to save went.
pub(crate) struct Saved {
    pub path: PathBuf,
    pub outcome: io::Result<()>,
}

/// Why a file is not resumed. Each text continues a sentence that starts with the file's name.
pub(crate) enum Unfit {
    Unreadable(String),
    /// It is whole, but of something else.
    Foreign(String),
    /// It is of what the user has asked to begin anew.
    Superseded,
}

impl From<String> for Unfit {
    fn from(why: String) -> Self {
        Self::Unreadable(why)
    }
}

/// What a directory held of one thing.
pub(crate) struct Found<T> {
    /// `None` where nothing is to be saved.
    pub file: Option<StateFile>,
    pub saved: Option<T>,
    /// A sentence for each file that cannot be read and, if none is resumed, for the newest foreign one.
    pub warnings: Vec<String>,
}

/// The numbers of the files `STEM.state` (1), `STEM.2.state` and so on.
fn numbers(directory: &Path, stem: &str) -> io::Result<BTreeSet<u32>> {
    let number = |name: &str| match name.strip_prefix(stem)?.strip_suffix(".state")? {
        "" => Some(1),
        dotted => dotted
            .strip_prefix('.')?
            .parse::<u16>()
            .ok()
            .map(u32::from)
            .filter(|&number| number > 1),
    };
    match fs::read_dir(directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(BTreeSet::new()),
        entries => entries?
            .filter_map(|entry| {
                entry
                    .map(|entry| number(entry.file_name().to_str()?))
                    .transpose()
            })
            .collect(),
    }
}

impl StateFile {
    /// The newest of `STEM.state`, `STEM.2.state` and so on that `accept` takes, or else a new name.
    /// The others stay where they are, as they are.
    pub fn find<T>(
        directory: Option<&Path>,
        stem: &str,
        mut accept: impl FnMut(Payload<'_>) -> Result<T, Unfit>,
    ) -> Found<T> {
        let nothing = |warning: Option<String>| Found {
            file: None,
            saved: None,
            warnings: warning.into_iter().collect(),
        };
        let Some(directory) = directory else {
            return nothing(None);
        };
        let numbers = match numbers(directory, stem) {
            Ok(numbers) => numbers,
            // Saving there later could replace a file that this daemon has never seen.
            Err(error) => {
                return nothing(Some(format!(
                    "cannot read {}: {error}. Nothing is saved until a restart",
                    directory.display()
                )));
            }
        };
        let path = |number: u32| {
            directory.join(if number == 1 {
                format!("{stem}.state")
            } else {
                format!("{stem}.{number}.state")
            })
        };
        let (mut chosen, mut saved, mut passed) =
            (numbers.last().map_or(1, |last| last + 1), None, Vec::new());
        let mut foreign = None;
        for &number in &numbers {
            let sentence = |why| format!("{} {why}", path(number).display());
            let bytes =
                fs::read(path(number)).map_err(|error| format!("cannot be read: {error}").into());
            match bytes.and_then(|bytes| accept(Payload::unseal(&bytes)?)) {
                Ok(state) => (chosen, saved) = (number, Some(state)),
                Err(Unfit::Unreadable(why)) => passed.push(sentence(why)),
                Err(Unfit::Foreign(why)) => foreign = Some(sentence(why)),
                Err(Unfit::Superseded) => foreign = None,
            }
        }
        passed.extend(foreign.filter(|_| saved.is_none()));
        let warnings = passed.iter().map(|file| {
            format!(
                "{file}. It is kept, and {} is used instead",
                path(chosen).display()
            )
        });
        Found {
            warnings: warnings.collect(),
            file: Some(Self(path(chosen))),
            saved,
        }
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// As [`Self::save`], for a caller that reports on several files.
    pub fn save_and_report(&self, bytes: &[u8]) -> Saved {
        Saved {
            path: self.0.clone(),
            outcome: self.save(bytes),
        }
    }

    /// After a failure or a crash, the file holds what it held before.
    pub fn save(&self, bytes: &[u8]) -> io::Result<()> {
        let (directory, draft) = (
            self.0.parent().unwrap_or(Path::new(".")),
            self.0.with_extension("new"),
        );
        let write = || -> io::Result<()> {
            fs::create_dir_all(directory)?;
            let mut file = File::create(&draft)?;
            file.write_all(bytes)?;
            file.sync_all()?;
            fs::rename(&draft, &self.0)?;
            File::open(directory)?.sync_all()
        };
        let outcome = write();
        if outcome.is_err() {
            let _ = fs::remove_file(&draft);
        }
        outcome
    }
}

/// The features, as state files name them.
pub(crate) fn describe_terms(terms: &Terms) -> String {
    let features = match terms.given_names() {
        None => format!("{} features", terms.width()),
        Some(names) if terms.has_intercept() => format!("[{}] and an intercept", names.join(", ")),
        Some(names) => format!("[{}]", names.join(", ")),
    };
    match terms.formula() {
        Some(formula) => format!("{features}, with the terms {formula}"),
        None => features,
    }
}

/// A file name for a type: readable, valid anywhere, and distinct even where letter case is ignored.
pub(crate) fn stem(prefix: &str, kind: &str) -> String {
    let readable: String = kind
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .take(32)
        .collect();
    format!(
        "{prefix}-{readable}-{:08x}",
        dedn_model::fingerprint(&[kind]) as u32
    )
}

#[cfg(test)]
mod tests {
    use dedn_proto::current::{LearnerState, StreamPosition};
    use dedn_protocol::Trainer;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::envelope::seal_protobuf;

    fn unseal<M: prost::Message + Default>(bytes: &[u8]) -> Result<M, String> {
        Payload::unseal(bytes)?.protobuf()
    }

    fn position(next: u64) -> StreamPosition {
        StreamPosition {
            stream: "roof".into(),
            next,
            ..StreamPosition::default()
        }
    }

    fn find(directory: &Path) -> Found<u64> {
        StateFile::find(Some(directory), "s", |payload| {
            let saved: StreamPosition = payload.protobuf()?;
            if saved.stream == "roof" {
                Ok(saved.next)
            } else {
                Err(Unfit::Foreign("is another's".into()))
            }
        })
    }

    #[test]
    fn files_that_are_not_understood_are_kept_and_the_next_name_is_used() {
        let directory = tempfile::tempdir().unwrap();
        let foreign = seal_protobuf(&StreamPosition {
            stream: "cellar".into(),
            ..position(3)
        });
        let mut newer = seal_protobuf(&position(5));
        newer[8] = 2;
        let files = [
            ("s.state", b"junk".to_vec()),
            ("s.2.state", foreign),
            ("s.3.state", newer),
        ];
        files
            .iter()
            .for_each(|(name, bytes)| fs::write(directory.path().join(name), bytes).unwrap());

        let found = find(directory.path());
        assert_eq!(found.saved, None);
        for (warning, cause) in found
            .warnings
            .iter()
            .zip(["damaged", "version 2", "another's"])
        {
            assert!(warning.contains(cause), "{warning}");
        }
        found
            .file
            .unwrap()
            .save(&seal_protobuf(&position(9)))
            .unwrap();

        assert_eq!(
            (
                find(directory.path()).saved,
                find(directory.path()).warnings.len()
            ),
            (Some(9), 2)
        );
        files.iter().for_each(|(name, bytes)| {
            assert_eq!(&fs::read(directory.path().join(name)).unwrap(), bytes)
        });
        fs::remove_file(directory.path().join("s.state")).unwrap();
        assert_eq!(find(directory.path()).saved, Some(9));
    }

    #[test]
    fn a_failed_save_leaves_the_file_as_it_was() {
        let directory = tempfile::tempdir().unwrap();
        let file = find(directory.path()).file.unwrap();
        file.save(&seal_protobuf(&position(1))).unwrap();
        fs::create_dir(directory.path().join("s.new")).unwrap();
        assert!(file.save(&seal_protobuf(&position(2))).is_err());
        assert_eq!(find(directory.path()).saved, Some(1));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_changed_byte_or_cut_is_noticed(next: u64, place: prop::sample::Index, flip in 1..=255u8) {
            let mut bytes = seal_protobuf(&position(next));
            prop_assert_eq!(unseal(&bytes), Ok(position(next)));
            let at = place.index(bytes.len());
            prop_assert!(unseal::<StreamPosition>(&bytes[..at]).is_err());
            bytes[at] ^= flip;
            prop_assert!(unseal::<StreamPosition>(&bytes).is_err());
        }

        /// A right checksum over wrong contents must not get a trainer that cannot go on.
        #[test]
        fn only_sound_sums_make_a_trainer(
            scatter in prop::collection::vec(prop::num::f64::ANY, 2..5),
            moment in prop::collection::vec(prop::num::f64::ANY, 1..4),
        ) {
            let sound = (scatter.len(), moment.len()) == (3, 2) && scatter.iter().chain(&moment).all(|x| x.is_finite());
            let bytes = seal_protobuf(&LearnerState { scatter, moment, ..LearnerState::default() });
            prop_assert_eq!(Trainer::from_state(unseal(&bytes).unwrap(), 2).is_some(), sound);
        }
    }
}
