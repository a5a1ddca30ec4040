//! The files that lie beside a header.

use super::{
    failure::{ReadResult, fail},
    source::Source,
};
use std::{fs, path::Path};

/// Where a header looks for its data.
pub(super) enum Siblings<'a> {
    Disk,
    Archive(&'a [Source]),
}

impl Siblings<'_> {
    /// The file that `header` calls `name`, which may have been compressed since.
    pub fn find(&self, header: &Source, name: &str) -> ReadResult<Source> {
        if name.split_whitespace().next().is_some_and(|word| word.eq_ignore_ascii_case("LIST")) || name.contains('%') {
            fail!(
                "its data is in a list of files: give their folder, with --shape and --dtype, in place of the header"
            );
        }
        let name = name.trim_matches('"').replace('\\', "/");
        let mut names = ["", ".gz", ".xz", ".bz2", ".zst"].into_iter().map(|ending| format!("{name}{ending}"));
        Ok(names
            .find_map(|name| self.named(header, &name))
            .ok_or_else(|| format!("its data file {name} is missing"))?)
    }

    /// Headers travel, so a path that leads nowhere is tried beside the header.
    fn named(&self, header: &Source, name: &str) -> Option<Source> {
        let folder = Path::new(&header.name).parent().unwrap_or(Path::new(""));
        let beside = folder.join(name.rsplit('/').next().unwrap_or_default());
        let is_beside = |source: &Source| source.name.eq_ignore_ascii_case(&beside.to_string_lossy());
        match self {
            Self::Disk => {
                Source::file(&folder.join(name)).ok().or_else(|| list_folder(folder).ok()?.into_iter().find(is_beside))
            }
            Self::Archive(members) => {
                let exact = members.iter().find(|member| Path::new(&member.name) == folder.join(name));
                exact.or_else(|| members.iter().find(|member| is_beside(member))).cloned()
            }
        }
    }
}

pub(super) fn list_folder(folder: &Path) -> ReadResult<Vec<Source>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(if folder.as_os_str().is_empty() { Path::new(".") } else { folder })? {
        let path = folder.join(entry?.file_name());
        if !path.is_dir() {
            files.push(Source::file(&path).map_err(|error| format!("{}: {error}", path.display()))?);
        }
    }
    Ok(files)
}
