//! Nothing in a picture covers anything else.

use super::layout::Layout;
use super::*;
use crate::analysis::tests::{asked, example, explained, states};
use crate::litmus::random::{Features, random_test};
use crate::run::Model;

/// Returns how many arrows there are, and how many of them have a label.
fn assert_clear(graph: &Graph) -> (usize, usize) {
    let layout = Layout::of(graph);
    let labels: Vec<_> = labels::place(graph, &layout).into_iter().flatten().collect();
    let rects = [&layout.boxes[..], &labels].concat();
    for (at, rect) in rects.iter().enumerate() {
        assert!(rects[..at].iter().all(|other| !other.overlaps(*rect)), "{}", graph.title);
        assert!(rect.left >= 0.0 && rect.right <= layout.width && rect.bottom <= layout.height);
    }
    for point in layout.lines.iter().flat_map(|line| line.curve.samples(3.0)) {
        assert!(layout.boxes.iter().all(|rect| !rect.contains(point)), "{}", graph.title);
    }
    (graph.edges.len(), labels.len())
}

#[test]
fn no_label_covers_another_and_no_arrow_crosses_a_box() {
    let (mut arrows, mut labelled) = (0, 0);
    for seed in 0..100 {
        let [mixed_sizes, loops, streaming] = [1, 2, 4].map(|bit| seed & bit != 0);
        let program = Program::of(&random_test(
            seed,
            Features { mixed_sizes, loops, streaming, ..Features::default() },
        ));
        let Some(state) = states(&program, Model::X86).pop() else { continue };
        let program = asked(&program, &state);
        for view in [View::Execution, View::Detailed] {
            let counts =
                assert_clear(&graph(&program, &explained(&program, Model::X86), view).unwrap());
            (arrows, labelled) = (arrows + counts.0, labelled + counts.1);
        }
    }
    assert!(arrows > 2000 && labelled * 100 >= arrows * 99, "{labelled} of {arrows}");
}

#[test]
fn the_marked_arrows_of_a_forbidden_outcome_form_a_loop() {
    for name in ["MP", "tso/amd5", "tso/amd6", "tso/n5", "tso/spinlock", "pex86/slide5"] {
        let program = example(name);
        let graph = graph(&program, &explained(&program, Model::X86), View::Execution).unwrap();
        let marked = graph.edges.iter().filter(|edge| edge.marked);
        let (mut tails, mut heads): (Vec<_>, Vec<_>) =
            marked.map(|edge| (edge.from, edge.to)).unzip();
        tails.sort_unstable();
        heads.sort_unstable();
        assert!(!tails.is_empty() && tails == heads, "{name}");
        let (arrows, labelled) = assert_clear(&graph);
        assert_eq!(arrows, labelled, "{name}");
    }
}
