//! Keeps reports and verdicts by the content of what was analysed. It is only ever a shortcut: a
//! file that cannot be written, read or trusted is passed over.

use sha2::{Digest, Sha256};
use std::fs;
use std::path::{Path, PathBuf};

/// How many reports a cache keeps. The oldest go first.
const FILE_LIMIT: usize = 1024;

const EXTENSION: &str = "hamsaz-plan";

pub struct Slot {
    path: PathBuf,
    key: [u8; 32],
}

impl Slot {
    pub fn new(directory: &Path, content: &str) -> Self {
        let key: [u8; 32] = Sha256::new()
            .chain_update(env!("HAMSAZ_COMPILER_HASH"))
            .chain_update(crate::smt::version())
            .chain_update(content)
            .finalize()
            .into();
        let name: String = key.iter().map(|byte| format!("{byte:02x}")).collect();
        Self { path: directory.join(name).with_extension(EXTENSION), key }
    }

    /// It covers the key, so a report under another's name fails too.
    fn checksum(&self, report: &[u8]) -> [u8; 32] {
        Sha256::new().chain_update(self.key).chain_update(report).finalize().into()
    }

    pub fn load(&self) -> Option<Vec<u8>> {
        let bytes = fs::read(&self.path).ok()?;
        let (checksum, report) = bytes.split_first_chunk()?;
        (*checksum == self.checksum(report)).then(|| report.to_vec())
    }

    pub fn store(&self, bytes: &[u8]) -> std::io::Result<()> {
        let directory = self.path.parent().unwrap_or(Path::new("."));
        fs::create_dir_all(directory)?;
        // Two writers at once may garble it, which a reader sees from the sum.
        fs::write(&self.path, [&self.checksum(bytes)[..], bytes].concat())?;
        let ours = fs::read_dir(directory)?
            .flatten()
            .filter(|file| file.path().extension().is_some_and(|e| e == EXTENSION));
        let mut by_age: Vec<_> = ours
            .filter_map(|file| Some((file.metadata().ok()?.modified().ok()?, file.path())))
            .collect();
        by_age.sort();
        by_age.iter().rev().skip(FILE_LIMIT).try_for_each(|(_, path)| fs::remove_file(path))
    }
}
