//! From a small history to the test whose condition holds just when a run has that history.

use super::builder::{Builder, memory, number, variable};
use super::cycle::Impossible;
use crate::history::{Deed, History, OperationId};
use crate::litmus::{Dialect, Place, Test};

pub(crate) fn test_of_history(history: &History, name: String) -> Result<Test, Impossible> {
    // The history's own values are easier to recognise, if an instruction can hold them.
    let fits = history.operations.iter().all(|it| i32::try_from(it.written).is_ok());
    let value = |id: OperationId| if fits { history[id].written as usize } else { id as usize + 1 };
    let seen = |id: OperationId| history.seen(id).map(|_| history[id].writer().map_or(0, value));
    let mut builder = Builder::new(Dialect::X86_64, name);
    for (_, ids) in &history.threads {
        builder.start_thread();
        for id in ids.clone() {
            let location = history[id].location as usize;
            let register = match history[id].deed {
                Deed::Load => builder.load(location)?,
                Deed::Update => builder.exchange(location, value(id))?,
                Deed::Store => {
                    builder.mov(memory(location), number(value(id)));
                    continue;
                }
                Deed::Fence | Deed::Final => {
                    builder.plain("mfence", Vec::new());
                    continue;
                }
            };
            seen(id).into_iter().for_each(|value| builder.require(builder.place(register), value));
        }
    }
    for id in history.finals() {
        let place = Place::Variable(variable(history[id].location as usize));
        builder.require(place.into(), seen(id).unwrap_or(0));
    }
    let lines = |(_, ids): &(_, std::ops::Range<_>)| {
        Vec::from_iter(ids.clone().map(|id| history[id].line.to_string())).join(" ")
    };
    builder.info("Lines", Vec::from_iter(history.threads.iter().map(lines)).join(" | "));
    let places = history.locations.iter().enumerate();
    let places = places.map(|(index, number)| format!("{} is M[{number}]", variable(index)));
    builder.info("Places", Vec::from_iter(places).join(", "));
    Ok(builder.asking_whether_required())
}
