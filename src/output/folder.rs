//! The output folder, and files that appear whole or not at all.

use crate::{Error, Result, world::World};
use serde::Serialize;
use serde_json::{Map, Value};
use std::{
    cell::RefCell,
    ffi::OsStr,
    fs::{self, File, Permissions},
    io::{self, BufWriter, Write},
    os::unix::{
        ffi::OsStrExt,
        fs::{FileExt, PermissionsExt},
    },
    path::{Path, PathBuf},
};
use tempfile::NamedTempFile;

/// A folder that is known to take files. Its methods are collective; the first rank writes, unless they say otherwise.
pub(crate) struct Folder {
    path: PathBuf,
    written: RefCell<Vec<String>>,
}

impl Folder {
    /// Makes the folder if need be, and proves that every rank can write to it.
    pub fn create(path: &Path) -> Result<Self> {
        World.agree(on_first_rank(|| make_folder(path)))?;
        let folder = Self { path: path.into(), written: RefCell::default() };
        let probe = SharedFile::open(path.join("probe")).and_then(|mut probe| {
            probe.write_at(b"\n", 0);
            probe.flush()
        });
        World.agree(probe.map_err(|error| unwritable(path, &error)))?;
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The names of the files written so far.
    pub fn written(&self) -> Vec<String> {
        self.written.borrow().clone()
    }

    pub fn write(&self, name: &str, content: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>) -> Result<()> {
        World.agree(on_first_rank(|| write_whole(&self.path.join(name), content)))?;
        self.record(name);
        Ok(())
    }

    pub fn json(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.write(name, |file| {
            serde_json::to_writer_pretty(&mut *file, value)?;
            writeln!(file)
        })
    }

    /// A table with one row for each struct or map. Nested keys are joined by `_`.
    pub fn csv(&self, name: &str, rows: &[impl Serialize]) -> Result<()> {
        self.write(name, |file| {
            let (mut table, mut header) = (Vec::new(), Vec::new());
            for row in rows {
                let mut cells = Map::new();
                flatten(String::new(), serde_json::to_value(row)?, &mut cells);
                let new: Vec<String> = cells.keys().filter(|key| !header.contains(*key)).cloned().collect();
                header.extend(new);
                table.push(cells);
            }
            let mut writer = csv::Writer::from_writer(file);
            writer.write_record(&header)?;
            for cells in table {
                writer.write_record(header.iter().map(|key| cells.get(key).map(cell_text).unwrap_or_default()))?;
            }
            writer.flush()
        })
    }

    /// A file of which every rank writes its own part.
    pub fn share(&self, name: &str) -> Result<SharedFile> {
        let path = self.path.join(name);
        World.agree(SharedFile::open(path.clone()).map_err(|error| unwritable(&path, &error)))
    }

    /// Gives a shared file its name, once every rank's part is on disk.
    pub fn publish(&self, mut file: SharedFile) -> Result<()> {
        let path = file.path.clone();
        World.agree(file.flush().map_err(|error| unwritable(&path, &error)))?;
        let renamed = file.draft.map_or(Ok(()), |draft| draft.persist(&path).map(drop));
        World.agree(renamed.map_err(|error| unwritable(&path, &error.error)))?;
        self.record(&path.file_name().unwrap_or_default().to_string_lossy());
        Ok(())
    }

    fn record(&self, name: &str) {
        let mut written = self.written.borrow_mut();
        if !written.iter().any(|known| known == name) {
            written.push(name.into());
        }
    }
}

/// A file that all ranks have open under a temporary name.
pub(crate) struct SharedFile {
    path: PathBuf,
    file: File,
    /// The first rank's hold on it, which removes it unless it is published.
    draft: Option<NamedTempFile>,
    /// The first failed write, kept until the ranks next compare notes.
    status: io::Result<()>,
}

impl SharedFile {
    fn open(path: PathBuf) -> io::Result<Self> {
        let draft = (World.rank() == 0).then(|| draft_of(&path)).transpose();
        let mine = draft.as_ref().ok().and_then(Option::as_ref).map(|draft| draft.path().as_os_str().as_bytes());
        let name = World.all_gather(mine.unwrap_or_default());
        let file = File::options().write(true).open(OsStr::from_bytes(&name));
        // The draft must not go before the others have opened it.
        World.sum([0.0]);
        Ok(Self { path, draft: draft?, file: file?, status: Ok(()) })
    }

    pub fn write_at(&mut self, bytes: &[u8], offset: usize) {
        if self.status.is_ok() {
            self.status = self.file.write_all_at(bytes, offset as u64);
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        std::mem::replace(&mut self.status, Ok(())).and_then(|()| self.file.sync_all())
    }
}

/// Makes a folder and those above it, if need be. Not collective.
pub(crate) fn make_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(|error| unwritable(path, &error))
}

/// Writes a file under a temporary name, and renames it once it is on disk. Not collective.
pub(crate) fn write_whole(path: &Path, content: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>) -> Result<()> {
    let write = || {
        let draft = draft_of(path)?;
        let mut writer = BufWriter::new(draft.as_file());
        content(&mut writer)?;
        writer.into_inner()?.sync_all()?;
        draft.persist(path)?;
        Ok(())
    };
    write().map_err(|error| unwritable(path, &error))
}

fn draft_of(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // The umask then decides, as for any other file.
    let permissions = Permissions::from_mode(0o666);
    let draft = tempfile::Builder::new().prefix(".plmm-").suffix(".part").permissions(permissions).tempfile_in(folder);
    // The error would name the temporary file, which the user never asked for.
    draft.map_err(|error| error.kind().into())
}

fn on_first_rank(work: impl FnOnce() -> Result<()>) -> Result<()> {
    if World.rank() == 0 { work() } else { Ok(()) }
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    Error::Input(format!("cannot write to {}: {error}", path.display()))
}

fn flatten(key: String, value: Value, cells: &mut Map<String, Value>) {
    match value {
        Value::Object(fields) => {
            for (name, value) in fields {
                flatten(if key.is_empty() { name } else { format!("{key}_{name}") }, value, cells);
            }
        }
        Value::Null if cells.contains_key(&key) => {}
        value => _ = cells.insert(key, value),
    }
}

fn cell_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        // A spreadsheet would run such text as a formula.
        Value::String(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => format!("'{text}"),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell_text).collect::<Vec<_>>().join(" "),
        value => value.to_string(),
    }
}
