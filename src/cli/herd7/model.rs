//! The model that herd7's flags ask for.

use std::path::Path;

use super::options::Options;
use super::pictures::ALWAYS_DRAWN;
use crate::cat;
use crate::cli::console::{self, Status};
use crate::cli::flags::load_model;
use crate::diagnostic::Diagnostic;
use crate::run::Model;
use crate::source::Source;

/// The names of checks in herd7's library, and those of the same checks in our cat files.
const CHECK_NAMES: [(&str, &str); 2] = [("tso", "external"), ("atom", "atomic")];

pub(super) fn chosen(options: &Options) -> Result<Model, Status> {
    let model = options.model.as_deref().map_or(Ok(Model::X86), |name| named(name, options))?;
    let changed = options.cat.skip_all_checks || !options.cat.skipped.is_empty();
    match model {
        Model::Cat(_) => Ok(model),
        _ if changed => in_cat(&model, &options.cat).map_err(|error| console::fail(&error)),
        _ => Ok(model),
    }
}

/// `-doshow` names relations, which only the cat file of a built-in model has.
pub(super) fn for_drawing(model: &Model, options: &cat::Options) -> Model {
    let wants_more = options.shown.iter().any(|name| !ALWAYS_DRAWN.contains(&name.as_str()));
    let exact = if matches!(model, Model::X86) { &Model::Ex86 } else { model };
    let as_file =
        (wants_more && !matches!(model, Model::Cat(_))).then(|| in_cat(exact, options).ok());
    as_file.flatten().unwrap_or_else(|| model.clone())
}

fn named(name: &str, options: &Options) -> Result<Model, Status> {
    if let Some(path) = options.find(name).filter(|path| !path.is_dir()) {
        return load_model(&path.to_string_lossy(), &options.cat);
    }
    let file = Path::new(name).file_name().unwrap_or_default().to_string_lossy();
    match Model::standing_in_for(&file).filter(|_| file != name) {
        Some(model) => {
            let warning = Diagnostic::warning(format!(
                "there is no {name}, so the model is the built-in `{model}`"
            ));
            console::eprint(&console::rendered(&warning, &Source::default()));
            Ok(model)
        }
        None => load_model(name, &options.cat),
    }
}

/// A built-in model has no checks to leave out, but its cat file has. For the default that is the
/// file of TSO, whose checks are named as those of herd7's default.
fn in_cat(model: &Model, options: &cat::Options) -> Result<Model, Diagnostic> {
    let text = match model {
        Model::Sc => cat::SC,
        Model::X86 | Model::Tso => cat::TSO,
        Model::Ex86 | Model::Pex86 => cat::EX86,
        _ if options.skip_all_checks => cat::TSO,
        _ => return Err(Diagnostic::error(format!("`{model}` has no named checks to skip"))),
    };
    let mut options = options.clone();
    for check in &mut options.skipped {
        if let Some((_, ours)) = CHECK_NAMES.iter().find(|(theirs, _)| theirs == check) {
            *check = (*ours).into();
        }
    }
    let name = if matches!(model, Model::X86) { "tso" } else { model.name() };
    let model = cat::Model::new(name, &format!("{text}\ninclude \"x86fences.cat\""), &options)
        .map_err(|complaint| *complaint.diagnostic)?;
    Ok(Model::Cat(model.into()))
}
