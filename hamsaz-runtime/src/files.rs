//! Reads and writes whole files.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

const TEXT_BYTES_LIMIT: u64 = 1 << 20;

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

pub fn open_file(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(path)
}

/// Makes a file's creation or renaming durable.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    if cfg!(unix) { File::open(parent.unwrap_or(Path::new(".")))?.sync_all() } else { Ok(()) }
}

/// Writes a file so that a crash leaves either all of it or what was there before.
pub fn write_atomically<E: From<io::Error>>(
    path: &Path,
    fill: impl FnOnce(File) -> Result<(), E>,
) -> Result<(), E> {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".draft");
    let file = open_file(draft.as_ref())?;
    file.set_len(0)?;
    let written = fill(file.try_clone()?).and_then(|()| {
        file.sync_all()?;
        Ok(fs::rename(&draft, path)?)
    });
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written.and_then(|()| Ok(sync_parent(path)?))
}
