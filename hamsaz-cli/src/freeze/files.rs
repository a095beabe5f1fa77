//! Reads source files from the working tree or from git, and edits their text.

use anyhow::{Context, Result, ensure};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::{fs, io};

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// Where the source code is read from.
pub enum Origin {
    WorkingTree,
    /// A commit of the repository that holds the package in this directory.
    Commit {
        hash: String,
        package: PathBuf,
    },
}

pub struct SourceFile {
    pub path: PathBuf,
    /// Without its byte order mark, and with the line ends that it was saved with.
    pub text: String,
    has_byte_order_mark: bool,
}

/// A range of a text, and what replaces it.
pub type Edit = (Range<usize>, String);

fn git(directory: &Path, arguments: &[&str]) -> Result<Output> {
    Command::new("git").current_dir(directory).args(arguments).output().context("cannot run git")
}

impl Origin {
    pub fn revision(revision: &str, package: &Path) -> Result<Self> {
        let commit = format!("{revision}^{{commit}}");
        let found = git(package, &["rev-parse", "--verify", "--end-of-options", &commit])?;
        ensure!(
            found.status.success(),
            "git finds no commit `{revision}`: {}",
            String::from_utf8_lossy(&found.stderr).trim()
        );
        let hash = String::from_utf8_lossy(&found.stdout).trim().to_owned();
        Ok(Self::Commit { hash, package: package.to_owned() })
    }

    /// `None` if there is no such file.
    pub fn read(&self, path: &Path) -> Result<Option<SourceFile>> {
        let failure = || format!("cannot read {}", path.display());
        let Some(bytes) = self.bytes(path).with_context(failure)? else { return Ok(None) };
        let text = String::from_utf8(bytes).with_context(failure)?;
        let rest = text.strip_prefix(BYTE_ORDER_MARK);
        Ok(Some(SourceFile {
            path: path.to_owned(),
            text: rest.unwrap_or(&text).to_owned(),
            has_byte_order_mark: rest.is_some(),
        }))
    }

    fn bytes(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        match self {
            Self::WorkingTree => match fs::read(path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
                bytes => Ok(Some(bytes?)),
            },
            Self::Commit { hash, package } => {
                let name = format!("{hash}:./{}", crate::plans::relative(path, package));
                let shown = git(package, &["cat-file", "blob", &name])?;
                Ok(shown.status.success().then_some(shown.stdout))
            }
        }
    }
}

impl SourceFile {
    pub fn parse(&self) -> Result<syn::File> {
        // `syn` would cut off a shebang line, and so shift every position after it.
        let text = match self.text.strip_prefix("#!/") {
            Some(rest) => format!("// {rest}"),
            None => self.text.clone(),
        };
        syn::parse_str(&text).map_err(|error| {
            let line = error.span().start().line;
            anyhow::anyhow!("cannot parse {}:{line}: {error}", self.path.display())
        })
    }

    /// Some new text, with the line ends of this file.
    pub fn with_own_line_ends(&self, text: &str) -> String {
        let text = text.replace("\r\n", "\n");
        if self.text.contains("\r\n") { text.replace('\n', "\r\n") } else { text }
    }

    /// Writes the file with these edits, and every other byte as it was read.
    pub fn save(&self, edits: Vec<Edit>) -> Result<()> {
        let mark = if self.has_byte_order_mark { BYTE_ORDER_MARK } else { "" };
        let edits = edits.into_iter().map(|(range, text)| (range, self.with_own_line_ends(&text)));
        let text = edited(&self.text, 0..self.text.len(), edits.collect());
        fs::write(&self.path, format!("{mark}{text}"))
            .with_context(|| format!("cannot write {}", self.path.display()))
    }

    /// The spaces and tabs that the line of a position starts with.
    pub fn indentation(&self, position: usize) -> &str {
        let line = &self.text[self.text[..position].rfind('\n').map_or(0, |end| end + 1)..];
        &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
    }
}

/// A range of a text, with some edits made. One that starts within an earlier one is dropped.
pub fn edited(text: &str, range: Range<usize>, mut edits: Vec<Edit>) -> String {
    edits.sort_by_key(|(replaced, _)| replaced.start);
    let mut result = String::new();
    let mut done = range.start;
    for (replaced, replacement) in edits {
        if replaced.start >= done {
            result += &text[done..replaced.start];
            result += &replacement;
            done = replaced.end;
        }
    }
    result + &text[done..range.end]
}
