//! What each path gives. Every file is in the binary, and no request can name another.

use axum::extract::DefaultBodyLimit;
use axum::http::{StatusCode, header};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router, middleware};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{explanation, guard, outcomes, stepper};
use crate::diagnostic::Diagnostic;
use crate::examples::EXAMPLES;

const MAX_TEST_BYTES: usize = 256 << 10;
const MAX_TRACE_BYTES: usize = 16 << 20;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 10] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/editor.js", SCRIPT, include_str!("page/editor.js")),
    ("/machine.js", SCRIPT, include_str!("page/machine.js")),
    ("/outcomes.js", SCRIPT, include_str!("page/outcomes.js")),
    ("/server.js", SCRIPT, include_str!("page/server.js")),
    ("/tabs.js", SCRIPT, include_str!("page/tabs.js")),
    ("/trace.js", SCRIPT, include_str!("page/trace.js")),
];

pub(super) fn router(port: u16) -> Router {
    let with_files = FILES.into_iter().fold(Router::new(), |router, (path, kind, content)| {
        router.route(path, get(move || async move { ([(header::CONTENT_TYPE, kind)], content) }))
    });
    with_files
        .route("/api/examples", get(|| async { Json(EXAMPLES) }))
        .route("/api/run", computed(MAX_TEST_BYTES, |request| Ok(outcomes::answer(request))))
        .route("/api/explain", computed(MAX_TEST_BYTES, explanation::of_outcome))
        .route("/api/step", computed(MAX_TEST_BYTES, stepper::snapshot))
        .route("/api/trace", computed(MAX_TRACE_BYTES, explanation::of_trace))
        .layer(middleware::from_fn_with_state(port, guard::guard))
}

/// A route from JSON to JSON, whose work is done off the server's thread.
fn computed<Request, Reply>(
    max_bytes: usize,
    answer: fn(Request) -> Result<Reply, Diagnostic>,
) -> MethodRouter
where
    Request: DeserializeOwned + Send + 'static,
    Reply: Serialize + Send + 'static,
{
    let handler = move |Json(request)| async move {
        match tokio::task::spawn_blocking(move || answer(request)).await {
            Ok(Ok(reply)) => Ok(Json(reply)),
            Ok(Err(error)) => Err((StatusCode::UNPROCESSABLE_ENTITY, error.message)),
            Err(cause) => Err((StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())),
        }
    };
    post(handler).layer(DefaultBodyLimit::max(max_bytes))
}
