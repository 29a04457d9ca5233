use super::*;
use crate::execution::Relation;

/// Random bases on a few events.
struct Random(Vec<Relation>);

impl Random {
    fn new(random: &mut fastrand::Rng, size: usize) -> Self {
        let mut relation = |_| Relation::from_fn(size, |_, _| random.usize(..2 * size) == 0);
        let mut bases: Vec<_> = (0..Base::COUNT).map(&mut relation).collect();
        for &(_, set) in Base::SETS {
            bases[set as usize] = Relation::diagonal(size, |_| random.bool());
        }
        bases[Base::Identity as usize] = Relation::diagonal(size, |_| true);
        bases[Base::Empty as usize] = Relation::empty(size);
        Random(bases)
    }

    /// The same with some of the chosen edges left out.
    fn partial(&self, random: &mut fastrand::Rng) -> Self {
        let mut bases = self.0.clone();
        for chosen in [Base::ReadsFrom, Base::Coherence, Base::FinalWrites] {
            let kept = self.base(chosen).pairs().filter(|_| random.bool());
            bases[chosen as usize] = Relation::from_pairs(self.events(), kept);
        }
        Random(bases)
    }
}

impl Facts for Random {
    fn base(&self, base: Base) -> &Relation {
        &self.0[base as usize]
    }
}

fn model(text: &str) -> Model {
    Model::new("test.cat", text, &Options::default()).unwrap_or_else(|it| panic!("{text}\n{it:?}"))
}

fn judge(model: &Model, facts: &dyn Facts) -> (u64, Vec<String>) {
    let mut evaluator = Evaluator::new(model);
    if !evaluator.check_events(facts) {
        return (0, Vec::new());
    }
    let executions = evaluator.check_complete(facts, &Budget::default()).unwrap();
    let flags = evaluator.raised().into_iter().filter(|_| executions > 0);
    (executions, flags.map(String::from).collect())
}

/// The message, and the text that it points at.
fn error(text: &str) -> (String, String) {
    let Complaint { diagnostic, source } =
        Model::new("test.cat", text, &Options::default()).unwrap_err();
    (
        diagnostic.message.clone(),
        source.text[diagnostic.span().unwrap().within(&source.text)].into(),
    )
}

fn are_equal(definitions: &str, a: &str, b: &str) -> bool {
    let model = model(&format!("{definitions}\nempty ({a}) \\ ({b})\nempty ({b}) \\ ({a})"));
    let mut random = fastrand::Rng::with_seed(1);
    (0..40).all(|_| judge(&model, &Random::new(&mut random, 5)).0 == 1)
}

#[test]
fn operators_bind_as_in_herd7() {
    for (bare, right, wrong) in [
        ("po | rf; loc", "po | (rf; loc)", "(po | rf); loc"),
        ("po; rf \\ loc", "po; (rf \\ loc)", "(po; rf) \\ loc"),
        ("po \\ rf & loc", "po \\ (rf & loc)", "(po \\ rf) & loc"),
        ("po \\ rf \\ loc", "(po \\ rf) \\ loc", "po \\ (rf \\ loc)"),
        ("po; rf+", "po; (rf+)", "(po; rf)+"),
        ("po*; rf", "rf | po+; rf", "po; rf"),
        ("po & W * ~R", "[W]; po; [_ \\ R]", "[W]; po; [R]"),
        ("po; rf^-1", "(rf; po^-1)^-1", "(po; rf)^-1"),
        ("po? & _", "po | id", "po"),
        ("domain po", "range(po^-1)", "range(po)"),
    ] {
        assert!(are_equal("", bare, right), "{bare}");
        assert!(!are_equal("", bare, wrong), "{bare}");
    }
}

#[test]
fn functions_and_recursion_mean_what_they_say() {
    for (definitions, a, b) in [
        ("let rec t = po | t; t", "t", "po+"),
        ("let rec odd = po | even; po and even = odd; po", "even", "(po; po)+"),
        ("let rec S = W | range([S]; rf)", "S", "range([W]; rf*)"),
        (
            "let plus r = let rec t = r | t; r in t let rec u = rf | plus(u; po)",
            "u",
            "let rec v = rf | (v; po)+ in v",
        ),
        ("let twice f x = f(f x)", "twice (fun r -> r; po) rf", "rf; po; po"),
        ("let po = rf and rf = po let (a, b) = (po, rf)", "a; b", "po; rf"),
        ("let x = try missing with po let y = try x with rf", "y", "po"),
        ("", "map (fun (a, b) -> (b, a)) po", "po^-1"),
        ("let rec all S = match S with || e ++ T -> [{e}] | all T || {} -> 0 end", "all W", "[W]"),
        ("", "if po = po | 0 then rf else loc", "rf"),
        ("if not \"x\" let v = po else include \"absent.cat\" end", "v", "po"),
        ("(* a (* b *) *) # c\n// d\nlet a.b-c' = po show absent as x", "a.b-c'", "po"),
    ] {
        assert!(are_equal(definitions, a, b), "{definitions} {a}");
        assert!(
            !are_equal(definitions, a, if a == "S" { "W" } else { "addr" }),
            "{definitions} {a}"
        );
    }
}

#[test]
fn each_choice_of_with_is_an_execution() {
    let facts = Random::new(&mut fastrand::Rng::with_seed(1), 4);
    let count = |text| judge(&model(text), &facts).0;
    assert_eq!(count("with order from linearisations(_, 0)"), 24);
    assert_eq!(count("with a from _ with b from _ \\ {a}"), 12);
    assert_eq!(count("with r from {0, id, _ * _} acyclic r"), 1);
    assert_eq!(count("forall r in {0, id} do acyclic r end"), 0);
    assert_eq!(count("procedure pick(S) = with e from S end call pick(_) call pick(_)"), 16);
}

#[test]
fn named_checks_can_be_skipped() {
    let text = "procedure never() = empty id end call never() as a ~empty 0 as b";
    let passes = |skipped: &[&str]| {
        let options = Options {
            skipped: skipped.iter().map(|&it| it.into()).collect(),
            ..Options::default()
        };
        judge(
            &Model::new("", text, &options).unwrap(),
            &Random::new(&mut fastrand::Rng::with_seed(1), 2),
        )
        .0
    };
    assert_eq!([passes(&["a"]), passes(&["b"]), passes(&["a", "b"])], [0, 0, 1]);
}

#[test]
fn errors_point_at_the_place() {
    let set_for_relation = "expected a relation, found a set of events";
    let relation_for_set = "expected a set of events, found a relation";
    for (text, message, place) in [
        ("acyclic po | W", set_for_relation, "W"),
        ("let unused = R; po", set_for_relation, "R"),
        ("acyclic (R | W)", set_for_relation, "(R | W)"),
        ("acyclic [po]", relation_for_set, "po"),
        ("let f(S) = S * S acyclic f(rf)", relation_for_set, "S"),
        ("acyclic po | fencerel(rf)", relation_for_set, "fencerel(rf)"),
        ("with r from linearisations(W, po) acyclic r; W", set_for_relation, "W"),
        ("let a = po | fr acyclic a", "`fr` is not defined", "fr"),
        ("acyclic po rf", "expected a function, found a relation", "po"),
        ("let f(a, b) = a acyclic f(po)", "expected 2 values, found 1", "(po)"),
        ("let rec a = po \\ a", "this recursion has no least solution", "po \\ a"),
        ("let rec f x = f x; po acyclic f po", "the model recurses more than 1000 deep", "f"),
        ("acylic po", "expected a statement, such as `let` or `acyclic`", "acylic"),
        ("acyclic (po | rf", "expected `)`", ""),
        ("flag ~empty po", "a flag needs a name", "flag ~empty po"),
        ("include \"absent.cat\"", "cannot find absent.cat", "\"absent.cat\""),
        ("acyclic po (* open", "this comment is never closed", "(*"),
        ("acyclic po \u{222a} rf", "unexpected character '\u{222a}'", "\u{222a}"),
    ] {
        assert_eq!(error(text), (message.into(), place.into()), "{text}");
    }
}

#[test]
fn an_unbound_name_that_is_never_used_is_a_warning() {
    let warnings = model("let spare = sync acyclic po").warnings;
    assert_eq!(warnings.len(), 1);
    assert_eq!(warnings[0].diagnostic.help.as_deref(), Some("add `include \"fences.cat\"` above"));
}

#[test]
fn endless_and_deep_models_are_refused() {
    assert!(error("let rec f x = f x acyclic f po").0.contains("does not finish"));
    for opening in ["(", "~", "[", "fun x -> ", "let a = ", "try "] {
        assert!(
            error(&format!("acyclic {}", opening.repeat(5000))).0.contains("nests"),
            "{opening}"
        );
    }
    assert!(error(&format!("acyclic po{}", "?".repeat(5000))).0.contains("nests"));
    assert!(error(&"with a from {0} ".repeat(5000)).0.contains("recurses"));
    let doubled = "let twice f x = f(f x) acyclic twice twice twice twice (fun r -> r; po) rf";
    assert!(error(doubled).0.contains("operators"));
    assert!(are_equal("", &["po"; 5000].join(" | "), "po"));
}

#[test]
fn deep_recursion_needs_no_large_stack() {
    let deep = || error(&"with a from {0} ".repeat(5000)).0;
    let thread = std::thread::Builder::new().stack_size(256 << 10).spawn(deep).unwrap();
    assert!(thread.join().unwrap().contains("recurses"));
}

fn random_relation(random: &mut fastrand::Rng, depth: u32, names: &[&str]) -> String {
    if depth == 0 {
        return names[random.usize(..names.len())].into();
    }
    let shape = random.usize(..13);
    let inner = [names, &["t"]].concat();
    let mut part = |names: &[&str]| {
        let depth = random.u32(..depth);
        random_relation(random, depth, names)
    };
    match shape {
        0..=6 => format!(
            "({} {} {})",
            part(names),
            ["|", "|", ";", ";", "&", "\\", "\\"][shape],
            part(names)
        ),
        7 => format!("({})+", part(names)),
        8 => format!("({})^-1", part(names)),
        9 => format!("(~{} & {})", part(names), part(names)),
        10 => format!("(domain({}) * range({}))", part(names), part(names)),
        11 => format!("({0} \\ ({0} & {1}))", part(names), part(names)),
        _ => format!("(let rec t = {} | t; {} in t)", part(names), part(&inner)),
    }
}

#[test]
fn circuits_agree_with_the_interpreter_and_prune_soundly() {
    let mut random = fastrand::Rng::with_seed(2);
    let (mut allowed, mut pruned) = (0, 0);
    for _ in 0..1500 {
        let mut text = String::from("include \"cos.cat\"");
        for start in
            ["flag ~empty", ["acyclic", "irreflexive", "empty", "~acyclic"][random.usize(..4)]]
        {
            let subject = random_relation(&mut random, 4, &["po", "loc", "rf", "co", "[FW]"]);
            text += &format!("\n{start} {subject} as name");
        }
        let Ok(compiled) = Model::new("", &text, &Options::default()) else { continue };
        let plain = model(&text).plain();
        assert!(!compiled.interpreted);
        for size in [3, 4, 6, 6] {
            let facts = Random::new(&mut random, size);
            let verdict = judge(&compiled, &facts);
            assert_eq!(verdict, judge(&plain, &facts), "{text}");
            let (mut evaluator, partial) = (Evaluator::new(&compiled), facts.partial(&mut random));
            let prunes = evaluator.check_events(&partial) && !evaluator.check_partial(&partial);
            assert!(!prunes || verdict.0 == 0, "{text}");
            allowed += verdict.0;
            pruned += u64::from(prunes);
        }
    }
    assert!(allowed > 1000 && pruned > 300, "{allowed} {pruned}");
}
