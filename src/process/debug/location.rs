//! Places in the code, and whose code they are.

use serde::{Deserialize, Serialize};

/// Sources that come with the compiler.
const TOOLCHAIN_PATHS: [&str; 7] =
    ["/rustc/", "/rust/deps/", "/rustlib/", "/include/c++/", "/lib/gcc/", "/lib/clang/", "/bits/"];

/// Where other people's sources are kept, and how many folders further down each has its own.
const LIBRARY_FOLDERS: [(&str, usize); 13] = [
    ("/rustc/", 2),
    ("/rustlib/src/rust/library/", 0),
    ("/rust/deps/", 0),
    ("/registry/src/", 1),
    ("/git/checkouts/", 0),
    ("/vendor/", 0),
    ("/third_party/", 0),
    ("/_deps/", 0),
    ("/vcpkg_installed/", 2),
    ("/usr/include/x86_64-linux-gnu/", 0),
    ("/usr/include/", 0),
    ("/usr/local/include/", 0),
    ("/nix/store/", 2),
];

/// Folders whose names say nothing of what is in them.
const PLAIN_FOLDERS: [&str; 7] = ["src", "include", "bits", "detail", "internal", "impl", "."];

/// A place in the code.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CodeLocation {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
    /// The name of the executable or library.
    pub object: String,
    /// The instruction's address in that file.
    pub offset: u64,
}

/// `peterson.c:12`, or as near to that as is known.
impl std::fmt::Display for CodeLocation {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}:{line}", brief_path(file)),
            (Some(file), None) => write!(f, "{}", brief_path(file)),
            _ => write!(f, "{}+{:#x}", self.object, self.offset),
        }
    }
}

pub(super) fn is_of_toolchain(file: &str) -> bool {
    TOOLCHAIN_PATHS.iter().any(|path| file.contains(path))
}

/// The file's path from its library's own folder on, if it is a library's.
pub(super) fn within_library(file: &str) -> Option<&str> {
    if let Some(at) = file.find("/include/c++/") {
        return Some(&file[at + "/include/".len()..]);
    }
    LIBRARY_FOLDERS
        .iter()
        .find_map(|&(folder, depth)| file.split_once(folder)?.1.splitn(depth + 1, '/').nth(depth))
}

/// A library's file comes with the library's name and its folder. The program's own has its folder
/// only if many files share its name.
fn brief_path(file: &str) -> String {
    let in_library = within_library(file);
    let mut folders: Vec<_> = in_library.unwrap_or(file).split('/').collect();
    let name = folders.pop().unwrap_or(file);
    let library = in_library.and(folders.first()).map(|it| without_version(it));
    let is_telling = |it: &&&str| {
        !PLAIN_FOLDERS.contains(it) && it.starts_with(char::is_alphabetic) && **it != "v1"
    };
    let folder = folders.iter().skip(library.iter().len()).rfind(is_telling).copied();
    let folder = folder.filter(|_| library.is_some() || matches!(name, "mod.rs" | "lib.rs"));
    Vec::from_iter(library.into_iter().chain(folder).chain([name])).join("/")
}

fn without_version(folder: &str) -> &str {
    let is_version = |&at: &usize| {
        folder[at + 1..].split_once('.').is_some_and(|(major, _)| major.parse::<u32>().is_ok())
    };
    &folder[..folder.match_indices('-').map(|it| it.0).find(is_version).unwrap_or(folder.len())]
}

#[cfg(test)]
mod tests {
    use super::brief_path;

    #[test]
    fn a_file_is_named_with_its_crate_or_folder() {
        let registry = "/home/me/.cargo/registry/src/index.crates.io-1949";
        for (path, brief) in [
            ("/home/me/demo/peterson.c", "peterson.c"),
            ("mod.rs", "mod.rs"),
            ("/home/me/demo/src/queue/mod.rs", "queue/mod.rs"),
            ("/home/me/demo/src/lib.rs", "demo/lib.rs"),
            (&format!("{registry}/arc-swap-1.7.1/src/debt/mod.rs"), "arc-swap/debt/mod.rs"),
            (&format!("{registry}/md-5-0.11.0-rc.1/src/lib.rs"), "md-5/lib.rs"),
            ("/rustc/5980/library/std/src/sys/sync/mutex/futex.rs", "std/mutex/futex.rs"),
            ("/usr/include/boost/lockfree/detail/freelist.hpp", "boost/lockfree/freelist.hpp"),
            ("/usr/include/ck_pr.h", "ck_pr.h"),
            ("/usr/lib/gcc/x86_64-linux-gnu/12/../../../../include/c++/12/bits/a.h", "c++/a.h"),
        ] {
            assert_eq!(brief_path(path), brief);
        }
    }
}
