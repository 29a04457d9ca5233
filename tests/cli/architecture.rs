//! The source keeps to ARCHITECTURE.md.

use std::collections::BTreeMap;
use std::path::Path;

use crate::support::project;

/// Each file of the library but its tests: the path of its module, and its code without comments.
fn modules(folder: &Path, path: &[String], all: &mut Vec<(Vec<String>, String)>) {
    for file in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = file.file_stem().unwrap().to_str().unwrap().to_owned();
        let inner = [path, std::slice::from_ref(&name)].concat();
        if name.ends_with("tests") {
            continue;
        } else if file.is_dir() {
            modules(&file, &inner, all);
        } else if file.extension().is_some_and(|it| it == "rs") {
            let text = std::fs::read_to_string(&file).unwrap();
            let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let code: Vec<_> =
                text.lines().filter(|it| !it.trim_start().starts_with("//")).collect();
            let is_root = ["mod", "lib", "main"].contains(&name.as_str());
            all.push((if is_root { path.to_vec() } else { inner }, code.join("\n")));
        }
    }
}

fn library() -> Vec<(Vec<String>, String)> {
    let mut all = Vec::new();
    modules(&project("src"), &[], &mut all);
    all
}

/// The names in the first column of the table under a heading, in order.
fn table(heading: &str) -> Vec<String> {
    let manual = std::fs::read_to_string(project("ARCHITECTURE.md")).unwrap();
    let lines = manual.lines().skip_while(|line| *line != heading);
    let rows = lines.skip_while(|it| !it.starts_with('|')).take_while(|it| it.starts_with('|'));
    let cells = rows.map(|row| row.split('|').nth(1).unwrap());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(String::from).collect()
}

/// Every path in the code that starts with `crate` or `super`, from the root of the crate.
fn imports(module: &[String], code: &str) -> Vec<Vec<String>> {
    let spaced = code
        .replace("::", " :: ")
        .replace(|it: char| !it.is_alphanumeric() && !"_:{},*".contains(it), " ");
    let spaced = ["{", "}", ",", "*"]
        .iter()
        .fold(spaced, |text, mark| text.replace(mark, &format!(" {mark} ")));
    let tokens: Vec<_> = spaced.split_whitespace().collect();
    let mut found = Vec::new();
    for at in 1..tokens.len() - 1 {
        if ["crate", "super"].contains(&tokens[at])
            && tokens[at + 1] == "::"
            && !["::", "in"].contains(&tokens[at - 1])
        {
            read_path(&mut &tokens[at..], module.to_vec(), &mut found);
        }
    }
    found
}

fn read_path(tokens: &mut &[&str], mut path: Vec<String>, found: &mut Vec<Vec<String>>) {
    while let Some(&token) = tokens.split_off_first() {
        match token {
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "{" => {
                while tokens[0] != "}" {
                    read_path(tokens, path.clone(), found);
                    *tokens =
                        &tokens[tokens.iter().position(|it| [",", "}"].contains(it)).unwrap()..];
                    *tokens = tokens.strip_prefix(&[","]).unwrap_or(tokens);
                }
                *tokens = &tokens[1..];
                return;
            }
            "," | "}" | "*" => return,
            name => path.push(name.into()),
        }
        match tokens.strip_prefix(&["::"]) {
            Some(rest) => *tokens = rest,
            None => break,
        }
    }
    found.push(path);
}

#[test]
fn each_module_imports_only_those_listed_before_it() {
    let (library, mut faults, mut checked) = (library(), Vec::new(), 0);
    for (heading, depth) in [("## Modules", 0), ("## `process`", 1), ("## `check`", 1)] {
        let (order, parent) = (table(heading), heading.split('`').nth(1));
        let is_inside =
            |path: &[String]| path.len() > depth && parent.is_none_or(|it| path[0] == it);
        let rank = |path: &[String]| order.iter().position(|name| *name == path[depth]);
        for (module, code) in library.iter().filter(|(module, _)| is_inside(module)) {
            let own = rank(module).unwrap_or_else(|| panic!("{module:?} is not under {heading}"));
            for import in imports(module, code).into_iter().filter(|import| is_inside(import)) {
                checked += 1;
                if rank(&import).is_none_or(|other| other > own) {
                    faults.push(format!("{} imports {}", module.join("::"), import.join("::")));
                }
            }
        }
    }
    assert!(faults.is_empty() && checked > 1000, "of {checked}:\n{}", faults.join("\n"));
}

#[test]
fn no_other_type_has_the_name_of_one_in_process_or_check() {
    let mut homes = BTreeMap::<_, Vec<_>>::new();
    for (module, code) in library() {
        for line in code.lines().filter(|line| !line.starts_with(' ')) {
            let mut words = line.split([' ', '<', '(', ';', ':']);
            if line.starts_with(['p', 's', 'e', 't'])
                && words.any(|it| ["struct", "enum", "trait", "type"].contains(&it))
            {
                homes.entry(words.next().unwrap().to_owned()).or_default().push(module.join("::"));
            }
        }
    }
    assert!(homes["Emulator"] == ["process::emulate"]);
    let is_ours = |home: &String| home.starts_with("process") || home.starts_with("check");
    homes.retain(|_, homes| homes.len() > 1 && homes.iter().any(is_ours));
    assert!(homes.is_empty(), "{homes:#?}");
}
