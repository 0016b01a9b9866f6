//! The source keeps to the rows of docs/reference/architecture.md, and imports in no circle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const ROWS: [&[&str]; 11] = [
    &["id", "error", "time", "random", "machine", "prefetch"],
    &["wire", "files", "pcap"],
    &["kad"],
    &["selection"],
    &["node", "crawl", "replay", "model"],
    &["net", "store"],
    &["sim"],
    &["analyze"],
    &["experiment", "report"],
    &["cli"],
    &["fuzzing"],
];
/// Only in these rows may modules import each other.
const OPEN_ROWS: usize = 2;

type Module = Vec<String>;
/// The code of each module, without comments and tests.
type Sources = BTreeMap<Module, String>;

fn read(dir: &Path, parent: &[String], sources: &mut Sources) {
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        if name.ends_with("tests") || name == "fixture" {
            continue;
        }
        let mut module = parent.to_vec();
        module.extend(Some(name).filter(|name| name != "mod" && name != "lib"));
        if path.is_dir() {
            read(&path, &module, sources);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(path).unwrap();
            let code = text.lines().take_while(|&line| line != "mod tests {");
            let code: Vec<_> = code.filter(|line| !line.trim().starts_with("//")).collect();
            sources.insert(module, code.join("\n"));
        }
    }
}

fn sources() -> Sources {
    let mut sources = Sources::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut sources);
    sources
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// Every path in the code that starts with `crate`, `super` or `self`, made absolute.
fn paths(module: &Module, code: &str) -> Vec<Module> {
    let mut found = Vec::new();
    let starts = ["crate::", "super::", "self::"].map(|start| code.match_indices(start));
    for (at, _) in starts.into_iter().flatten().filter(|&(at, _)| !code[..at].ends_with("::")) {
        let is_path = |c: char| c.is_alphanumeric() || "_:".contains(c);
        let (path, rest) = code[at..].split_at(code[at..].find(|c| !is_path(c)).unwrap());
        let mut absolute = module.clone();
        for word in words(path) {
            match word {
                "crate" => absolute.clear(),
                "super" => drop(absolute.pop()),
                "self" => {}
                name => absolute.push(name.into()),
            }
        }
        if path.ends_with("::") && rest.starts_with('{') {
            let items = rest[..rest.find(';').unwrap()].split(',');
            let names = items.filter_map(|item| words(item).next());
            found.extend(names.map(|name| [absolute.clone(), vec![name.into()]].concat()));
        } else {
            found.push(absolute);
        }
    }
    found
}

fn against_the_rows(sources: &Sources) -> BTreeSet<String> {
    let row = |name: &str| {
        let row = ROWS.iter().position(|row| row.contains(&name));
        row.unwrap_or_else(|| panic!("{name} is in no row"))
    };
    let mut faults = BTreeSet::new();
    for (module, code) in sources.iter().filter(|(module, _)| !module.is_empty()) {
        let own = row(&module[0]);
        for path in paths(module, code).iter().filter(|path| path[0] != module[0]) {
            if row(&path[0]) >= own.max(OPEN_ROWS).min(own + 1) {
                faults.insert(format!("{} imports {}", module.join("::"), path[0]));
            }
        }
        if module[0] != "cli" && words(code).any(|word| word == "clap") {
            faults.insert(format!("{} imports clap", module.join("::")));
        }
    }
    faults
}

/// The module that defines what a path names, following re-exports.
fn home(sources: &Sources, path: &Module) -> Module {
    let length = (0..=path.len()).rfind(|&length| sources.contains_key(&path[..length])).unwrap();
    let (module, item) = (path[..length].to_vec(), path.get(length));
    let export = sources[&module].split(';').find_map(|statement| {
        let (before, after) = statement.split_once(" use ")?;
        let child = words(after).find(|&word| word != "self")?;
        let child = [module.clone(), vec![child.into()]].concat();
        let names_it = words(after).any(|word| Some(word) == item.map(String::as_str));
        (before.contains("pub") && names_it && sources.contains_key(&child)).then_some(child)
    });
    export.unwrap_or(module)
}

/// Modules of one parent that import each other, directly or not. A file that adds methods to a
/// type is part of that type, and so does not count as importing it.
fn in_circles(sources: &Sources) -> BTreeSet<String> {
    let mut imports = BTreeSet::new();
    for (module, code) in sources {
        for path in paths(module, code) {
            let other = home(sources, &path);
            let shared = module.iter().zip(&other).take_while(|(a, b)| a == b).count();
            let extends = |name: &String| {
                [format!("\nimpl {name} {{"), format!("> {name}<H> {{")]
                    .iter()
                    .any(|it| code.contains(it))
            };
            if shared < module.len().min(other.len()) && !path.last().is_some_and(extends) {
                imports.insert((module[..=shared].join("::"), other[..=shared].join("::")));
            }
        }
    }
    // Whatever starts at a module that nobody imports, or ends at one that imports nothing, is
    // on no circle.
    loop {
        let (from, to): (BTreeSet<_>, BTreeSet<_>) = imports.iter().cloned().unzip();
        let before = imports.len();
        imports.retain(|(a, b)| to.contains(a) && from.contains(b));
        if imports.len() == before {
            return imports.into_iter().map(|(a, b)| format!("{a} imports {b}")).collect();
        }
    }
}

#[test]
fn no_module_imports_against_the_rows() {
    assert_eq!(against_the_rows(&sources()), BTreeSet::new());
}

#[test]
fn no_modules_import_in_a_circle() {
    assert_eq!(in_circles(&sources()), BTreeSet::new());
}

#[test]
fn planted_faults_are_found() {
    let mut sources = sources();
    let mut plant = |module: &str, line: &str| {
        let module: Module = words(module).map(String::from).collect();
        sources.get_mut(&module).unwrap().push_str(line);
    };
    plant("model", "\nuse crate::node::Node;");
    plant("wire::opcode", "\nfn f() { super::super::cli::lab(); }");
    plant("kad::layout", "\nuse super::{Design, Trace};");
    let rows = against_the_rows(&sources);
    assert!(rows.contains("model imports node") && rows.contains("wire::opcode imports cli"));
    assert!(in_circles(&sources).contains("kad::layout imports kad::design"));
}
