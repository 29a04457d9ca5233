//! One test program, and the list of its tests.

use std::path::Path;
use std::sync::Arc;

use super::case::{Plan, TestCase};
use super::frameworks::{self, Framework, ListedTest, Unlisted};
use crate::budget::Budget;
use crate::check::{CheckOptions, Executable, SingleRun, SingleRunEnding};
use crate::diagnostic::Diagnostic;
use crate::source::{self, Source};

pub(crate) struct Suite {
    pub name: String,
    /// Or why there is nothing that we can check.
    pub(super) program: Result<Arc<TestProgram>, String>,
    /// Its arguments are the harness's.
    pub(super) options: CheckOptions,
    /// A build system gave it the name of a test, which a lone test of its own then takes.
    pub(super) names_its_test: bool,
}

pub(super) struct TestProgram {
    pub executable: Executable,
    /// `None` if the whole program is one test.
    pub framework: Option<&'static dyn Framework>,
    /// Whether its contents show that it has that framework, and not one with the same flags.
    pub is_recognised: bool,
    pub digest: u64,
}

/// The user's choice of framework for every program, if any.
pub(super) type ChosenFramework = Option<Option<&'static dyn Framework>>;

impl TestProgram {
    pub fn open(
        path: &Path,
        options: &CheckOptions,
        chosen: ChosenFramework,
    ) -> Result<Arc<Self>, Diagnostic> {
        let executable = Executable::prepare(path, options)?;
        let refuse = |why: &dyn std::fmt::Display| {
            Diagnostic::error(format!("cannot read {}: {why}", path.display()))
        };
        if !executable.path.is_file() {
            return Err(refuse(&"it is not a plain file"));
        }
        let contents = std::fs::read(&executable.path).map_err(|cause| refuse(&cause))?;
        let recognised = frameworks::recognise(&contents);
        let framework = chosen.unwrap_or(recognised);
        let is_recognised = framework.map(|it| it.name()) == recognised.map(|it| it.name());
        let digest = xxhash_rust::xxh3::xxh3_64(&contents);
        Ok(Arc::new(TestProgram { executable, framework, is_recognised, digest }))
    }
}

impl Suite {
    /// An executable, or a source file to compile.
    pub fn of_program(
        path: &Path,
        options: &CheckOptions,
        chosen: ChosenFramework,
    ) -> Result<Self, Diagnostic> {
        let mut options = options.clone();
        if holds_rust_tests(path) && !options.compiler_flags.iter().any(|flag| flag == "--test") {
            options.compiler_flags.push("--test".into());
        }
        let program = Ok(TestProgram::open(path, &options, chosen)?);
        let name = path.file_name().unwrap_or_default().display().to_string();
        Ok(Suite { name, program, options, names_its_test: false })
    }

    pub fn has_framework(&self) -> bool {
        self.program.as_ref().is_ok_and(|program| program.framework.is_some())
    }

    /// If the arguments only ask the harness about itself, as build tools do: what it answers.
    pub fn answer_query(&self, budget: &Budget) -> Option<Result<SingleRun, Diagnostic>> {
        let program = self.program.as_ref().ok()?;
        let arguments = program.framework?.query(&self.options.arguments)?;
        Some(program.executable.run_once(&self.with(arguments), budget))
    }

    fn with(&self, arguments: Vec<String>) -> CheckOptions {
        CheckOptions { arguments, ..self.options.clone() }
    }

    /// The tests that the arguments select.
    pub fn tests(
        &self,
        budget: &Budget,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Vec<TestCase>, Diagnostic> {
        let whole = |plan| Ok(vec![self.case(&self.name, plan)]);
        let program = match &self.program {
            Ok(program) => program,
            Err(why) => return whole(Plan::Ignore(why.clone())),
        };
        let as_one = Plan::Check(Box::new(self.options.clone()));
        let Some(framework) = program.framework else { return whole(as_one) };
        let mut run = |arguments| match program.executable.run_once(&self.with(arguments), budget) {
            Err(error) => Err(Unlisted::BadInput(error)),
            Ok(SingleRun { output, ending }) => match ending {
                SingleRunEnding::Exited(status) => Ok((output, status)),
                SingleRunEnding::Failed => Err(Unlisted::Refused(output)),
                SingleRunEnding::Unfinished(why) => Err(Unlisted::Unfinished(why)),
            },
        };
        let name = &program.executable.name;
        match framework.list(&self.options.arguments, &mut run) {
            Ok(listed) => Ok(self.cases(program, listed)),
            Err(Unlisted::BadInput(error)) => Err(error),
            Err(Unlisted::Unfinished(why)) => {
                whole(Plan::GiveUp(format!("its tests could not be listed: {why}")))
            }
            Err(Unlisted::Refused(output)) if !self.options.arguments.is_empty() => {
                let arguments = self.options.arguments.join(" ");
                Err(Diagnostic::error(format!("{name} lists no tests when given `{arguments}`"))
                    .help(format!("it said:\n{}", output.trim())))
            }
            Err(Unlisted::Refused(_)) => {
                warnings.push(Diagnostic::warning(format!(
                    "{name} does not list its tests as {} does, so it is taken as one test",
                    framework.name()
                )));
                whole(as_one)
            }
        }
    }

    fn cases(&self, program: &TestProgram, listed: Vec<ListedTest>) -> Vec<TestCase> {
        let is_lone = self.names_its_test && listed.len() == 1;
        let sign = program.framework.and_then(|it| it.sign_of_spare_thread());
        let refuse_thread_after = sign.filter(|_| program.is_recognised).map(String::from);
        let case = |ListedTest { name, arguments }| {
            let plan = match arguments {
                None => Plan::Ignore("the harness leaves it out".into()),
                Some(arguments) => Plan::Check(Box::new(CheckOptions {
                    refuse_thread_after: refuse_thread_after.clone(),
                    ..self.with(arguments)
                })),
            };
            self.case(if is_lone { &self.name } else { &name }, plan)
        };
        listed.into_iter().map(case).collect()
    }

    fn case(&self, name: &str, plan: Plan) -> TestCase {
        TestCase {
            suite: self.name.clone(),
            name: name.into(),
            program: self.program.clone().ok(),
            plan,
            seeds: None,
        }
    }
}

fn holds_rust_tests(path: &Path) -> bool {
    let read = || Source::read(path, source::MAX_BYTES);
    path.extension().is_some_and(|it| it == "rs")
        && path.is_file()
        && read().is_ok_and(|it| it.text.lines().any(|it| it.trim_start().starts_with("#[test]")))
}
