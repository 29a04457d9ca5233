//! Witness files: a sequence of JSON objects, written one to a line.

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::Witness;
use crate::diagnostic::{Diagnostic, Span};

pub(crate) const MAX_FILE_BYTES: u64 = 1 << 30;

/// The most events in one witness. Checking takes space quadratic in their number.
pub(crate) const MAX_EVENTS: usize = 8192;

const VERSION: u64 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Format {
    #[default]
    #[serde(rename = "tso-witness")]
    Witness,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Version(u64);

impl Default for Version {
    fn default() -> Self {
        Version(VERSION)
    }
}

/// What every version of the format starts from.
#[derive(Deserialize)]
struct Header {
    format: Format,
    version: serde_json::Value,
}

impl Witness {
    /// One line of a witness file, with its line end.
    pub fn to_json_line(&self) -> String {
        serde_json::to_string(self).expect("every key is a string") + "\n"
    }

    /// Each witness of a file and its place. After a bad one, reading goes on with the next.
    pub fn read_all(text: &str) -> impl Iterator<Item = Result<(Span, Witness), Diagnostic>> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let start = text.len() - text[next..].trim_start().len();
            let mut objects = serde_json::Deserializer::from_str(&text[start..]).into_iter();
            Some(match objects.next()? {
                Ok(IgnoredAny) if text[start..].starts_with('{') => {
                    next = start + objects.byte_offset();
                    read_one(&text[..next], start)
                }
                outcome => {
                    next = text[start..].find("\n{").map_or(text.len(), |at| start + at);
                    Err(match outcome {
                        Err(cause) if text[start..].starts_with('{') => {
                            malformed(&cause, text, start)
                        }
                        _ => not_a_witness(start),
                    })
                }
            })
        })
    }

    /// Why the relations cannot be built at all. Whether they make sense is for `verify` to say.
    pub fn check_bounds(&self) -> Result<(), String> {
        let (structure, execution) = (&self.event_structure, &self.execution_witness);
        let count = structure.events.len();
        let lengths = [
            ("events", count),
            ("atomicity", structure.atomicity.len()),
            ("rfmap", execution.rfmap.len()),
        ];
        if let Some((field, length)) = lengths.into_iter().find(|&(_, n)| n > MAX_EVENTS) {
            return Err(format!("`{field}` has {length} entries, and the limit is {MAX_EVENTS}"));
        }
        let greatest = |lists: &[Vec<usize>]| lists.iter().flatten().copied().max();
        let indices = [
            ("intra_causality", greatest(&structure.intra_causality)),
            ("atomicity", greatest(&structure.atomicity)),
            ("memory_order", greatest(&execution.memory_order)),
            ("rfmap", execution.rfmap.iter().map(|&(ew, er)| ew.max(er)).max()),
        ];
        match indices.into_iter().find(|&(_, index)| index >= Some(count)) {
            Some((field, Some(index))) => Err(format!(
                "`{field}` names event {index}, but there are {count} events, numbered from 0"
            )),
            _ => Ok(()),
        }
    }
}

/// Reads the object that is `text[start..]`.
fn read_one(text: &str, start: usize) -> Result<(Span, Witness), Diagnostic> {
    let (object, place) = (&text[start..], Span::new(start, start + 1));
    let Ok(Header { format: Format::Witness, version }) = serde_json::from_str(object) else {
        return Err(not_a_witness(start));
    };
    if version != VERSION {
        return Err(Diagnostic::error(format!("this witness has format version {version}"))
            .primary(place, "")
            .help(format!(r#"this `tso` reads only "version": {VERSION}"#)));
    }
    let witness: Witness =
        serde_json::from_str(object).map_err(|cause| malformed(&cause, text, start))?;
    witness
        .check_bounds()
        .map_err(|why| Diagnostic::error(why).primary(place, "in this witness"))?;
    Ok((place, witness))
}

fn not_a_witness(start: usize) -> Diagnostic {
    Diagnostic::error(r#"expected a JSON object with "format": "tso-witness" and a "version""#)
        .primary(Span::new(start, start + 1), "not a witness")
        .help("`tso explain TEST --witness FILE` writes one")
}

/// Places an error from reading `text[start..]`.
fn malformed(cause: &serde_json::Error, text: &str, start: usize) -> Diagnostic {
    let lines_before = text[start..].split_inclusive('\n').take(cause.line().saturating_sub(1));
    let end = start + lines_before.map(str::len).sum::<usize>() + cause.column();
    let position = format!(" at line {} column {}", cause.line(), cause.column());
    let message = cause.to_string();
    Diagnostic::error(format!("malformed witness: {}", message.trim_end_matches(&position)))
        .primary(Span::new(end.saturating_sub(1), end), "")
}

#[cfg(test)]
mod tests {
    use super::super::{Location, Value};
    use super::*;

    const FROZEN: &str = include_str!("../../../tests/samples/witness-v1.json");

    fn read(text: &str) -> Vec<Result<Witness, String>> {
        let plain = |entry: Result<_, Diagnostic>| entry.map(|(_, w)| w).map_err(|e| e.message);
        Witness::read_all(text).map(plain).collect()
    }

    #[test]
    fn the_frozen_sample_is_read_and_written_unchanged() {
        let witness = read(FROZEN).remove(0).unwrap();
        assert_eq!(witness.final_state[&Location::Mem("wide".into())], Value(u128::MAX));
        assert_eq!(witness.to_json_line(), FROZEN);
    }

    #[test]
    fn layout_and_bare_numbers_do_not_matter() {
        let tree: serde_json::Value = serde_json::from_str(FROZEN).unwrap();
        let pretty = format!("{tree:#}").replace(r#""1""#, "1");
        let expected = read(FROZEN).remove(0);
        assert_eq!(read(&format!("\n{pretty}{pretty}\n\n")), [expected.clone(), expected]);
    }

    #[test]
    fn a_bad_witness_names_its_fault_and_spares_the_next() {
        let faults = [
            (r#""version":1"#, r#""version":2,"novel":0"#, "format version 2"),
            (r#""version":1"#, r#""version":"1""#, r#"format version "1""#),
            ("tso-witness", "tso-trace", "expected a JSON object"),
            ("final_state", "final_sate", "unknown field `final_sate`"),
            ("768211455", "768211456", "at most 128 bits"),
            (r#""value":"1""#, r#""value":-1"#, "unsigned decimal"),
            (r#""value":"1""#, r#""value":1e30"#, "unsigned decimal"),
            (r#","value":"1""#, "", "an action has either"),
            (r#""location":"[x]""#, r#""location":"x""#, "a location such as"),
            (r#""initial_state":{"#, r#""initial_state":{"[x]":"1","#, "[x] is given twice"),
            (r#""rfmap":["#, r#""rfmap":[[0,99],"#, "`rfmap` names event 99"),
            (r#""rfmap":["#, &format!(r#""rfmap":[{}"#, "[0,1],".repeat(MAX_EVENTS)), "the limit"),
            ("}}\n", "\n", "malformed witness"),
            ("{", "[{", "expected a JSON object"),
        ];
        for (from, to, message) in faults {
            let entries = read(&(FROZEN.replacen(from, to, 1) + FROZEN));
            assert!(matches!(&entries[..], [Err(e), Ok(_)] if e.contains(message)), "{entries:?}");
        }
    }

    #[test]
    fn an_error_points_into_the_right_witness() {
        let text = format!("{FROZEN}{}", FROZEN.replace("MFENCE", "XFENCE"));
        let error = Witness::read_all(&text).find_map(Result::err).unwrap();
        assert!(text[..error.span().unwrap().end as usize].ends_with(r#""XFENCE""#));
    }
}
