//! How locations, values and actions are spelled, in files and in messages.

use std::fmt::{self, Display, Formatter};

use serde::de::{Error, MapAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Action, Barrier, Dirn, Event, Location, State, Value};

impl Display for Location {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Location::Reg(proc, name) => write!(f, "{proc}:{name}"),
            Location::Mem(name) => write!(f, "[{name}]"),
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// As in TPHOLs Fig. 3: `W [x]=1`.
impl Display for Action {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Action::Access(dirn, location, value) => write!(f, "{dirn:?} {location}={value}"),
            Action::Barrier(Barrier::Lfence) => f.write_str("LFENCE"),
            Action::Barrier(Barrier::Sfence) => f.write_str("SFENCE"),
            Action::Barrier(Barrier::Mfence) => f.write_str("MFENCE"),
        }
    }
}

impl Display for Event {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "proc:{} poi:{} {}", self.iiid.proc, self.iiid.poi, self.action)
    }
}

fn decimal<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

impl Location {
    fn parse(text: &str) -> Option<Self> {
        if let Some(name) = text.strip_prefix('[') {
            let name = name.strip_suffix(']')?;
            return (!name.is_empty()).then(|| Location::Mem(name.into()));
        }
        let (proc, name) = text.split_once(':').filter(|(_, name)| !name.is_empty())?;
        Some(Location::Reg(decimal(proc)?, name.into()))
    }
}

impl Serialize for Location {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Location {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let expected = r#"a location such as "[x]" or "0:EAX""#;
        Location::parse(&text)
            .ok_or_else(|| Error::invalid_value(Unexpected::Str(&text), &expected))
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl Visitor<'_> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(r#"an unsigned decimal value of at most 128 bits, such as "1""#)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Value, E> {
        Ok(Value(number.into()))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Value, E> {
        decimal(text).map(Value).ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self))
    }
}

/// Reads a state, refusing a location that has two values.
pub(super) fn state<'de, D: Deserializer<'de>>(deserializer: D) -> Result<State, D::Error> {
    deserializer.deserialize_map(StateVisitor)
}

struct StateVisitor;

impl<'de> Visitor<'de> for StateVisitor {
    type Value = State;

    fn expecting(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(r#"a state such as {"[x]": "0"}"#)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<State, A::Error> {
        let mut state = State::new();
        while let Some(location) = entries.next_key::<Location>()? {
            if state.contains_key(&location) {
                return Err(Error::custom(format!("{location} is given twice")));
            }
            state.insert(location, entries.next_value()?);
        }
        Ok(state)
    }
}

/// An [`Action`] as a JSON object.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an action")]
pub(super) struct ActionFields {
    #[serde(skip_serializing_if = "Option::is_none")]
    dirn: Option<Dirn>,
    #[serde(skip_serializing_if = "Option::is_none")]
    location: Option<Location>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    barrier: Option<Barrier>,
}

impl From<Action> for ActionFields {
    fn from(action: Action) -> Self {
        match action {
            Action::Access(dirn, location, value) => ActionFields {
                dirn: Some(dirn),
                location: Some(location),
                value: Some(value),
                barrier: None,
            },
            Action::Barrier(barrier) => ActionFields { barrier: Some(barrier), ..Self::default() },
        }
    }
}

impl TryFrom<ActionFields> for Action {
    type Error = &'static str;

    fn try_from(fields: ActionFields) -> Result<Self, Self::Error> {
        match (fields.dirn, fields.location, fields.value, fields.barrier) {
            (Some(dirn), Some(at), Some(value), None) => Ok(Action::Access(dirn, at, value)),
            (None, None, None, Some(barrier)) => Ok(Action::Barrier(barrier)),
            _ => Err("an action has either `dirn`, `location` and `value`, or only `barrier`"),
        }
    }
}
