//! Cargo and CTest put a test's own arguments straight after its program, with no `--`.

use std::ffi::OsString;
use std::path::Path;

use clap::{Args, Command};

use super::Test;
use crate::check::Executable;

/// Our whole command line, with any such arguments moved behind a `--`.
pub(in crate::cli) fn regrouped(words: Vec<OsString>) -> Vec<OsString> {
    if words.get(1).is_none_or(|command| command != "test") {
        return words;
    }
    let flags = Test::augment_args(Command::new("test"));
    let (mut ours, mut theirs) = (words[..2].to_vec(), Vec::new());
    let (mut rest, mut has_program) = (words[2..].iter().cloned(), false);
    while let Some(word) = rest.next() {
        let text = word.to_string_lossy();
        if has_program && ours.iter().any(|it| it == "--runner") {
            return ours.into_iter().chain(["--".into(), word]).chain(rest).collect();
        } else if text == "--" {
            break;
        }
        match (text.starts_with('-'), own_flag(&flags, &text)) {
            (true, Some(takes_value)) if theirs.is_empty() || text.starts_with("--") => {
                ours.push(word);
                ours.extend(takes_value.then(|| rest.next()).flatten());
            }
            (true, _) if !has_program || is_misspelt(&flags, &text) => return words,
            (false, _) if !has_program || (theirs.is_empty() && is_program(word.as_ref())) => {
                has_program = true;
                ours.push(word);
            }
            _ => theirs.push(word),
        }
    }
    if theirs.is_empty() {
        return words;
    }
    // nextest asks for `--list --format terse`.
    if let Some(at) = ours.iter().position(|word| word == "--list") {
        theirs.insert(0, ours.remove(at));
    }
    let marks = ["--guessed-arguments", "--"].map(OsString::from);
    ours.into_iter().chain(marks).chain(theirs).chain(rest).collect()
}

/// If the word is one of our flags: whether the next is its value.
fn own_flag(flags: &Command, word: &str) -> Option<bool> {
    let mut flags = flags.get_arguments();
    let (flag, has_value) = match word.strip_prefix("--") {
        _ if word == "--help" || word == "-h" => return Some(false),
        Some(long) => {
            let name = long.split('=').next();
            (flags.find(|flag| flag.get_long() == name)?, long.contains('='))
        }
        None => {
            let letter = word.chars().nth(1)?;
            (flags.find(|flag| flag.get_short() == Some(letter))?, word.len() > 2)
        }
    };
    Some(flag.get_action().takes_values() && !has_value)
}

/// A slip in one of our flags must be an error, not an argument that the program ignores.
fn is_misspelt(flags: &Command, word: &str) -> bool {
    let typed = word.strip_prefix("--").and_then(|long| long.split('=').next());
    let mut names = flags.get_arguments().filter_map(|flag| flag.get_long());
    typed.is_some_and(|typed| names.any(|name| strsim::osa_distance(name, typed) == 1))
}

/// A path that leads nowhere is more likely a mistake than the name of a test.
fn is_program(path: &Path) -> bool {
    let is_spelt_as_path = ["/", ".", ".."].iter().any(|start| path.starts_with(start));
    Executable::recognises(path) || (is_spelt_as_path && !path.exists())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn regroup(line: &str) -> String {
        let words = regrouped(format!("tso test {line}").split(' ').map(Into::into).collect());
        let words: Vec<_> = words[2..].iter().map(|word| word.to_str().unwrap()).collect();
        words.join(" ").replace(" --guessed-arguments", "")
    }

    #[test]
    fn a_harnesses_arguments_go_behind_the_dashes() {
        for (given, wanted) in [
            ("--time 2 exe --exact a::b --nocapture", "--time 2 exe -- --exact a::b --nocapture"),
            ("exe --list --format terse", "exe -- --list --format terse"),
            ("exe steal --time 2 -q", "exe --time 2 -- steal -q"),
            ("exe --gtest_filter=A.B -j1", "exe -- --gtest_filter=A.B -j1"),
            ("--runner exe --time 2 -- x", "--runner exe -- --time 2 -- x"),
        ] {
            assert_eq!(regroup(given), wanted);
        }
    }

    #[test]
    fn our_own_command_lines_stay() {
        for line in [
            "exe --list",
            "exe -j1 --filter a -- b",
            "exe --tmie 2",
            "a.c b.c ./gone",
            "--nope exe",
        ] {
            assert_eq!(regroup(line), line);
        }
    }
}
