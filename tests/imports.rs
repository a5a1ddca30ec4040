//! Imports point one way. This reads the paths in `src/`, and leaves out the unit tests.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

/// Each folder imports only from those on earlier lines.
const LAYERS: &str = "error
    interrupt stage
    foreign memory
    linalg
    parallel
    amg
    saddle
    methods
    engine
    petsc csr
    ffi world
    image
    mac
    stokes
    permeability
    flow
    output
    cli
    python";

/// Folders that other front ends use, and what they must not know of.
const WITHOUT_PETSC: [&str; 2] = ["mac", "image"];
const PETSC: [&str; 3] = ["petsc", "ffi", "mpi"];

#[derive(Default)]
struct Module {
    /// The path behind each name that it imports.
    imports: BTreeMap<String, String>,
    /// Every path in its text.
    paths: Vec<String>,
}

/// The files of `src/`, by their path from `crate`.
struct Modules(BTreeMap<String, Module>);

impl Modules {
    fn read() -> Self {
        let mut modules = Self(BTreeMap::new());
        modules.add(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "crate");
        modules
    }

    fn add(&mut self, folder: &Path, parent: &str) {
        for file in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = match file.file_stem().unwrap().to_str().unwrap() {
                "tests" | "testing" | "bin" => continue,
                "lib" | "mod" => parent.to_owned(),
                stem => format!("{parent}::{stem}"),
            };
            if file.is_dir() {
                self.add(&file, &name);
            } else if file.extension().is_some_and(|extension| extension == "rs") {
                self.0.insert(name, parse(&fs::read_to_string(file).unwrap()));
            }
        }
    }

    /// Follows a path in the file `from` through imports and re-exports. Returns the file at which it ends, and whether
    /// it names an item there, as opposed to the module itself.
    fn resolve(&self, from: &str, path: &str) -> (String, bool) {
        let mut at = from.to_owned();
        for word in path.split("::") {
            let (child, import) = (format!("{at}::{word}"), self.0[&at].imports.get(word));
            at = match (word, import) {
                ("self", _) => at,
                ("crate", _) => word.into(),
                ("super", _) => at.rsplit_once("::").unwrap().0.into(),
                _ if self.0.contains_key(&child) => child,
                (_, Some(import)) if import.split("::").next() != Some(word) => match self.resolve(&at, import) {
                    (module, false) => module,
                    item => return item,
                },
                _ => return (at, true),
            };
        }
        (at, false)
    }

    /// The other files whose items each file uses.
    fn uses(&self) -> BTreeMap<&str, BTreeSet<String>> {
        let used = |name: &str, module: &Module| {
            let ends = module.paths.iter().map(|path| self.resolve(name, path));
            ends.filter(|(file, is_item)| *is_item && file != name).map(|(file, _)| file).collect()
        };
        self.0.iter().map(|(name, module)| (name.as_str(), used(name, module))).collect()
    }
}

/// Finds paths, and unfolds the braces of `use`.
fn parse(text: &str) -> Module {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code: Vec<_> = code.lines().map(|line| line.split("//").next().unwrap()).collect();
    let code = code.join(" ").replace(" as ", "@").replace("::*", "::all");
    let (mut module, mut prefixes, mut is_import) = (Module::default(), Vec::<String>::new(), false);
    let is_in_path = |letter: char| letter.is_alphanumeric() || "_:@".contains(letter);
    for piece in code.split_inclusive(|letter| !is_in_path(letter)) {
        let word = piece.trim_end_matches(|letter| !is_in_path(letter));
        let path = prefixes.concat() + word;
        let (path, alias) = path.split_once('@').map_or((&*path, None), |(path, alias)| (path, Some(alias)));
        if is_import && piece.ends_with('{') {
            prefixes.push(word.into());
        } else if !word.is_empty() && path.contains("::") {
            let path = path.trim_end_matches("::self");
            if is_import {
                module.imports.insert(alias.or(path.rsplit("::").next()).unwrap().into(), path.into());
            }
            module.paths.push(path.into());
        }
        if piece.ends_with('}') {
            prefixes.pop();
        }
        is_import = (is_import || piece == "use ") && !piece.ends_with(';');
    }
    module
}

fn folder(module: &str) -> &str {
    module.split("::").nth(1).unwrap_or(module)
}

#[test]
fn each_folder_imports_only_from_those_below() {
    let layer = |module: &str| {
        let layer = LAYERS.lines().position(|line| line.split(' ').any(|name| name == folder(module)));
        layer.unwrap_or_else(|| panic!("{module} is in no layer"))
    };
    let modules = Modules::read();
    let uses = modules.uses();
    assert!(uses["crate::csr"].contains("crate::error"), "a re-export is followed to its source");
    let pairs = uses.iter().flat_map(|(&file, used)| used.iter().map(move |used| (file, used.as_str())));
    let is_upward =
        |&(file, used): &(&str, &str)| file != "crate" && folder(file) != folder(used) && layer(used) >= layer(file);
    assert_eq!(pairs.filter(is_upward).collect::<Vec<_>>(), []);
}

#[test]
fn the_grid_and_the_images_know_nothing_of_petsc() {
    for (name, module) in Modules::read().0.iter().filter(|(name, _)| WITHOUT_PETSC.contains(&folder(name))) {
        for path in &module.paths {
            assert!(!path.split("::").any(|word| PETSC.contains(&word)), "{name} uses {path}");
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let modules = Modules::read();
    let uses = modules.uses();
    let mut circles = BTreeSet::new();
    for &start in uses.keys() {
        // Breadth first, so that each circle shown is a shortest one.
        let (mut trails, mut seen) = (std::collections::VecDeque::from([vec![start]]), BTreeSet::new());
        while let Some(trail) = trails.pop_front() {
            let used = &uses[trail[trail.len() - 1]];
            if used.contains(start) {
                circles.insert(BTreeSet::from_iter(trail));
                break;
            }
            trails.extend(used.iter().filter(|&next| seen.insert(next)).map(|next| [&trail[..], &[next]].concat()));
        }
    }
    assert!(circles.is_empty(), "{}", circles.iter().map(|circle| format!("{circle:?}\n")).collect::<String>());
}
