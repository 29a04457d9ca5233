//! What each path gives. Every file is in the binary, and no request can name another.

use axum::body::Bytes;
use axum::extract::DefaultBodyLimit;
use axum::http::{StatusCode, header};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router, middleware};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::{explanation, guard, outcomes, stepper, trace};
use crate::diagnostic::Diagnostic;
use crate::examples::EXAMPLES;

const MAX_TEST_BYTES: usize = 256 << 10;
const MAX_TRACE_BYTES: usize = 32 << 20;

macro_rules! script {
    ($path:literal) => {
        ($path, "text/javascript; charset=utf-8", include_str!(concat!("page", $path)))
    };
}

const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    script!("/main.js"),
    script!("/dom.js"),
    script!("/editor.js"),
    script!("/examples.js"),
    script!("/explanation.js"),
    script!("/folds.js"),
    script!("/legend.js"),
    script!("/link.js"),
    script!("/machine.js"),
    script!("/outcomes.js"),
    script!("/picture.js"),
    script!("/server.js"),
    script!("/snapshot.js"),
    script!("/tabs.js"),
    script!("/trace.js"),
];

pub(super) fn router(port: u16) -> Router {
    let with_files = FILES.iter().fold(Router::new(), |router, &(path, kind, content)| {
        router.route(path, get(move || async move { ([(header::CONTENT_TYPE, kind)], content) }))
    });
    let limits = || async { Json(json!({"test": MAX_TEST_BYTES, "trace": MAX_TRACE_BYTES})) };
    let trace_file = post(|file: Bytes| off_thread(move || trace::of_file(file.into())));
    with_files
        .route("/api/limits", get(limits))
        .route("/api/examples", get(|| async { Json(EXAMPLES) }))
        .route("/api/run", computed(MAX_TEST_BYTES, |request| Ok(outcomes::answer(request))))
        .route("/api/explain", computed(MAX_TEST_BYTES, explanation::of_outcome))
        .route("/api/step", computed(MAX_TEST_BYTES, stepper::snapshot))
        .route("/api/trace", computed(MAX_TRACE_BYTES, trace::of_json))
        .route("/api/trace-file", trace_file.layer(DefaultBodyLimit::max(MAX_TRACE_BYTES)))
        .layer(middleware::from_fn_with_state(port, guard::guard))
}

/// A route from JSON to JSON.
fn computed<Request, Reply>(
    max_bytes: usize,
    answer: fn(Request) -> Result<Reply, Diagnostic>,
) -> MethodRouter
where
    Request: DeserializeOwned + Send + 'static,
    Reply: Serialize + Send + 'static,
{
    let handler = move |Json(request)| off_thread(move || answer(request));
    post(handler).layer(DefaultBodyLimit::max(max_bytes))
}

/// Leaves the server's thread free while `work` is done.
async fn off_thread<Reply: Send + 'static>(
    work: impl FnOnce() -> Result<Reply, Diagnostic> + Send + 'static,
) -> Result<Json<Reply>, (StatusCode, String)> {
    match tokio::task::spawn_blocking(work).await {
        Ok(Ok(reply)) => Ok(Json(reply)),
        Ok(Err(error)) => Err((StatusCode::UNPROCESSABLE_ENTITY, error.message)),
        Err(cause) => Err((StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())),
    }
}
