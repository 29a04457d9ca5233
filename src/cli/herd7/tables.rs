//! The files of `-names`, `-excl`, `-rename`, `-kinds` and `-conds`: a test's name on each line.

use std::collections::{HashMap, HashSet};

use crate::cat::Complaint;
use crate::diagnostic::{Diagnostic, Span};
use crate::litmus::Quantifier;
use crate::source::Source;

/// All but `renamed` go by a test's new name.
#[derive(Default)]
pub(super) struct Tables {
    selected: Option<HashSet<String>>,
    excluded: HashSet<String>,
    renamed: HashMap<String, String>,
    pub kinds: HashMap<String, Quantifier>,
    pub conditions: HashMap<String, String>,
}

impl Tables {
    /// Adds the file that was given to `flag`.
    pub fn read(&mut self, flag: &str, source: Source) -> Result<(), Complaint> {
        if flag == "names" {
            self.selected.get_or_insert_default();
        }
        each_line(source, |name, rest| {
            let (name, word) =
                (name.to_owned(), rest.split_whitespace().next().unwrap_or_default());
            match flag {
                "names" => self.selected.get_or_insert_default().extend([name]),
                "excl" => self.excluded.extend([name]),
                _ if word.is_empty() => {
                    return Err(Diagnostic::error("expected more than a name").into());
                }
                "rename" => self.renamed.extend([(name, word.into())]),
                "kinds" => self.kinds.extend(quantifier(word)?.map(|kind| (name, kind))),
                _ => self.conditions.extend([(name, rest.trim_matches('"').into())]),
            }
            Ok(())
        })
    }

    pub fn may_leave_out(&self) -> bool {
        self.selected.is_some() || !self.excluded.is_empty()
    }

    pub fn new_name<'a>(&'a self, name: &'a str) -> &'a str {
        self.renamed.get(name).map_or(name, |new| new)
    }

    pub fn leaves_out(&self, name: &str) -> bool {
        let name = self.new_name(name);
        self.excluded.contains(name)
            || self.selected.as_ref().is_some_and(|names| !names.contains(name))
    }
}

fn quantifier(kind: &str) -> Result<Option<Quantifier>, Diagnostic> {
    Ok(match kind.to_lowercase().as_str() {
        "allow" | "allowed" => Some(Quantifier::Exists),
        "forbid" | "forbidden" => Some(Quantifier::NotExists),
        "require" | "required" => Some(Quantifier::Forall),
        "---" => None,
        _ => {
            let error = Diagnostic::error(format!("`{kind}` is no kind of test"));
            return Err(error.help("the kinds are Allow, Forbid and Require"));
        }
    })
}

/// Gives `take` the first word and the rest of each line that is no comment. An error that has no
/// place yet gets that line.
pub(super) fn each_line(
    source: Source,
    mut take: impl FnMut(&str, &str) -> Result<(), Complaint>,
) -> Result<(), Complaint> {
    let mut start = 0;
    for line in source.text.split('\n') {
        let content = line.trim();
        let (word, rest) = content.split_once(char::is_whitespace).unwrap_or((content, ""));
        if !content.is_empty()
            && !content.starts_with('#')
            && let Err(complaint) = take(word, rest.trim())
        {
            if complaint.diagnostic.span().is_some() {
                return Err(complaint);
            }
            let diagnostic =
                complaint.diagnostic.primary(Span::new(start, start + line.len()), "here");
            return Err(Complaint { diagnostic: diagnostic.into(), source: source.into() });
        }
        start += line.len() + 1;
    }
    Ok(())
}
