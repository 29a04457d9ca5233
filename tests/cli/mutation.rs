//! Seeded changes to a witness. Each leaves a file that can be read, and may or may not be valid.

use fastrand::Rng;
use serde_json::{Value, json};

const EVENTS: &str = "/event_structure/events";
const CAUSALITY: &str = "/event_structure/intra_causality";
const ATOMICITY: &str = "/event_structure/atomicity";
const ORDER: &str = "/execution_witness/memory_order";
const RFMAP: &str = "/execution_witness/rfmap";

struct Mutator<'a> {
    witness: Value,
    random: &'a mut Rng,
}

/// `witness` after one to three changes. Most keep it well formed, to reach the later clauses.
pub fn mutate(witness: &Value, random: &mut Rng) -> Value {
    let mut mutator = Mutator { witness: witness.clone(), random };
    for _ in 0..mutator.random.usize(1..=3) {
        // A change that finds nothing to work on is skipped.
        let _ = match mutator.random.u8(..16) {
            0..=3 => mutator.move_access(),
            4 => mutator.cut_chain(),
            5 => mutator.add_pair(&[ORDER, RFMAP, RFMAP, CAUSALITY, ATOMICITY]),
            6 => mutator.order_siblings(),
            7 | 8 => mutator.remove_entry(),
            9 | 10 => mutator.lock_instruction(),
            11 => mutator.change_state(),
            12 => mutator.insert_fence(),
            _ => mutator.change_event(),
        };
    }
    mutator.witness
}

impl Mutator<'_> {
    fn list(&mut self, path: &str) -> &mut Vec<Value> {
        self.witness.pointer_mut(path).and_then(Value::as_array_mut).expect(path)
    }

    fn index(&mut self, path: &str) -> Option<usize> {
        let length = self.list(path).len();
        self.random.choice(0..length)
    }

    fn event(&mut self) -> Option<Value> {
        self.index(EVENTS).map(|index| self.list(EVENTS)[index].clone())
    }

    fn value(&mut self) -> Value {
        json!([0, 1, 2, 1 << 64, u128::MAX][self.random.usize(..5)].to_string())
    }

    /// All the events of one instruction.
    fn instruction(&mut self) -> Option<Vec<usize>> {
        let (chosen, events) = (self.event()?, self.list(EVENTS));
        Some((0..events.len()).filter(|&e| events[e]["iiid"] == chosen["iiid"]).collect())
    }

    fn move_access(&mut self) -> Option<()> {
        let chain = format!("{ORDER}/{}", self.index(ORDER)?);
        let (from, to) = (self.index(&chain)?, self.index(&chain)?);
        let access = self.list(&chain).remove(from);
        self.list(&chain).insert(to, access);
        Some(())
    }

    fn cut_chain(&mut self) -> Option<()> {
        let chain = format!("{ORDER}/{}", self.index(ORDER)?);
        let at = self.index(&chain)?;
        let rest = self.list(&chain).split_off(at);
        self.list(ORDER).push(json!(rest));
        Some(())
    }

    fn add_pair(&mut self, relations: &[&str]) -> Option<()> {
        let (relation, pair) =
            (self.random.choice(relations)?, [self.index(EVENTS)?, self.index(EVENTS)?]);
        self.list(relation).push(json!(pair));
        Some(())
    }

    fn order_siblings(&mut self) -> Option<()> {
        let mut siblings = self.instruction()?;
        self.random.shuffle(&mut siblings);
        self.list(CAUSALITY).push(json!(siblings));
        Some(())
    }

    fn remove_entry(&mut self) -> Option<()> {
        let list =
            self.random.choice([RFMAP, RFMAP, CAUSALITY, ATOMICITY, "/event_structure/procs"])?;
        let index = self.index(list)?;
        self.list(list).remove(index);
        Some(())
    }

    fn lock_instruction(&mut self) -> Option<()> {
        let events = self.instruction()?;
        self.list(ATOMICITY).push(json!(events));
        Some(())
    }

    fn change_state(&mut self) -> Option<()> {
        let state = self.random.choice(["/execution_witness/initial_state", "/final_state"])?;
        let (event, value, remove) = (self.event()?, self.value(), self.random.bool());
        let location = event["action"]["location"].as_str()?;
        let state = self.witness.pointer_mut(state)?.as_object_mut()?;
        if remove { state.remove(location) } else { state.insert(location.into(), value) }.map(drop)
    }

    /// Puts an MFENCE after an instruction.
    fn insert_fence(&mut self) -> Option<()> {
        let after = self.event()?["iiid"].take();
        let next = after["poi"].as_u64()? + 1;
        for iiid in self.list(EVENTS).iter_mut().map(|event| &mut event["iiid"]) {
            let poi = iiid["poi"].as_u64()?;
            iiid["poi"] = json!(poi + u64::from(iiid["proc"] == after["proc"] && poi >= next));
        }
        let iiid = json!({"proc": after["proc"], "poi": next});
        self.list(EVENTS).push(json!({"iiid": iiid, "eiid": 0, "action": {"barrier": "MFENCE"}}));
        Some(())
    }

    /// Gives an event one part of another, or a new value.
    fn change_event(&mut self) -> Option<()> {
        let parts =
            ["/eiid", "/iiid/proc", "/iiid/poi", "/action", "/action/dirn", "/action/location"];
        let (part, replacement) = match parts.get(self.random.usize(..parts.len() + 2)) {
            Some(&part) => (part, self.event()?.pointer(part)?.clone()),
            None => ("/action/value", self.value()),
        };
        let target = format!("{EVENTS}/{}{part}", self.index(EVENTS)?);
        *self.witness.pointer_mut(&target)? = replacement;
        Some(())
    }
}
