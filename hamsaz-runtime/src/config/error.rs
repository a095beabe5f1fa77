//! A setting that is missing or wrong.

use std::fmt;
use std::path::{Path, PathBuf};

/// A setting that is missing or wrong.
#[derive(Clone, PartialEq, Eq)]
pub struct ConfigError {
    setting: Option<String>,
    problem: String,
    file: Option<PathBuf>,
}

impl ConfigError {
    pub(crate) fn new(setting: &str, problem: impl Into<String>) -> Self {
        Self { setting: Some(setting.to_owned()), ..Self::unreadable(problem) }
    }

    pub(crate) fn unreadable(problem: impl Into<String>) -> Self {
        Self { setting: None, problem: problem.into(), file: None }
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self { file: Some(path.to_owned()), ..self }
    }

    /// The setting's name as in a TOML file, such as `tls.cert`. `None` if the file did not parse.
    pub fn setting(&self) -> Option<&str> {
        self.setting.as_deref()
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}: ", file.display())?;
        }
        if let Some(setting) = &self.setting {
            write!(f, "setting `{setting}`: ")?;
        }
        f.write_str(&self.problem)
    }
}

// `main` and `unwrap` print it with `Debug`, and should print the sentence.
impl fmt::Debug for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for ConfigError {}
