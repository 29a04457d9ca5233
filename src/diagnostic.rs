//! Errors and warnings as values: what is wrong, where, and what to do next.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

/// A range of bytes in a source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        let (start, end) = (start as u32, end as u32);
        Span { start, end }
    }

    pub fn to(self, last: Span) -> Self {
        let end = last.end;
        Span { end, ..self }
    }

    /// The span, cut to fit the characters of `text`.
    pub fn within(self, text: &str) -> Range<usize> {
        text.floor_char_boundary(self.start as usize)
            ..text.ceil_char_boundary(self.end.max(self.start) as usize)
    }

    /// The line and column of the start, counted from 1.
    pub fn position(self, text: &str) -> (usize, usize) {
        let before = &text[..self.within(text).start];
        let line_start = before.rfind('\n').map_or(0, |at| at + 1);
        let line = before.bytes().filter(|&byte| byte == b'\n').count();
        (line + 1, before[line_start..].chars().count() + 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    /// The primary place first.
    pub labels: Vec<(Span, String)>,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Self {
        Diagnostic {
            severity: Severity::Error,
            message: message.into(),
            labels: Vec::new(),
            help: None,
        }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        let severity = Severity::Warning;
        Diagnostic { severity, ..Self::error(message) }
    }

    pub fn primary(mut self, span: Span, label: impl Into<String>) -> Self {
        self.labels.insert(0, (span, label.into()));
        self
    }

    pub fn secondary(mut self, span: Span, label: impl Into<String>) -> Self {
        self.labels.push((span, label.into()));
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Offers the one of `known` that `typed` most likely meant, if any is close.
    pub fn suggest(self, typed: &str, known: impl IntoIterator<Item: AsRef<str>>) -> Self {
        let typed = typed.to_lowercase();
        let distance = |name: &str| strsim::osa_distance(&typed, &name.to_lowercase());
        let closest = known
            .into_iter()
            .filter(|name| name.as_ref().len().abs_diff(typed.len()) <= 3 && typed.len() <= 64)
            .min_by_key(|name| distance(name.as_ref()))
            .filter(|name| distance(name.as_ref()) <= typed.len().div_ceil(3));
        match closest {
            Some(name) => self.help(format!("did you mean `{}`?", name.as_ref())),
            None => self,
        }
    }

    pub fn span(&self) -> Option<Span> {
        self.labels.first().map(|(span, _)| *span)
    }

    /// Lays the diagnostic out as rustc does. `text` is the content of the file called `path`.
    pub fn render(&self, path: &str, text: &str, colour: bool) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let mut group = Group::with_title(level.primary_title(&self.message));
        if !self.labels.is_empty() {
            let annotations = self.labels.iter().enumerate().map(|(i, (span, label))| {
                let kind = if i == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
                kind.span(span.within(text)).label(label)
            });
            group = group.element(Snippet::source(text).path(path).annotations(annotations));
        } else if !path.is_empty() {
            group = group.element(Origin::path(path));
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(without_controls(help)));
        }
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }
}

/// Keeps users' text from steering the terminal.
pub(crate) fn without_controls(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}
