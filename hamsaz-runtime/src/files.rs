//! Reads and writes whole files.

use std::fs::{self, DirBuilder, File, Metadata, OpenOptions};
use std::io::{self, Read};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

const TEXT_BYTES_LIMIT: u64 = 1 << 20;
/// As many as Linux follows.
const LINKS_LIMIT: usize = 40;

/// Reads text as editors save it: in UTF-8 or UTF-16, with or without a mark, with any line ends.
/// Bytes of another encoding become U+FFFD, which does no harm in a comment.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(TEXT_BYTES_LIMIT + 1).read_to_end(&mut bytes)? as u64
        > TEXT_BYTES_LIMIT
    {
        return Err(io::Error::other(format!("it is longer than {TEXT_BYTES_LIMIT} bytes")));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\x1a', '\0']);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Opens a file to read and write. A new one is for its owner alone, as it will hold users' data.
pub fn open_file(path: &Path) -> io::Result<File> {
    private_file().create(true).truncate(false).open(path)
}

fn private_file() -> OpenOptions {
    let mut options = File::options();
    options.read(true).write(true);
    #[cfg(unix)]
    options.mode(0o600);
    options
}

/// Makes a directory for its owner alone, and any that are missing above it, all durably.
pub fn create_directory(path: &Path) -> io::Result<()> {
    let is_missing = |it: &&Path| !it.as_os_str().is_empty() && !it.is_dir();
    let missing = Vec::from_iter(path.ancestors().take_while(is_missing));
    for directory in missing.into_iter().rev() {
        let mut builder = DirBuilder::new();
        // This allows for a directory that another node has made meanwhile.
        builder.recursive(true);
        #[cfg(unix)]
        builder.mode(if directory == path { 0o700 } else { 0o777 });
        builder.create(directory)?;
        sync_parent(directory)?;
    }
    Ok(())
}

/// Makes a file's creation or renaming durable.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    if cfg!(unix) { File::open(parent.unwrap_or(Path::new(".")))?.sync_all() } else { Ok(()) }
}

/// Writes a file so that a crash leaves either all of it or what was there before.
///
/// The file is made beside `path`, under that name with `draft_suffix`, which no other writer may
/// be using. It takes over the owner and the mode of a file that it replaces.
pub fn write_atomically<E: From<io::Error>>(
    path: &Path,
    draft_suffix: &str,
    fill: impl FnOnce(File) -> Result<(), E>,
) -> Result<(), E> {
    let mut draft = path.as_os_str().to_owned();
    draft.push(draft_suffix);
    // A crash may have left one.
    let _ = fs::remove_file(&draft);
    let file = private_file().create_new(true).open(&draft)?;
    let written = fill(file.try_clone()?).and_then(|()| {
        if let Ok(replaced) = fs::metadata(path) {
            copy_access(&replaced, &file);
        }
        file.sync_all()?;
        Ok(fs::rename(&draft, path)?)
    });
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written.and_then(|()| Ok(sync_parent(path)?))
}

/// Where the system refuses a step, the file stays its writer's alone, which opens it to nobody new.
fn copy_access(from: &Metadata, to: &File) {
    #[cfg(unix)]
    if fchown(to, Some(from.uid()), Some(from.gid())).is_err()
        && fchown(to, None, Some(from.gid())).is_err()
    {
        return;
    }
    let _ = to.set_permissions(from.permissions());
}

/// The path that a chain of symbolic links ends at. Nothing need be there yet.
pub fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..LINKS_LIMIT {
        if !path.is_symlink() {
            return Ok(path);
        }
        path = path.parent().unwrap_or(Path::new("")).join(fs::read_link(&path)?);
    }
    Err(io::Error::other("its symbolic links form a loop"))
}
